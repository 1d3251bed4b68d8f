"""Warning where a series visibly violates the assumptions of the published methods.

Every check is on the residuals from the segments' means, so the changes that were found do not
trigger it. One kernel pass clears nearly every well-behaved series. The thresholds are high,
because one false warning among a panel's thousands of series warns the whole call.
"""

import math
from typing import NamedTuple

import numpy as np

from ecp_polars._kernels import kernels
from ecp_polars.runtime.notices import Assumption, Notice
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Flags, Floats, Integers
from ecp_polars.series.dependence import MIN_LAG_ONE, autocorrelation_notices, lag_one_limit
from ecp_polars.series.periodogram import seasonal_period, wave_period
from ecp_polars.series.preparation import Series

# Thresholds on the scale of a squared z-score. Checks add a correction for multiple comparisons.
SLOPE_THRESHOLD = 22
WEAK_SLOPE_THRESHOLD = 9  # a slope that is worth fitting, but not worth a warning
SHORT_PIECE_THRESHOLD = 28
AUTOCORRELATION_THRESHOLD = 12  # above this, the periodogram is searched for a season
# A trend that was split into segments leaves little slope in them, but one line fits as well.
LINE_ADVANTAGE = 5  # how much better the line must fit than one or two changes, to count as a trend
GAIN_PER_CHANGE = 6  # about what each further change explains in pure noise, being placed freely
MIN_CHANGES_FOR_WAVE = 4  # with fewer changes, no slow wave is looked for
MAX_CORRELATION = 0.99  # keeps the long-run variance finite
ROUNDING_MARGIN = 0.999  # `autocorrelation_notices` adds up the same products in another order
NEAR_ROWS, SUDDEN_SHARE = 3, 0.5  # a step makes this share of its move within this many rows


class Diagnostics(NamedTuple):
    """Statistics of one column's residuals, in the order of cython_ext/series/survey.pxi."""

    lag_one: float  # the autocorrelation at lag 1
    autocorrelation: float  # n times the largest squared autocorrelation, over short lags
    slope: float  # the squared t statistic of one slope common to all the segments
    slopes: float  # what a separate slope in each segment explains, on the same scale
    line: float  # the squared t statistic of one line through the whole series
    beyond_line: float  # what the segments explain beyond that line, on the same scale
    short_piece: float  # the largest squared t statistic of a piece shorter than min_size
    piece_start: float
    piece_end: float


def _diagnose(points: Floats, edges: list[int], min_size: int) -> list[Diagnostics]:
    return [Diagnostics(*fields) for fields in kernels.survey(points, edges, min_size).tolist()]


def meet_assumptions(diagnostics: Floats, rows: Integers) -> Flags:
    """Say which series without a change pass all the quick checks of `broken_assumptions`.

    `diagnostics` has the shape (series, variables, fields), and `rows` counts each series' points.
    """
    highest = dict(zip(Diagnostics._fields, diagnostics.max(axis=1).T, strict=True))
    thresholds: dict[str, float | Floats] = {
        "slope": SLOPE_THRESHOLD,
        "autocorrelation": AUTOCORRELATION_THRESHOLD,
        "short_piece": SHORT_PIECE_THRESHOLD,
        "lag_one": ROUNDING_MARGIN * lag_one_limit(rows),
    }
    return np.asarray(np.all([highest[name] < thresholds[name] for name in thresholds], axis=0))


def broken_assumptions(
    series: Series, edges: list[int], min_size: int, workers: Workers, *, independent: bool
) -> list[Notice]:
    """Check the segments between `edges`. `independent` means that tests shuffled single rows."""
    diagnostics = _diagnose(series.points, edges, min_size)
    correction, notices = 2 * math.log(len(diagnostics)), list[Notice]()
    if any(_has_trend(stats, len(edges) - 2, correction) for stats in diagnostics):
        message = "The values have a trend, which is cut into steps whose places mean little."
        notices.append(Notice(Assumption.NO_TREND, message))
    if period := _find_period(series, diagnostics, edges, correction, workers):
        message = (
            f"The values repeat about every {period:,.0f} rows, which can hide changes or pass "
            "for them; season= with the exact period takes that out."
        )
        notices.append(Notice(Assumption.NO_SEASON, message))
    if steps := _short_piece_edges(series, diagnostics, edges, correction):
        notices.append(_too_close_notice(series, steps[0], edges, min_size))
        edges = sorted([*edges, *steps])  # otherwise these steps would look like dependence
    if independent and any(stats.lag_one >= MIN_LAG_ONE for stats in diagnostics):
        notices += autocorrelation_notices(series.points, edges, workers)
    return notices


def trending_variables(points: Floats, edges: list[int]) -> list[int]:
    """Return the variables that seem to have a trend, or a slope in some of their segments."""
    diagnostics = _diagnose(points, edges, 0)
    changes = len(edges) - 2
    return [
        index
        for index, stats in enumerate(diagnostics)
        if stats.slope > WEAK_SLOPE_THRESHOLD
        or stats.slopes > SLOPE_THRESHOLD + changes
        or _has_trend(stats, changes, 0)
    ]


def _has_trend(stats: Diagnostics, changes: int, correction: float) -> bool:
    if stats.slope > SLOPE_THRESHOLD + correction:
        return True
    by_chance = GAIN_PER_CHANGE * max(changes - 2, 0) - LINE_ADVANTAGE - correction
    return stats.line > SLOPE_THRESHOLD + correction and stats.beyond_line < by_chance


def _find_period(
    series: Series,
    diagnostics: list[Diagnostics],
    edges: list[int],
    correction: float,
    workers: Workers,
) -> float | None:
    """Look for a season that the user did not give, in the column most likely to have one."""
    if series.season is not None:
        return None
    period, scores = None, [stats.autocorrelation for stats in diagnostics]
    if max(scores) > AUTOCORRELATION_THRESHOLD + correction:
        values = series.points[scores.index(max(scores))]
        residuals = kernels.residuals(values, edges, workers.stop)
        period = seasonal_period(values, residuals, series.point_rows())
    if period is None and len(edges) - 2 >= MIN_CHANGES_FOR_WAVE:
        widest = series.points[series.points.var(axis=1).argmax()]
        period = wave_period(widest, edges, series.point_rows())
    return period


def _short_piece_edges(
    series: Series, diagnostics: list[Diagnostics], edges: list[int], correction: float
) -> list[int]:
    """Return the new edges of a significant piece that is too short to be a segment, if any."""
    scores = [stats.short_piece for stats in diagnostics]
    highest = max(scores)
    threshold = SHORT_PIECE_THRESHOLD + correction + 2 * math.log(len(edges) - 1)
    if highest <= threshold:
        return []
    column = scores.index(highest)
    stats = diagnostics[column]
    steps = sorted({int(stats.piece_start), int(stats.piece_end)} - set(edges))
    finer = sorted([*edges, *steps])
    # Autocorrelation phi inflates the variance of a mean by (1 + phi) / (1 - phi).
    phi = min(max(kernels.lag_one(series.points[column : column + 1], finer), 0), MAX_CORRELATION)
    if highest * (1 - phi) / (1 + phi) <= threshold:
        return []
    index = finer.index(steps[0])
    return steps if _is_sudden(series.points[column], *finer[index - 1 : index + 2]) else []


def _is_sudden(values: Floats, start: int, cut: int, end: int) -> bool:
    """Say whether the level moves at `cut` in a step, rather than along a slope."""
    before, after = values[start:cut], values[cut:end]
    near = after[:NEAR_ROWS].mean() - before[-NEAR_ROWS:].mean()
    return bool(abs(near) > SUDDEN_SHARE * abs(after.mean() - before.mean()))


def _too_close_notice(series: Series, position: int, edges: list[int], min_size: int) -> Notice:
    nearest = min(edges, key=lambda edge: abs(edge - position))
    what = {0: "the start", series.n: "the end"}.get(nearest, "a reported change")
    message = (
        f"The level moves at position {int(series.rows(position)):,}, too near {what} for "
        f"segments of {min_size:,} rows, so a change is misplaced or missed; a lower min_size= "
        "leaves room for it."
    )
    return Notice(Assumption.MIN_SIZE, message)
