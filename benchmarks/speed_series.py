"""One series at a time: against peers, against the hardware, and as the rows grow."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import ecp_polars as ecp
from benchmarks.measuring import in_new_process, table, timed
from benchmarks.peers import run_peer
from ecp_polars._kernels import available, kernels

ROOT = Path(__file__).parents[1]
PUBLIC = ROOT.parent / "shared" / "reference" / "public"
CLASS_EDGES = [1300, 1800, 3400, 6900, 8800, 10_900]
Rows = Iterator[list[object]]


def quarters(n: int, d: int = 1) -> Any:
    """Draw equal parts of N(0, 1), N(0, 3^2), N(2, 1) and N(2, 4^2)."""
    x = np.random.default_rng(0).normal(size=(4, n // 4, d))
    x *= np.reshape([1, 3, 1, 4], (4, 1, 1))
    x[2:] += 2
    return x.reshape(-1, d)


def classes(n: int) -> Any:
    """Draw seven classes in turn, each with its own means, in 16 correlated columns."""
    rng = np.random.default_rng(0)
    means = rng.normal(size=(7, 16))[np.searchsorted(CLASS_EDGES, np.arange(n), "right")]
    return rng.normal(means) @ rng.normal(size=(16, 16))


def against_peers() -> None:
    def compare(name: str, x: Any, peers: list[str], **options: Any) -> Rows:
        call = partial(ecp.e_divisive, x, **options)
        for peer in peers or [None]:
            [ours] = timed(call, repeats=15 if x.size < 10**5 and peers else 3)
            theirs = run_peer(peer, [x]) if peer else None
            cells = [peer, theirs["seconds"], theirs["seconds"] / ours] if theirs else [""] * 3
            yield [name, len(call().change_points), ours, *cells]

    def rows() -> Rows:
        peers = ["MongoDB", "otava (original)", "ruptures", "changeforest"]
        yield from compare("2,000 x 1", quarters(2000), peers)
        yield from compare("13,600 x 16", classes(13_600), ["changeforest"])
        if PUBLIC.exists():
            djia, acgh = (
                pl.read_csv(PUBLIC / f"{name}.csv", infer_schema_length=None)
                .select(r"^x\d+$")
                .to_numpy()
                for name in ("djia_market", "acgh")
            )
            yield from compare("Dow Jones, 1,138 x 29", djia, ["MongoDB"])
            yield from compare("aCGH, 2,215 x 43", acgh, [], alpha=2, min_size=15, permutations=499)
        else:
            print(f"The paper's real data is not in {PUBLIC}, and is skipped.")
        points = pl.read_csv(ROOT / "tests/data/reference/paper_point_process.csv")
        for name, call in {
            "E-Agglo, point process, 10,498 x 2": partial(
                ecp.e_agglo,
                points.select("x1", "x2").to_numpy(),
                member=points["member"],
                penalty="count",
            ),
            "E-Agglo, 1,000 blocks of a row": partial(ecp.e_agglo, quarters(1000), block_size=1),
        }.items():
            yield [name, len(call().change_points), *timed(call, repeats=9), "", "", ""]

    table(["work", "changes", "seconds", "peer", "its seconds", "ratio"], rows())


def _rates(n: int, d: int, alpha: float) -> list[float]:
    """Time a bare scan of 199 replicates, and whole calls with one change in the middle."""
    x = np.random.default_rng(1).normal(size=(n, d))
    x[n // 2 :] += 2
    stop, shuffler = np.zeros(1, np.int32), kernels.Shuffler(n, [0])
    search = kernels.ExactSearch(x.T, alpha, 30, d > 6 or alpha != 1)
    search.observe(None, stop)
    calls = [partial(ecp.e_divisive, x, alpha=alpha, threads=threads) for threads in (1, 2)]
    screen = partial(search.screen, shuffler, 0, np.empty(192), stop)  # whole vectors
    bare, one, two = timed(
        screen, *calls, repeats=3 if n > 5000 else 9 if n > 1000 else 301, best=True
    )
    return [192 * n * n / 2 / bare / 1e9, 1e3 * one, one / (bare * 199 / 192), one / two]


def kernel_rates() -> None:
    def rows() -> Rows:
        cases = [
            (4000, 1, 1),
            (12_000, 1, 1),
            (4000, 3, 1),
            (2000, 30, 1),
            (2000, 1, 0.5),
            (300, 1, 1),
            (100, 1, 1),
        ]
        for build in available()[::-1]:
            os.environ["ECP_POLARS_ISA"] = build
            for n, d, alpha in cases[:1] if build == "baseline" else cases:
                yield [build, f"{n:,} x {d}", alpha, *in_new_process(_rates, n, d, alpha)[0]]
        del os.environ["ECP_POLARS_ISA"]

    header = ["build", "series", "alpha", "billion cells a second", "call on one thread, ms"]
    table([*header, "call / 199 scans", "gain from two threads"], rows())


def _one_call(n: int, d: int, search: str, excursion: bool = False, agglo: bool = False) -> Any:
    x, found = quarters(n, d), []
    x[n // 10 : n // 10 + 200] += 3 * excursion
    method = ecp.e_agglo if agglo else ecp.e_divisive
    [seconds] = timed(lambda: found.append(method(x, search=search)), repeats=1 if n > 5000 else 5)
    return seconds, found[0].change_points.tolist()


def long_series() -> None:
    cases = {
        "20,000 x 1, exact": (20_000, 1, "exact"),
        "30,000 x 1, exact": (30_000, 1, "exact"),
        "100,000 x 1": (10**5, 1, "fast"),
        "1,000,000 x 1": (10**6, 1, "fast"),
        "10,000,000 x 1": (10**7, 1, "fast"),
        "1,000,000 x 1, 3 SD on rows 100,000 to 100,200": (10**6, 1, "fast", True),
        "the same, tested E-Agglo": (10**6, 1, "fast", True, True),
        "100,000 x 10": (10**5, 10, "fast"),
        "1,000,000 x 10": (10**6, 10, "fast"),
    }
    runs = ((name, *in_new_process(_one_call, *case)) for name, case in cases.items())
    table(["work", "seconds", "peak MB", "changes"], ([n, s, mb, at] for n, (s, at), mb in runs))


def up_and_down(n: int, changes: int, size: float = 2, up: float = 1 / 2, d: int = 1) -> Any:
    """Normal noise whose level is raised by `size` for a share `up` of each cycle."""
    phase = np.arange(n) * (changes + 1) % (2 * n) / (2 * n)
    return np.random.default_rng(0).normal(size=(n, d)) + size * (phase >= 1 - up)[:, None]


def many_changes() -> None:
    def with_outliers(n: int, changes: int) -> Any:
        return up_and_down(n, changes, 5) + np.random.default_rng(1).standard_cauchy((n, 1))

    def row(name: str, n: int, changes: int, draw: Any, **options: Any) -> list[object]:
        call = partial(ecp.e_divisive, search="fast", **options)
        whole, quarter, found = draw(n, changes), draw(n // 4, changes // 4), list[Any]()
        calls = lambda: found.append(call(whole)), partial(call, quarter)
        seconds, shorter = timed(*calls, repeats=3 if n * changes <= 10**8 else 1)
        return [name, f"{n:,}", changes, len(found[0].change_points), seconds, seconds / shorter]

    def rows() -> Rows:
        for n, changes in [(10**5, 300), (10**6, 100), (10**6, 1000), (4 * 10**6, 4000)]:
            yield row("2 SD", n, changes, up_and_down)
        yield row("2 SD, `dependence=10`", 10**6, 1000, up_and_down, dependence=10)
        yield row('2 SD, `dependence="auto"`', 10**6, 1000, up_and_down, dependence="auto")
        yield row("1 SD", 10**6, 1000, partial(up_and_down, size=1))
        yield row("2 SD, up a third of the time", 10**6, 1000, partial(up_and_down, up=1 / 3))
        yield row("2 SD, two columns", 400_000, 400, partial(up_and_down, d=2))
        yield row("5, in Cauchy noise too", 120_000, 120, with_outliers)

    header = ["steps", "rows", "changes", "found", "seconds", "time / that of a quarter as much"]
    table(header, rows())


def growth() -> None:
    """Draw docs/growth.png."""
    import altair as alt

    sizes = [500, 1000, 2000, 5000, 10_000, 20_000, 100_000, 1_000_000]
    largest = {"exact": 20_000, "fast": 10**6, "MongoDB": 2000, "otava (original)": 1000}
    largest |= {"ruptures": 20_000, "changeforest": 100_000}
    records = []
    for name, limit in largest.items():
        for n in (size for size in sizes if size <= limit):
            if name in ("exact", "fast"):
                (seconds, _), megabytes = in_new_process(_one_call, n, 1, name)
            else:
                result = run_peer(name, [quarters(n)])
                seconds, megabytes = result["seconds"], result["megabytes"]
            label = f"ecp-polars, {name}" if name in ("exact", "fast") else name
            records.append({"library": label, "rows": n, "seconds": seconds, "peak MB": megabytes})
    table(list(records[0]), (list(record.values()) for record in records))
    lines = alt.Chart(pl.DataFrame(records), width=330, height=280).mark_line(point=True)
    charts = (
        lines.encode(
            alt.X("rows").scale(type="log", nice=False),
            alt.Y(measure).scale(type="log"),
            alt.Color("library", sort=None, title=None),
        )
        for measure in ("seconds", "peak MB")
    )
    alt.hconcat(*charts).configure_axis(gridOpacity=0.4).save(ROOT / "docs" / "growth.png", ppi=110)
