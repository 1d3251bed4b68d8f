"""What the method "auto" costs, beside changeforest."""

import numpy as np

import ecp_polars as ecp
from benchmarks.measuring import alone, table, timed
from benchmarks.peers import run_peer
from benchmarks.scenarios import ar, levels, wave
from benchmarks.simulate import Floats
from benchmarks.speed_series import classes, quarters

MILLION = 10**6


def _daily(rng: np.random.Generator, n: int, period: int) -> Floats:
    return 5 * wave(n, period) + ar(rng, n, 0.3) + levels(n, [n // 2], [2])


SERIES = {
    "4,000 x 1": lambda _: quarters(4000),
    "4,000 x 1, a daily wave and a step": lambda r: _daily(r, 4000, 288),
    "13,600 x 16, six changes": lambda _: classes(13_600),
    "1,000,000 x 1": lambda _: quarters(MILLION),
    "1,000,000 x 1, a random walk": lambda r: r.normal(size=MILLION).cumsum(),
    "1,000,000 x 1, a daily wave and a step": lambda r: _daily(r, MILLION, 1440),
}


def _one_series(name: str) -> tuple[float, int]:
    x, found = SERIES[name](np.random.default_rng(0)), []
    [seconds] = timed(lambda: found.append(ecp.e_auto(x)), repeats=1 if len(x) >= MILLION else 5)
    return seconds, len(found[0].change_points)


def costs() -> None:
    def series(name: str) -> list[object]:
        (seconds, changes), megabytes = alone(_one_series, name)
        x, forest = SERIES[name](np.random.default_rng(0)), ["", ""]
        if len(x) < MILLION:
            theirs = run_peer("changeforest", [x])["seconds"]
            forest = [theirs, theirs / seconds]
        return [name, changes, seconds, megabytes, *forest]

    header = ["series", "changes", "seconds", "peak MB", "changeforest, s", "ratio"]
    table(header, map(series, SERIES))
