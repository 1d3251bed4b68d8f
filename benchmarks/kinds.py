"""Simulated series that a simple model of steps in noise gets wrong. Some have dates."""

from collections.abc import Callable
from datetime import date, timedelta

import numpy as np
import polars as pl
from numpy.random import Generator

from benchmarks.scenarios import SHOP_WEEK, Scenario, ar, levels
from benchmarks.simulate import Floats

ROWS = np.arange(400)
UNEVEN = [38, 97, 133, 170, 232, 274, 310, 368, 405, 466, 503, 560]


def days(n: int) -> pl.Series:
    """Dates from a Monday on."""
    return pl.date_range(date(2018, 2, 5), date(2018, 2, 5) + timedelta(n - 1), eager=True)


def _shop(rng: Generator, n: int) -> Floats:
    return 500 * SHOP_WEEK[np.arange(n) % 7] * rng.lognormal(0, 0.04, n)


def _holidays_and_an_outage(rng: Generator) -> Floats:
    sales = _shop(rng, 400)
    sales[rng.choice(np.r_[:240, 270:400], 14, replace=False)] *= 0.4
    sales[250:255] = 0
    return sales


def _christmases(rng: Generator) -> Floats:
    is_shut = ((days(1300).dt.month() == 12) & (days(1300).dt.day() > 22)).to_numpy()
    return _shop(rng, 1300) * np.where(is_shut, 0.4, 1)


def _paydays(rng: Generator) -> Floats:
    return _shop(rng, 600) * np.where(days(600).dt.day() <= 6, 1.5, 1)


def _hundredfold_growth(rng: Generator) -> Floats:
    expected = np.geomspace(30, 3000, 140) * (1 - 0.3 * (np.arange(140) % 7 > 4))
    return 1.0 * rng.poisson(expected * rng.lognormal(0, 0.02, 140))


def _counter(rng: Generator) -> Floats:
    total = rng.poisson(50 + levels(400, [250], [40])).cumsum().astype(float)
    for row in (70, 330):
        total[row:] -= total[row - 1]
    return total


def _frozen(rng: Generator) -> Floats:
    values = rng.normal(size=400)
    values[150:190] = values[150]
    return values


def _long_bursts(rng: Generator) -> Floats:
    values, row = rng.normal(3, 0.3, 3000), 0
    while (row := row + rng.geometric(1 / 70)) < 3000:
        length = rng.geometric(1 / 8)
        values[row : row + length] += rng.uniform(50, 80)
        row += length
    return values


def _tallest_burst(rng: Generator) -> Floats:
    """An idle machine whose jobs hold it near 100, and which ends at 200."""
    level = np.full(1200, 0.1)
    for start in rng.integers(1100, size=25):
        level[start : start + rng.integers(5, 20)] = 100
    level[-8:] = 200
    return level * rng.lognormal(0, 0.05, 1200)


def _slow_requests(rng: Generator) -> Floats:
    return rng.normal(size=2000) + 50 * (rng.random(2000) < levels(2000, [1200], [0.1]))


def _creeping_size(rng: Generator) -> Floats:
    growth = rng.exponential(0.002, 900) * (rng.random(900) < 0.1) * rng.choice([-1, 1, 1], 900)
    return np.round(50_000 * np.exp(growth.cumsum() + levels(900, [120, 300], [0.4, 0.1])))


def _faster_growth(rng: Generator) -> Floats:
    return rng.normal((0.2 + levels(900, [350, 650], [0.4, 0.9])).cumsum(), 25)


def _walk_with_gaps(rng: Generator) -> Floats:
    return np.where(np.arange(4800) % 240 < 60, rng.normal(size=4800).cumsum(), np.nan)


def _step_under_few_waves(rng: Generator) -> Floats:
    wave = 30 * np.sin(2 * np.pi * (np.arange(700) / 200 + rng.random()))
    return rng.normal(100 + wave + levels(700, [420], [15]))


def _collapse(length: int) -> Callable[[Generator], Floats]:
    level = np.interp(ROWS, [200 - length / 2, 200 + length / 2], [100, 8])
    return lambda rng: level * rng.normal(1, 0.04, 400)


# These are analysed with a date for each row.
DAILY = {
    "an outage among holidays": Scenario(_holidays_and_an_outage, [250, 255], 0),
    "the same dates in other years": Scenario(_christmases),
    "the day of the month": Scenario(_paydays),
    "counts with a week grow a hundredfold": Scenario(_hundredfold_growth),
    "a weekend that moves": Scenario(
        lambda r: r.normal(50 - 8 * ((ROWS + 2 * (ROWS >= 210)) % 7 > 4)), [210], 7
    ),
    "a shop that is shut on Sundays": Scenario(
        lambda r: _shop(r, 400) * (ROWS % 7 < 6) * (1 - 0.3 * (ROWS >= 220)), [220], 2
    ),
}
UNDATED = {
    "a counter with resets": Scenario(_counter, [250], 2),
    "held readings": Scenario(lambda r: r.normal(size=40).repeat(15)),
    "a step in held readings": Scenario(lambda r: r.normal(levels(50, [30], [9])).repeat(8), [240]),
    "a frozen value": Scenario(_frozen, [150, 190], 0),
    "rare events": Scenario(
        lambda r: 1.0 * (r.random(400) < 0.02 + 0.35 * (ROWS >= 280)), [280], 15
    ),
    "an event that never happened becomes common": Scenario(
        lambda r: 1.0 * (r.random(400) < 0.6 * (ROWS >= 360)), [360], 15
    ),
    "a few slow requests": Scenario(_slow_requests, [1200], 60),
    "long bursts": Scenario(_long_bursts),
    "a burst twice as tall as all others": Scenario(_tallest_burst, [1192], 0),
    "autoregressive noise grows tenfold": Scenario(
        lambda r: ar(r, 900, 0.9) * (1 + levels(900, [200], [9])), [200], 15
    ),
    "a size that creeps, and two jumps": Scenario(_creeping_size, [120, 300], 0),
    "growth speeds up twice": Scenario(_faster_growth, [350, 650], 50),
    "an outage on a steep slope": Scenario(
        lambda r: r.normal(1.5 * ROWS + levels(400, [200, 208], [-10, 0])), [200, 208], 0
    ),
    "a step under a few long waves": Scenario(_step_under_few_waves, [420], 1),
    "a coarse gauge that drifts": Scenario(
        lambda r: np.round(r.normal(np.linspace(20, 21.3, 2000), 0.4))
    ),
    "twelve steps in dependent noise": Scenario(
        lambda r: levels(600, UNEVEN, [4, 0] * 6) + ar(r, 600, 0.4), UNEVEN, 3
    ),
    "noise that grows fifteenfold": Scenario(
        lambda r: r.normal(50, 1 + levels(380, [300], [14])), [300], 10
    ),
    "dependent noise triples late": Scenario(
        lambda r: ar(r, 400, 0.5) * (1 + levels(400, [300], [2])), [300], 15
    ),
    "autoregressive noise begins": Scenario(
        lambda r: r.normal(ar(r, 900, 0.97) * levels(900, [200], [8])), [200], 40
    ),
    "a random walk with many gaps": Scenario(_walk_with_gaps),
    "a collapse over 40 rows": Scenario(_collapse(40), [200], 4),
}
KINDS = DAILY | UNDATED


def frame_of(name: str, values: Floats) -> pl.DataFrame:
    """Give the values of one of the `KINDS` their times."""
    n = len(values)
    times = days(n) if name in DAILY else np.arange(n)
    return pl.DataFrame({"time": times, "value": values}).drop_nans()
