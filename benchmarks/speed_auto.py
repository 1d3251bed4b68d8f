"""What the method "auto" costs: beside E-Divisive and other libraries, and as its input grows."""

import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.random import Generator

import ecp_polars as ecp
from benchmarks.labelled import HOME, family
from benchmarks.measuring import in_new_process, table, timed
from benchmarks.peers import run_peer
from benchmarks.scenarios import levels, wave
from benchmarks.simulate import Floats, panel
from benchmarks.speed_series import classes, quarters
from ecp_polars._kernels import kernels
from ecp_polars.methods.table import MethodName

MILLION = 10**6
PEERS = ("ruptures", "skchange", "changeforest")
PEER_SERIES = 50  # the peers analyse one series at a time, so a sample of a workload will do


class Workload(NamedTuple):
    """Frames of values, with a group g and a time t. One call takes a whole frame."""

    name: str
    frames: list[pl.DataFrame]

    @property
    def series(self) -> list[Floats]:
        """The values of each group."""
        groups = [group for frame in self.frames for group in frame.partition_by("g")]
        return [group.drop("g", "t").drop_nulls().to_numpy() for group in groups]

    def run(self, method: MethodName) -> None:
        """Find and describe the changes, on one thread."""
        for frame in self.frames:
            columns = frame.drop("g", "t").columns
            ecp.change_points(frame, columns, by="g", order_by="t", method=method, threads=1)


def _two_years(rng: Generator, groups: int) -> pl.DataFrame:
    g, day = np.divmod(np.arange(groups * 730), 730)
    usual = 100 + 10 * np.array([1, 1, 1, 1, 0.5, -2, -2.5])[day % 7] + 15 * np.sin(day / 58.13)
    return pl.DataFrame({"g": g, "t": np.datetime64("2022-01-01") + day, "x": rng.normal(usual, 4)})


def _workloads() -> list[Workload]:
    rng = np.random.default_rng(0)
    workloads = [
        Workload("quiet groups of 100 rows", [panel(rng, 10_000, 100, 0, 0)]),
        Workload("groups of 300 rows, with a step", [panel(rng, 2000, 300, 2000, 2)]),
        Workload("two years of days, with a week and a year", [_two_years(rng, 300)]),
    ]
    if HOME.exists():
        real = [one.frame for name in ("daily", "monitoring") for one in family(name)]
        real = [frame.rename({"time": "t"}).with_columns(g=0) for frame in real]
        paths = sorted((HOME / "plant").glob("*.csv"))
        plant = [pl.read_csv(path, infer_schema_length=None) for path in paths]
        plant = [frame.with_row_index("t").with_columns(g=0) for frame in plant]
        workloads.append(Workload("real daily and monitoring series", real))
        workloads.append(Workload("a plant: 960 rows of 52 columns", plant))
    long = pl.DataFrame({"g": 0, "t": np.arange(MILLION), "x": quarters(MILLION).ravel()})
    return [*workloads, Workload("a million rows", [long])]


def _filter_pass() -> None:
    """Fit one line to a million rows, under dependent noise, with no wait for memory."""
    series = np.random.default_rng(0).normal(size=10_000), np.arange(10_000.0), 0
    noise = {"phi": 0.5, "white": 0, "variance": 1, "deviance": 0}
    for _ in range(100):
        with kernels.Probe(np.zeros(1, np.int32)) as probe:  # type: ignore[attr-defined]
            probe.best_line(series, noise, 0, 10_000)


def beside_others() -> None:
    def row(work: Workload) -> list[object]:
        calls = partial(work.run, "auto"), partial(work.run, "divisive"), _filter_pass
        ours, divisive, passing = timed(*calls, repeats=7, best=True, clock=time.process_time)
        series = work.series
        values, ratios = sum(x.size for x in series), list[object]()
        some = series[:PEER_SERIES]
        for peer in PEERS:
            if len(some[0]) >= MILLION and peer != "skchange":  # the others would take hours
                ratios.append("")
                continue
            theirs = run_peer(peer, some)["cpu"] * values / sum(x.size for x in some)
            ratios.append(theirs / ours)
        each = 1e6 * ours / values
        return [
            work.name,
            1000 * ours / len(series),
            each,
            each / passing,
            divisive / ours,
            *ratios,
        ]

    header = ["work", "ms a series", "µs a value", "filter passes", "E-Divisive", *PEERS]
    table(header, map(row, _workloads()))


def _daily(rng: Generator, n: int, period: int) -> Floats:
    return rng.normal(5 * wave(n, period) + levels(n, [n // 2], [2]))


LONG: dict[str, Callable[[Generator], Floats]] = {
    "4,000 x 1": lambda _: quarters(4000),
    "13,600 x 16, six changes": lambda _: classes(13_600),
    "1,000,000 x 1": lambda _: quarters(MILLION),
    "1,000,000 x 1, one step": lambda r: r.normal(levels(MILLION, [MILLION // 2], [1])),
    "1,000,000 x 1, a random walk": lambda r: r.normal(size=MILLION).cumsum(),
    "1,000,000 x 1, a daily wave and a step": lambda r: _daily(r, MILLION, 1440),
}


def _one_series(name: str) -> tuple[int, float]:
    x, found = LONG[name](np.random.default_rng(0)), []
    [seconds] = timed(lambda: found.append(len(ecp.e_auto(x, threads=1).change_points)), repeats=3)
    return found[0], seconds


def long_series() -> None:
    runs = ((name, in_new_process(_one_series, name)) for name in LONG)
    rows = ([name, *result, megabytes] for name, (result, megabytes) in runs)
    table(["series", "changes", "seconds", "peak MB"], rows)


def _since_a_reset(rng: Generator, n: int) -> Floats:
    rows = np.arange(n)
    return rows - np.maximum.accumulate(rows * (rng.random(n) < 0.01))


def _levels(rng: Generator, n: int, count: int) -> Floats:
    return rng.normal(rng.normal(0, 10, count).repeat(n // count))


# Each makes a series of its usual size, times a factor.
GROWING: dict[str, Callable[[Generator, int], Floats]] = {
    "10,000 rows of noise": lambda r, k: r.normal(size=10_000 * k),
    "100,000 rows of noise": lambda r, k: r.normal(size=100_000 * k),
    "10,000 rows of a staircase": lambda r, k: r.normal(np.arange(10_000 * k) // 100 * 5),
    "10,000 rows of a sawtooth": lambda r, k: r.normal(np.arange(10_000 * k) % 100 / 5),
    "10,000 rows of an uneven sawtooth": lambda r, k: r.normal(_since_a_reset(r, 10_000 * k) / 5),
    "10,000 rows, a new level every 100": lambda r, k: _levels(r, 10_000 * k, 100 * k),
    "100,000 rows, a new level every 100": lambda r, k: _levels(r, 100_000 * k, 1000 * k),
    "10 levels, in 100,000 rows": lambda r, k: _levels(r, 100_000, 10 * k),
    "100 levels, in 100,000 rows": lambda r, k: _levels(r, 100_000, 100 * k),
    "5 columns, with a step in 1,000 rows": lambda r, k: _shared_step(r, 5 * k),
    "50 columns, with a step in 1,000 rows": lambda r, k: _shared_step(r, 50 * k),
}


def _shared_step(rng: Generator, d: int) -> Floats:
    return rng.normal(size=(1000, d)) + levels(1000, [500], [1])[:, None]


def growth() -> None:
    def row(name: str) -> list[object]:
        rng = np.random.default_rng(0)
        sizes = [[GROWING[name](rng, factor) for _ in range(3)] for factor in (1, 10)]
        changes, seconds = [], []
        for series in sizes:
            start = time.process_time()
            found = [len(ecp.e_auto(x, threads=1).change_points) for x in series]
            seconds.append((time.process_time() - start) / len(series))
            changes.append(f"{np.mean(found):,.0f}")
        return [name, changes[0], seconds[0], changes[1], seconds[1] / seconds[0]]

    header = ["ten times the", "changes", "seconds", "then changes", "time grows by"]
    table(header, map(row, GROWING))
