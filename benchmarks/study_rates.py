"""False alarms, power and accuracy, by simulation."""

import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import ecp_polars as ecp
from benchmarks import simulate as sim
from benchmarks.measuring import table
from benchmarks.scenarios import MANY, ar, levels
from benchmarks.trials import PEERS, changes, draw, mean, ours, theirs

HEADER = ["published test", '`dependence="auto"`', "tested E-Agglo", *PEERS]


def _rates(make: Any, runs: int, score: Callable[[list[int]], bool], **options: Any) -> list[str]:
    series = draw(make, runs)
    results = [ours(series, **options), ours(series, dependence="auto", **options)]
    results += [ours(series, ecp.e_agglo, **options), *theirs(series, 100 if runs > 500 else 25)]
    return [mean(score, found, ".1%") for found in results]


def false_alarms() -> None:
    cases: dict[str, Any] = {
        "independent, normal": lambda r: r.normal(size=600),
        "independent, Poisson(0.3)": lambda r: r.poisson(0.3, 600).astype(float),
        "independent, Cauchy": lambda r: r.standard_cauchy(600),
        **{f"AR(1) {rho}": partial(sim.ar, n=600, rho=rho) for rho in (0.1, 0.3, 0.6, 0.8)},
        **{f"AR(1) 0.8, {n} rows": partial(sim.ar, n=n, rho=0.8) for n in (200, 100)},
        "MA(2)": partial(sim.moving_average, n=600),
        "GARCH(1, 1)": partial(sim.garch, n=600),
        "AR(1) 0.6, t(3), outliers": partial(sim.with_outliers, n=600),
        "5 columns, AR(1) 0.6": partial(sim.ar, n=600, rho=0.6, d=5),
        "5 columns, one AR(1) 0.8": lambda r: np.c_[sim.ar(r, 600, 0.8), sim.ar(r, 600, 0, 4)],
    }
    rows = [[name, *_rates(make, 1000, bool)] for name, make in cases.items()]
    seasonal = _rates(partial(sim.seasonal, n=600, period=100), 1000, bool, season=100)
    table(["no change", *HEADER], [*rows, ["a season, with `season=100`", *seasonal]])


def power() -> None:
    def row(
        name: str, make: Any, truth: Any, margin: int, only: bool = False, **options: Any
    ) -> list[str]:
        def score(found: list[int]) -> bool:
            return sim.finds(found, truth, margin) and (not only or len(found) == len(truth))

        return [name, margin, *_rates(make, 500, score, **options)]

    step, eight = sim.steps(600, 300, 1.5), range(100, 900, 100)
    rows = [
        row("1.5 SD step, AR(1) 0.6", lambda r: sim.ar(r, 600, 0.6) + step, [300], 20),
        row("the same, and nothing else", lambda r: sim.ar(r, 600, 0.6) + step, [300], 20, True),
        row("0.7 SD step, 200 rows", lambda r: r.normal(sim.steps(200, 100, 0.7)), [100], 20),
        row("eight 2 SD steps", lambda r: r.normal(sim.steps(900, 100, 2)), eight, 10),
        row(
            "the same, AR(1) 0.4", lambda r: sim.ar(r, 900, 0.4) + sim.steps(900, 100, 2), eight, 10
        ),
        row(
            "2 SD for 130 of 400 rows, and nothing else",
            lambda r: sim.excursion(r, 400, 143, 130, 2),
            [143, 273],
            5,
            True,
        ),
        row(
            "20 SD for 60 of 600 rows, AR(1) 0.8, and nothing else",
            lambda r: ar(r, 600, 0.8) + levels(600, [300, 360], [-20, 0]),
            [300, 360],
            2,
            True,
        ),
        row(
            "nine 4 SD steps in 500 rows, AR(1) 0.4, and nothing else",
            lambda r: ar(r, 500, 0.4) + levels(500, MANY, [4, 0] * 4 + [4]),
            MANY,
            3,
            True,
        ),
        row(
            "a step on a season, and nothing else",
            lambda r: sim.seasonal(r, 600, 100) + sim.steps(600, 330, 2),
            [330],
            10,
            True,
            season=100,
        ),
        row(
            "1.5 SD step beside noise 1,000 times larger, `scale`",
            lambda r: np.c_[r.normal(step), r.normal(0, 1000, 600)],
            [300],
            10,
            scale="robust",
        ),
    ]
    table(["changes", "within rows", *HEADER], rows)


def false_discoveries() -> None:
    frames = draw(partial(sim.panel, groups=1050, rows=200, shifted=50, size=1.2), 40)
    rows = []
    for fdr in (None, 0.05):
        with warnings.catch_warnings(action="ignore"):
            found = [ecp.change_points(f, "x", by="g", fdr=fdr)["g"].unique() for f in frames]
        true, false = np.array([((g < 50).sum(), (g >= 50).sum()) for g in found]).T
        rows.append([fdr, true.min(), false.mean(), f"{np.mean(false / (true + false)):.1%}"])
    table(["`fdr`", "fewest of the 50 found", "false alarms, mean", "their share, mean"], rows)


def kinds() -> None:
    def row(name: str, make: Any, truth: list[int], **options: Any) -> list[object]:
        found = changes(draw(make, 500), **options)
        # Of each true change, the nearest that was found, unless that is more than 50 rows off.
        pairs = [
            (min(each, key=lambda c: abs(c.position - t)), t)
            for each in found
            if each
            for t in truth
        ]
        pairs = [(change, t) for change, t in pairs if abs(change.position - t) <= 50]
        counts = Counter(change.kind for change, _ in pairs).most_common()
        return [
            name,
            len(pairs),
            ", ".join(f"{kind} {n / len(pairs):.0%}" for kind, n in counts if 200 * n > len(pairs)),
            f"{np.mean([c.position_low <= t <= c.position_high for c, t in pairs]):.1%}",
            int(np.median([c.position_high - c.position_low + 1 for c, _ in pairs])),
        ]

    def paper(example: Any) -> Any:
        return lambda r: example(seed=r.integers(2**32)).x

    step, data = partial(sim.steps, 400, 200), ecp.datasets
    rows = [
        *(
            row(f"mean, {size} SD", lambda r, s=size: r.normal(step(s)), [200])
            for size in (0.5, 1, 2)
        ),
        row(
            "mean, 1.5 SD, AR(1) 0.6",
            lambda r: sim.ar(r, 400, 0.6) + step(1.5),
            [200],
            dependence="auto",
        ),
        row("Poisson, 1 to 2", lambda r: r.poisson(1 + step(1)), [200]),
        row("paper: spread", paper(data.paper_normal), [100, 300]),
        row("paper: mean and spread", paper(data.paper_normal), [200]),
        row("paper: covariance", paper(data.paper_covariance), [250, 500]),
        row("paper: tails", paper(data.paper_tails), [250, 500]),
    ]
    table(
        ["change", "found", "kind reported", "true row in the interval", "median width, rows"], rows
    )


def fast_search() -> None:
    def row(kind: str, n: int, runs: int) -> list[object]:
        series, truths = zip(
            *draw(partial(sim.changed, n=n, kind=kind, strength=1.15), runs), strict=True
        )
        errors = np.array(
            [
                [
                    np.abs(np.array([*found, -n])[:, None] - truth).min(axis=0)
                    for found, truth in zip(ours(series, search=search), truths, strict=True)
                ]
                for search in ("exact", "fast")
            ]
        ).reshape(2, -1)
        hits = errors <= n // 20
        both = hits.all(axis=0)
        share = f"{both.sum() / hits[0].sum():.1%}"
        return [kind, f"{n:,}", 2 * runs, *hits.sum(axis=1), share, *errors[:, both].mean(axis=1)]

    cases = [(kind, 5000, 100) for kind in ("mean", "spread", "tails", "correlation")]
    cases += [(kind, 20_000, 8) for kind in ("mean", "spread", "tails", "correlation")]
    header = [
        "change in",
        "rows",
        "changes",
        "exact finds",
        "fast finds",
        "fast finds, of those that exact finds",
    ]
    table([*header, "exact's mean error", "fast's mean error"], (row(*case) for case in cases))
    noise = {
        "normal, 5,000": lambda r: r.normal(size=5000),
        "normal, 20,000": lambda r: r.normal(size=20_000),
        "Cauchy, 5,000": lambda r: r.standard_cauchy(5000),
        "Poisson(0.3), 5,000 x 3": lambda r: r.poisson(0.3, (5000, 3)),
    }
    found = ((name, ours(draw(make, 1000), search="fast")) for name, make in noise.items())
    table(["noise", "false alarms"], ([name, mean(bool, each, ".1%")] for name, each in found))
