"""What each rule of the method "auto" is for: one family of series, scored with it and without."""

import warnings
from collections.abc import Callable
from contextlib import nullcontext
from math import inf
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import ecp_polars as ecp
from benchmarks.kinds import KINDS, frame_of
from benchmarks.labelled import FAMILIES, HOME, MARGIN, family, positions
from benchmarks.measuring import table
from benchmarks.scenarios import CHANGED, QUIET
from benchmarks.trials import draw, pool
from ecp_polars.model.cycles import Cycle, calendar_cycles
from ecp_polars.series.ticks import Ticks

RUNS = 100
SIMULATED = QUIET | CHANGED | KINDS
PLAIN, FEW, TURING = "real: plain changes found", "real: few other changes", "Turing: cover"
COLLAPSE, STEADY = "real: a planted collapse", "real: the same without the first 3 rows"


class Rule(NamedTuple):
    """A name in the package, what turns its rule off, and the family that needs the rule."""

    what: str
    name: str
    off: object
    family: str

    def turned_off(self) -> Any:
        """Return a context in which the method lacks the rule."""
        return mock.patch(f"ecp_polars.{self.name}", self.off)


def _always(value: object) -> Callable[..., object]:
    return lambda *_, **__: value


def _unchanged(place: int) -> Callable[..., object]:
    """Return a function that gives one of its arguments back."""
    return lambda *arguments: arguments[place]


def _without_the_year(ticks: Ticks) -> list[Cycle]:
    return [cycle for cycle in calendar_cycles(ticks) if cycle.name != "yearly"]


RULES = [
    # The readings and their adjustment.
    Rule(
        "Held readings count once",
        "model.readings._fresh_rows",
        lambda values: np.arange(len(values)),
        "held readings",
    ),
    Rule(
        "A total is read as increments",
        "model.readings._is_a_total",
        _always(False),
        "a counter with resets",
    ),
    Rule(
        "A frozen value is a change", "model.readings._frozen_runs", _always([]), "a frozen value"
    ),
    Rule(
        "The calendar's periods",
        "model.adjuster.calendar_cycles",
        _always([]),
        "a weekend that moves",
    ),
    Rule(
        "Periods from the periodogram",
        "model.adjuster.learnt_cycle",
        _always(None),
        "sales fall by 8%",
    ),
    Rule(
        "Few cycles are fitted again",
        "model.adjuster.NEAR_ROWS",
        0,
        "a step under a few long waves",
    ),
    Rule("A yearly pattern", "model.adjuster.calendar_cycles", _without_the_year, FEW),
    Rule(
        "A pattern may change", "model.patterns._reshaping", _always(None), "a weekend that moves"
    ),
    Rule("Effects are shares, if in doubt", "model.adjuster.ADDITIVE_LEAD", 1, COLLAPSE),
    Rule("Logarithms", "model.adjusted.log_floor", _always(None), "growing sales with a week"),
    # The plain steps.
    Rule("Plain steps", "model.fitting.plain_steps", _always([]), PLAIN),
    Rule(
        "A drift is taken out", "model.steps._levelled", _unchanged(0), "an outage on a steep slope"
    ),
    Rule("Contrasts are trimmed", "model.contrasts.TRIMMED", 0, "3 SD among spikes"),
    Rule(
        "Other years explain a contrast",
        "model.contrasts.Years.of",
        _always(None),
        "the same dates in other years",
    ),
    Rule("They explain only part of the noise", "model.contrasts.SEASONAL_SHARE", 1, FEW),
    Rule(
        "Slopes explain a contrast",
        "model.contrasts._by_slopes",
        _always(0),
        "growth begins 30 rows from the end",
    ),
    Rule("A loud stretch's variance is pooled", "model.rivals._pooled", _unchanged(0), PLAIN),
    Rule(
        "An excursion must beat its rivals",
        "model.rivals.Rivals._excursions",
        lambda _, edges: np.zeros((2, len(edges) - 2), bool),
        FEW,
    ),
    Rule("So must half of one", "model.rivals._lacks_an_end", _always(False), "bursts"),
    Rule(
        "In logarithms, by a margin in the chart",
        "model.scale.Scale.enlarged",
        lambda _, moves, factor: factor * moves,
        "a burst twice as tall as all others",
    ),
    Rule(
        "A few rows must pass a sign test",
        "model.rivals.Rivals._is_a_streak",
        _always(False),
        "a rare count becomes common",
    ),
    Rule(
        "Many bursts are a habit",
        "model.rivals.HABIT",
        inf,
        "a machine with bursts goes down",
    ),
    Rule("Many steps lower the threshold", "model.rivals.RARITY_MARGIN", 0, PLAIN),
    Rule(
        "A continuity correction",
        "model.rivals._smallest_move",
        _always(0),
        "a rare count becomes common",
    ),
    Rule(
        "A slope may replace steps",
        "model.fitting.beyond_slopes",
        _unchanged(1),
        "growth begins 30 rows from the end",
    ),
    Rule(
        "Steps at many gaps are left to the likelihood",
        "model.fitting._without_gaps",
        _unchanged(0),
        "a random walk with many gaps",
    ),
    # The faint steps and bends.
    Rule("Faint steps and bends", "model.faint.MOST_TRIED", 0, "0.8 SD, 200 rows"),
    Rule(
        "They are also sought in independent noise",
        "model.faint._assumptions",
        _always([False]),
        "a rise turns into a fall, AR(1) 0.8",
    ),
    Rule("For a few rounds without a gain", "model.faint.PATIENCE", 0, "growth speeds up twice"),
    Rule(
        "And many at once",
        "model.faint.STAIRCASE_PENALTIES",
        [inf],
        "twelve steps in dependent noise",
    ),
    Rule("Dependence raises the penalty", "model.faint.MEMORY_PENALTY", 0, "random walk"),
    Rule("So does each further change", "model.faint.CROWD_PENALTY", 0, STEADY),
    Rule("Welch's correction", "model.faint._welch", _always(1), "dependent noise triples late"),
    Rule("A change must stand out", "model.faint.prominence", _always(inf), FEW),
    Rule("It must show in a chart", "model.fitting.VISIBLE", 0, FEW),
    Rule("Unless it stands out clearly", "model.faint.CLEAR", inf, "growth speeds up twice"),
    Rule("A faint slope is flat", "model.trend.FAINTEST_RISE", 0, "4% on two modes"),
    Rule("Ramps", "model.breaks.ramps_of", _always([]), "a collapse over 40 rows"),
    Rule(
        "Minor changes are left out",
        "model.breaks.HABIT",
        inf,
        "a size that creeps, and two jumps",
    ),
    # The tests.
    Rule("A test of the sizes", "methods.auto.search.by_size", np.zeros_like, "spread times 2.5"),
    Rule(
        "A test of the outliers",
        "methods.auto.search.by_outliers",
        np.zeros_like,
        "a few slow requests",
    ),
    Rule(
        "Tied values are dithered",
        "model.column.ColumnFit.dithered",
        property(lambda column: column.residuals),
        "a coarse gauge that drifts",
    ),
    Rule(
        "A fourfold spread always counts",
        "methods.auto.residuals.PLAIN_SPREAD",
        inf,
        "slow swings begin",
    ),
    Rule(
        "A sharp step comes before the joint test",
        "methods.auto.search._is_sharp",
        _always(False),
        "6 SD in one of 30 columns",
    ),
    Rule(
        "Shared steps may replace dependence",
        "methods.auto.multivariate.shared_steps",
        _always([]),
        "many small steps in 10 columns",
    ),
    Rule(
        "A test of the correlations' strength",
        "methods.auto.multivariate.AgreementTrack.shows",
        _always(False),
        "correlation 0 to 0.7, 4 columns",
    ),
]


def score(name: str, runs: int = RUNS) -> float:
    """Return the share of a family that comes out right."""
    if name in SIMULATED:
        scenario = SIMULATED[name]
        return float(
            np.mean([scenario.is_met_by(_found(name, x)) for x in draw(scenario.draw, runs)])
        )
    if name == TURING:
        return float(np.mean([one.cover(positions(one.frame)) for one in family("turing")]))
    if name == COLLAPSE:
        return _collapses_found(runs)
    pairs = [(one, positions(one.frame)) for each in FAMILIES for one in family(each)]
    if name == STEADY:
        later = [[row + 3 for row in positions(one.frame[3:])] for one, _ in pairs]
        answers = [(found, again) for (_, found), again in zip(pairs, later, strict=True)]
        both = [*answers, *(pair[::-1] for pair in answers)]
        return float(np.mean([any(abs(a - b) <= MARGIN for b in y) for x, y in both for a in x]))
    if name == FEW:
        return float(np.mean([len(found) <= one.most for one, found in pairs]))
    hits = sum(one.plain_found(found) for one, found in pairs)
    return hits / sum(len(one.plain) for one, _ in pairs)


def _collapses_found(runs: int) -> float:
    """Cut quiet daily series to a tenth in their third week, and let them recover slowly."""
    rng, hits = np.random.default_rng(2026), 0
    quiet = [one.frame for one in family("daily") if one.is_quiet and one.frame.height > 1000]
    shares = np.interp(np.arange(1000), [15, 25, 60, 400], [1, 0.1, 0.1, 0.7])
    for run in range(runs):
        frame = quiet[run % len(quiet)]
        window = frame.slice(rng.integers(frame.height - 1000), 1000)
        found = positions(window.with_columns(window["value"] * shares))
        hits += any(15 <= row <= 25 for row in found)
    return hits / runs


def _found(name: str, values: Any) -> list[int]:
    if name in KINDS:
        return positions(frame_of(name, values))
    return list(ecp.e_auto(values, threads=1).change_points)


def _row(index: int) -> list[str]:
    rule, scores = RULES[index], []
    for context in (nullcontext(), rule.turned_off()):
        with context, warnings.catch_warnings(action="ignore"):
            scores.append(f"{score(rule.family):.0%}")
    return [rule.what, rule.family, *scores]


def ablation() -> None:
    scored = [k for k, rule in enumerate(RULES) if rule.family in SIMULATED or HOME.exists()]
    table(["rule", "family", "with it", "without"], pool.map(_row, scored))
