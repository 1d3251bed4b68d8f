"""Saying where a series visibly breaks what the published methods assume.

Everything is measured in what the segments' means leave, so the changes that were found do not
count. One pass of a kernel clears nearly every sound series. The bars are high, since a panel has
thousands of series and one warning.
"""

import math
from typing import NamedTuple

import numpy as np

from ecp_polars._kernels import kernels
from ecp_polars.runtime.notices import Assumption, Notice
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Flags, Floats, Integers
from ecp_polars.series.dependence import NOTICED_CORRELATION, autocorrelated, noticed_correlation
from ecp_polars.series.periodogram import visible_period, wave_period
from ecp_polars.series.preparation import Series

# These are on the scale of a squared normal score, and rise with the number of tries.
SLOPE_BAR = 22
HINT_BAR = 9  # a slope that is worth fitting, though not a warning
PRESSED_BAR = 28
ECHO_BAR = 12  # an autocorrelation that is worth a periodogram
# Cuts in a trend leave little slope, but then one line fits as well as they do.
LINE_LEAD = 5  # by which the line must beat a cut or two, so that a faint step is no trend
CUT_GAIN = 6  # about what each further cut explains of mere noise, being free to move
FEWEST_CUTS_A_WAVE = 4
MOST_CORRELATION = 0.99  # keeps the long-run variance finite
ROUNDED_DOWN = 0.999  # `autocorrelated` adds up the same products in another order
NEAR_ROWS, SUDDEN_SHARE = 3, 0.5  # a step makes this share of its move within so many rows a side


class Survey(NamedTuple):
    """What the segments leave of one column. cython_ext/series/survey.pxi defines the fields."""

    lag_one: float
    echo: float
    slope: float
    slopes: float
    line: float
    beyond_line: float
    pressed: float
    first: float
    last: float


def _surveys(points: Floats, edges: list[int], min_size: int) -> list[Survey]:
    return [Survey(*fields) for fields in kernels.survey(points, edges, min_size).tolist()]


def are_sound(surveys: Floats, rows: Integers) -> Flags:
    """Say which series without a change pass every first check of `broken_assumptions`.

    `surveys` has the shape (series, variables, fields), and `rows` counts each one's points.
    """
    highest = dict(zip(Survey._fields, surveys.max(axis=1).T, strict=True))
    bars: dict[str, float | Floats] = {
        "slope": SLOPE_BAR,
        "echo": ECHO_BAR,
        "pressed": PRESSED_BAR,
        "lag_one": ROUNDED_DOWN * noticed_correlation(rows),
    }
    return np.asarray(np.all([highest[name] < bar for name, bar in bars.items()], axis=0))


def broken_assumptions(
    series: Series, edges: list[int], min_size: int, workers: Workers, *, independent: bool
) -> list[Notice]:
    """Check the segments between `edges`. `independent` says that tests shuffled single rows."""
    surveys = _surveys(series.points, edges, min_size)
    tries, notices = 2 * math.log(len(surveys)), list[Notice]()
    if any(_has_trend(survey, len(edges) - 2, tries) for survey in surveys):
        message = "The values have a trend, which is cut into steps whose places mean little."
        notices.append(Notice(Assumption.NO_TREND, message))
    if series.season is None and (period := _period(series, surveys, edges, tries, workers)):
        message = (
            f"The values repeat about every {period:,.0f} rows, which can hide changes or pass "
            "for them; season= with the exact period takes that out."
        )
        notices.append(Notice(Assumption.NO_SEASON, message))
    if steps := _pressed_steps(series, surveys, edges, tries):
        notices.append(_no_room(series, steps[0], edges, min_size))
        edges = sorted([*edges, *steps])  # or else they would pass for dependence
    if independent and any(survey.lag_one >= NOTICED_CORRELATION for survey in surveys):
        notices += autocorrelated(series.points, edges, workers)
    return notices


def may_slope(points: Floats, edges: list[int]) -> list[int]:
    """Return the variables that seem to have a trend, or a slope in some of their segments."""
    surveys = _surveys(points, edges, 0)
    cuts = len(edges) - 2
    return [
        index
        for index, survey in enumerate(surveys)
        if survey.slope > HINT_BAR
        or survey.slopes > SLOPE_BAR + cuts
        or _has_trend(survey, cuts, 0)
    ]


def _has_trend(survey: Survey, cuts: int, tries: float) -> bool:
    if survey.slope > SLOPE_BAR + tries:
        return True
    by_chance = CUT_GAIN * max(cuts - 2, 0) - LINE_LEAD - tries
    return survey.line > SLOPE_BAR + tries and survey.beyond_line < by_chance


def _period(
    series: Series, surveys: list[Survey], edges: list[int], tries: float, workers: Workers
) -> float | None:
    """Look for a season in the column that is likeliest to show one."""
    period, echoes = None, [survey.echo for survey in surveys]
    if max(echoes) > ECHO_BAR + tries:
        values = series.points[echoes.index(max(echoes))]
        rest = kernels.residuals(values, edges, workers.stop)
        period = visible_period(values, rest, series.rows(np.arange(series.n)))
    if period is None and len(edges) - 2 >= FEWEST_CUTS_A_WAVE:
        widest = series.points[series.points.var(axis=1).argmax()]
        period = wave_period(widest, edges, series.rows(np.arange(series.n)))
    return period


def _pressed_steps(
    series: Series, surveys: list[Survey], edges: list[int], tries: float
) -> list[int]:
    """Return the ends, other than `edges`, of a clear piece that is too short to be a segment."""
    scores = [survey.pressed for survey in surveys]
    clearest, bar = max(scores), PRESSED_BAR + tries + 2 * math.log(len(edges) - 1)
    if clearest <= bar:
        return []
    column = scores.index(clearest)
    steps = sorted({int(surveys[column].first), int(surveys[column].last)} - set(edges))
    finer = sorted([*edges, *steps])
    phi = min(max(kernels.lag_one(series.points[column : column + 1], finer), 0), MOST_CORRELATION)
    if clearest * (1 - phi) / (1 + phi) <= bar:
        return []
    index = finer.index(steps[0])
    return steps if _is_sudden(series.points[column], *finer[index - 1 : index + 2]) else []


def _is_sudden(values: Floats, start: int, cut: int, end: int) -> bool:
    """Tell a step from a slope."""
    before, after = values[start:cut], values[cut:end]
    near = after[:NEAR_ROWS].mean() - before[-NEAR_ROWS:].mean()
    return bool(abs(near) > SUDDEN_SHARE * abs(after.mean() - before.mean()))


def _no_room(series: Series, position: int, edges: list[int], min_size: int) -> Notice:
    nearest = min(edges, key=lambda edge: abs(edge - position))
    what = {0: "the start", series.n: "the end"}.get(nearest, "a reported change")
    message = (
        f"The level moves at position {int(series.rows(position)):,}, too near {what} for "
        f"segments of {min_size:,} rows, so a change is misplaced or missed; a lower min_size= "
        "leaves room for it."
    )
    return Notice(Assumption.ROOM, message)
