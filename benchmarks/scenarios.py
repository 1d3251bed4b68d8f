"""Series as they come in practice, whose changes are known: for the study and for the tests."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from benchmarks import simulate as sim
from benchmarks.simulate import Floats

SHOP_WEEK = np.array([0.9, 0.95, 1.0, 1.05, 1.3, 1.5, 0.4])


class Scenario(NamedTuple):
    """How to draw a series, its changes, and how many rows a found one may be off."""

    draw: Callable[[Generator], Floats]
    changes: Sequence[int] = ()
    margin: int = 0

    def is_met_by(self, found: Sequence[int]) -> bool:
        """Say whether every change is found, and nothing else."""
        if len(found) != len(self.changes):
            return False
        return all(abs(a - b) <= self.margin for a, b in zip(found, self.changes, strict=True))


def ar(rng: Generator, n: int, rho: float) -> Floats:
    """One column of AR(1) with unit variance."""
    return sim.ar(rng, n, rho)[:, 0]


def levels(n: int, rows: Sequence[int], heights: Sequence[float]) -> Floats:
    """Zero at first, and each of the `heights` from its row on."""
    return np.append(0.0, heights)[np.searchsorted(rows, np.arange(n), "right")]


def jobs(rng: Generator, n: int) -> Floats:
    """The load of an idle machine that gets a job of a few rows now and then."""
    load = rng.normal(5, 0.5, n)
    for start in np.flatnonzero(rng.random(n) < 0.025):
        rows = load[start : start + rng.geometric(0.2)]
        rows[:] = rng.uniform(40, 100, len(rows))
    return load


def timings(rng: Generator, n: int) -> Floats:
    """A benchmark that runs on one of two kinds of machine."""
    return rng.normal(rng.choice([50, 62], n, p=[0.65, 0.35]), 0.5)


def spiked(rng: Generator, n: int) -> Floats:
    """Normal noise with one row in fifty far above it."""
    return rng.normal(size=n) + rng.exponential(25, n) * (rng.random(n) < 0.02)


def sales(rng: Generator, n: int) -> Floats:
    """Daily sales with a weekly pattern, which grow by 0.15% a day."""
    days = np.arange(n)
    return 400 * SHOP_WEEK[days % 7] * np.exp(0.0015 * days + rng.normal(0, 0.03, n))


def traffic(rng: Generator, n: int) -> Floats:
    """Hourly requests, with a daily wave and dependent noise."""
    return 100 + 30 * wave(n, 24) + 4 * ar(rng, n, 0.4)


def nightly(rng: Generator, n: int) -> Floats:
    """A load, every ten minutes, that a job raises for four hours each night."""
    return rng.normal(20 + 12 * (np.arange(n) % 144 < 24))


def wave(n: int, period: float) -> Floats:
    """A sine with an amplitude of 1."""
    return np.sin(2 * np.pi * np.arange(n) / period)


def correlated(rng: Generator, n: int, d: int, rho: Floats | float) -> Floats:
    """Standard normal columns, every two of which have the correlation `rho` in each row."""
    shared = np.sqrt(rho) * rng.normal(size=n)
    return (shared + np.sqrt(1 - rho) * rng.normal(size=(d, n))).T


def machine(rng: Generator, n: int) -> Floats:
    """Four sensors: one dependent, one drifting, one in large units, and a rare count."""
    drift = rng.normal(0.015 * np.arange(n))
    return np.c_[ar(rng, n, 0.7), drift, rng.normal(0, 500, n), rng.poisson(0.2, n)]


QUIET = {
    "normal, 500 rows": Scenario(lambda r: r.normal(size=500)),
    "normal, 15 rows": Scenario(lambda r: r.normal(size=15)),
    "lognormal": Scenario(lambda r: r.lognormal(2, 0.8, 300)),
    "Student's t(1.5)": Scenario(lambda r: r.standard_t(1.5, 300)),
    "Poisson(0.2)": Scenario(lambda r: r.poisson(0.2, 500).astype(float)),
    "two modes": Scenario(lambda r: timings(r, 250)),
    "spikes": Scenario(lambda r: spiked(r, 300)),
    "bursts": Scenario(lambda r: jobs(r, 1000)),
    "AR(1) 0.5, 80 rows": Scenario(lambda r: ar(r, 80, 0.5)),
    "AR(1) 0.85": Scenario(lambda r: ar(r, 500, 0.85)),
    "AR(1) 0.92 under white noise": Scenario(lambda r: r.normal(ar(r, 500, 0.92))),
    "GARCH(1, 1)": Scenario(lambda r: sim.garch(r, 500)[:, 0]),
    "random walk": Scenario(lambda r: r.normal(size=300).cumsum()),
    "a drift of 10 SD": Scenario(lambda r: np.linspace(0, 10, 300) + ar(r, 300, 0.4)),
    "a drift of 1.3 SD": Scenario(lambda r: r.normal(np.linspace(0, 1.3, 500))),
    "growing sales with a week": Scenario(lambda r: sales(r, 350)),
    "hourly traffic": Scenario(lambda r: traffic(r, 480)),
    "a nightly job": Scenario(lambda r: nightly(r, 1440)),
    "three waves on a drift": Scenario(
        lambda r: r.normal(6 * wave(360, 120) + np.arange(360) / 25)
    ),
    "random walk, t(3) steps": Scenario(lambda r: r.standard_t(3, 300).cumsum()),
    "4 unlike columns": Scenario(lambda r: machine(r, 300)),
}


def _stepped(
    noise: Callable[[Generator, int], Floats],
    n: int,
    rows: Sequence[int],
    heights: Sequence[float],
    margin: int,
) -> Scenario:
    return Scenario(lambda r: noise(r, n) + levels(n, rows, heights), rows, margin)


def _normal(rng: Generator, n: int) -> Floats:
    return rng.normal(size=n)


def _bent(rng: Generator) -> Floats:
    return levels(300, [180], [0.08]).cumsum() + ar(rng, 300, 0.3)


def _classes(rng: Generator) -> Floats:
    return rng.normal(rng.normal(0, 0.6, (8, 10)).repeat(50, axis=0))


MANY = [45, 100, 138, 200, 251, 290, 352, 400, 455]
CHANGED = {
    "15 SD for 4 rows, AR(1) 0.5": _stepped(lambda r, n: ar(r, n, 0.5), 250, [90, 94], [15, 0], 0),
    "12 SD for 50 rows, AR(1) 0.85": _stepped(
        lambda r, n: ar(r, n, 0.85), 700, [400, 450], [-12, 0], 1
    ),
    "8 SD in the last 4 of 150 rows": _stepped(_normal, 150, [146], [8], 0),
    "12 SD, 14 rows in all": _stepped(_normal, 14, [8], [12], 0),
    "6 SD twice, 9 rows apart": _stepped(_normal, 250, [120, 129], [6, 12], 1),
    "nine 4 SD steps, AR(1) 0.3": _stepped(
        lambda r, n: ar(r, n, 0.3), 500, MANY, [4, 0] * 4 + [4], 3
    ),
    "3 SD after 60 SD": _stepped(_normal, 300, [80, 200], [60, 63], 3),
    "0.8 SD, 200 rows": _stepped(_normal, 200, [110], [0.8], 20),
    "2 SD, AR(1) 0.7": _stepped(lambda r, n: ar(r, n, 0.7), 500, [220], [2], 20),
    "3 SD among spikes": _stepped(spiked, 300, [170], [3], 3),
    "4% on two modes": Scenario(
        lambda r: timings(r, 250) * (1 + levels(250, [100], [0.04])), [100], 5
    ),
    "a jump in a random walk": _stepped(
        lambda r, n: r.normal(size=n).cumsum(), 300, [190], [14], 1
    ),
    "3 SD down on a rising drift": Scenario(
        lambda r: r.normal(np.linspace(0, 10, 300) + levels(300, [200], [-3])), [200], 3
    ),
    "growth begins": Scenario(_bent, [180], 20),
    "growth begins 30 rows from the end": Scenario(
        lambda r: r.normal(levels(400, [370], [0.25]).cumsum()), [370], 10
    ),
    "a rise turns into a fall, AR(1) 0.8": Scenario(
        lambda r: ar(r, 800, 0.8) - 0.05 * np.abs(np.arange(800) - 500), [500], 30
    ),
    "25 SD over 5 rows, t(3)": Scenario(
        lambda r: r.standard_t(3, 500) + np.interp(np.arange(500), [297, 302], [0, 25]), [300], 2
    ),
    "10 SD in the last 5 rows, exponential": _stepped(
        lambda r, n: r.exponential(size=n), 300, [295], [10], 0
    ),
    "5 SD under a nightly job": _stepped(nightly, 1440, [800], [5], 2),
    "a daily wave triples": Scenario(
        lambda r: r.normal(wave(480, 24) * (5 + levels(480, [270], [10]))), [270], 6
    ),
    "sales fall by 8%": Scenario(
        lambda r: sales(r, 350) * (1 + levels(350, [220], [-0.08])), [220], 3
    ),
    "traffic stops for 30 hours": Scenario(
        lambda r: traffic(r, 480) * (1 - levels(480, [250, 280], [1, 0])), [250, 280], 0
    ),
    "a machine with bursts goes down": Scenario(
        lambda r: (30 + jobs(r, 1000)) * (1 - levels(1000, [600, 680], [1, 0])), [600, 680], 1
    ),
    "a rare count becomes common": Scenario(
        lambda r: r.poisson(0.1 + levels(400, [260], [2])).astype(float), [260], 5
    ),
    "spread times 2.5": Scenario(lambda r: r.normal(0, 1 + levels(300, [150], [1.5])), [150], 15),
    "correlation 0 to 0.7, 4 columns": Scenario(
        lambda r: correlated(r, 400, 4, levels(400, [200], [0.7])), [200], 20
    ),
    "3 SD in one of 4 unlike columns": Scenario(
        lambda r: machine(r, 300) + np.outer(levels(300, [180], [3]), [0, 1, 0, 0]), [180], 3
    ),
    "6 SD in one of 30 columns": Scenario(
        lambda r: r.normal(np.outer(levels(300, [150], [6]), np.arange(30) == 0)), [150], 0
    ),
    "many small steps in 10 columns": Scenario(_classes, range(50, 400, 50), 5),
    "0.5 SD in each of 20 columns": Scenario(
        lambda r: r.normal(levels(200, [120], [0.5])[:, None], size=(200, 20)), [120], 5
    ),
}
