"""Merging the detections of one series into changes, and describing each as a row of a table.

One change usually shows in several measures: if a category grows, then the others shrink.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ecp_polars.frames.arguments.names import quoted
from ecp_polars.frames.raw.attribution import WINDOW, Attribution, Comparison
from ecp_polars.frames.raw.buckets import Buckets, Measured
from ecp_polars.frames.raw.distributions import energy_parts
from ecp_polars.frames.raw.measures import (
    PATTERN,
    PERCENTILES,
    Measure,
    Statistic,
    format_slices,
)
from ecp_polars.frames.raw.search import BEND, STEP, Detection, weights_of
from ecp_polars.frames.results.mix import arcsine_move
from ecp_polars.frames.results.tables import COLUMN_SEPARATOR, SIDES

PLACE = ("position", "position_low", "position_high")
# A change of level usually comes with one of spread, as when all amounts rise by a tenth. So its
# part of the energy distance counts this many times.
LEVEL_PREFERENCE = 3
# Cells have no histograms, so these statistics are compared in place of those that need one.
CELL_STATISTICS = {Statistic.INTERQUARTILE_MEAN: Statistic.MEAN, Statistic.BAND: Statistic.SPREAD}


def changes_of(buckets: Buckets, detections: list[Detection], gap: int) -> Iterator[dict[str, Any]]:
    """Yield a series' changes in order. Any two are at least `gap` buckets apart."""
    events = sorted(_merged(detections, gap), key=lambda event: event[0].change["position"])
    edges = [0, *(event[0].change["position"] for event in events), buckets.count]
    for index, event in enumerate(events):
        yield _described(buckets, event, (edges[index], edges[index + 1], edges[index + 2]))


def _merged(detections: list[Detection], gap: int) -> list[list[Detection]]:
    """Group the detections that lie together. The first of each group is the most precise."""
    events = list[list[Detection]]()

    def precedence(detection: Detection) -> tuple[Any, ...]:
        change = detection.change
        is_sliced = bool(detection.measured.measure.slices)
        return change["change_kind"] != STEP, _width(detection), is_sliced, -change["effect_size"]

    def distance(event: list[Detection]) -> int:
        return abs(int(event[0].change["position"] - position))

    for detection in sorted(detections, key=precedence):
        position = detection.change["position"]
        nearest = min(events, key=distance, default=None)
        # The interval is widened, or two estimates of one change would often both be reported.
        reach = gap + 2 * _width(detection)
        if nearest is None or distance(nearest) > reach:
            events.append([detection])
        elif distance(nearest) < gap or all(d.measured is not detection.measured for d in nearest):
            nearest.append(detection)
        else:  # one measure has two changes here, such as the ends of a brief outage
            events.append([detection])
    return events


def _width(detection: Detection) -> int:
    return int(detection.change["position_high"] - detection.change["position_low"])


def _described(
    buckets: Buckets, event: list[Detection], edges: tuple[int, int, int]
) -> dict[str, Any]:
    start, cut, end = edges
    sides = slice(max(start, cut - WINDOW), cut), slice(cut, min(end, cut + WINDOW))
    overall = [detection for detection in event if not detection.measured.measure.slices]
    main = _main_detection(buckets, overall or event, sides)
    main, attribution = (
        _attributed(buckets, main, event, edges) if buckets.has_slices else (main, None)
    )
    measured, change = main.measured, dict(main.change)
    measure = measured.measure
    if measure.statistic == Statistic.BAND:
        measure = _percentile_that_moved_most(buckets, measure.column, sides)
    elif measure.slices and attribution is not None:
        measure = measure._replace(slices=attribution.slices)
    if measure != measured.measure:  # the fit is then of another measure
        measured = buckets.measured(measure)
        change |= _levels_of(measured, sides) | {"change_kind": STEP}
    elif main.is_pooled:
        change |= _levels_of(measured, sides)

    fitted_kind = change["change_kind"]
    change |= {name: event[0].change[name] for name in PLACE} | _moments(measured, edges)
    if measure.statistic == Statistic.SPREAD:
        change |= {f"fit_spread_{side}": change[f"fit_level_{side}"] for side in SIDES}
    moved = [measure.category, *(d.measured.measure.category for d in sorted(overall, key=_news))]
    categories = [quoted(category) for category in dict.fromkeys(moved) if category is not None]
    return change | {
        "p_value": min(detection.change["p_value"] for detection in event),
        "change_column": measure.column,
        "change_kind": BEND if fitted_kind == BEND else measure.statistic.kind,
        "changed_columns": measure.column,
        "change_measure": measure.name + ("" if fitted_kind in (STEP, BEND) else PATTERN),
        "change_category": measure.category,
        "changed_categories": COLUMN_SEPARATOR.join(categories) or None,
        "change_slice": attribution and format_slices(attribution.slices),
        "change_slice_share": attribution and attribution.share,
    }


def _news(detection: Detection) -> tuple[Any, ...]:
    """Order detections by how well they tell a change: those in all rows, steps, then by size."""
    change, statistic = detection.change, detection.measured.measure.statistic
    size = change["effect_size"]
    if statistic == Statistic.SHARE:
        size = arcsine_move(change["fit_level_before"], change["fit_level_after"])
    is_sliced = bool(detection.measured.measure.slices)
    is_coarse = detection.measured.stride > 1
    return (
        is_sliced,
        change["change_kind"] != STEP,
        is_coarse,
        list(Statistic).index(statistic),
        -size,
    )


def _main_detection(
    buckets: Buckets, detections: list[Detection], sides: tuple[slice, slice]
) -> Detection:
    """Choose the detection that describes a change. For a number, the energy distance decides."""
    detections = sorted(detections, key=_news)
    first = detections[0]
    by_kind: dict[str, Detection] = {d.measured.measure.statistic.kind: d for d in detections[::-1]}
    if len(by_kind) == 1 or first.measured.measure.slices:
        return first
    before, after = map(buckets.histograms(first.measured.measure.column).pooled, sides)
    if not (len(before.values) and len(after.values)):
        return first
    parts = energy_parts(before, after)
    parts["level"] *= LEVEL_PREFERENCE
    return by_kind[max(by_kind, key=parts.__getitem__)]


def _attributed(
    buckets: Buckets, main: Detection, event: list[Detection], edges: tuple[int, int, int]
) -> tuple[Detection, Attribution | None]:
    """Find the slices behind a change, and the detection that best describes what they did."""
    detected = main.measured.measure

    def attribution(statistic: Statistic) -> Attribution | None:
        measure = Measure(detected.column, statistic, detected.category)
        return Comparison(buckets, measure, edges).attribution(detected.slices)

    statistic = CELL_STATISTICS.get(detected.statistic, detected.statistic)
    found = None if statistic == Statistic.VARIETY else attribution(statistic)
    # A shift in a small slice changes the spread or the shape of the whole.
    levels = [each for each in event if each.measured.measure.statistic.kind == "level"]
    shifted = attribution(Statistic.MEAN) if statistic == Statistic.SPREAD and levels else None
    if shifted is not None and (found is None or found.slices == shifted.slices):
        main, found = min(levels, key=_news), shifted
    if found is not None and main.measured.measure.slices:
        wanted = main.measured.measure._replace(slices=found.slices)
        main = next((each for each in event if each.measured.measure == wanted), main)
    return main, found


def _percentile_that_moved_most(
    buckets: Buckets, column: str, sides: tuple[slice, slice]
) -> Measure:
    before, after = map(buckets.histograms(column).pooled, sides)
    moves = {
        name: abs(after.quantile(q) - before.quantile(q)).item() for name, q in PERCENTILES.items()
    }
    return Measure(column, max(moves, key=moves.__getitem__))


def _levels_of(measured: Measured, sides: tuple[slice, slice]) -> dict[str, Any]:
    """Describe a step by the weighted means of the buckets beside it."""
    weights = weights_of(measured) * np.isfinite(measured.values)
    totals = np.nan_to_num(measured.values) * weights
    before, after = (totals[s].sum() / (weights[s].sum() or np.nan) for s in sides)
    return {
        "fit_level_before": before,
        "fit_level_after": after,
        "percent_change": 100 * (after - before) / abs(before) if before else None,
        "change_direction": "up" if after > before else "down",
        **{f"fit_{name}_{side}": None for name in ("spread", "slope") for side in SIDES},
    }


def _moments(measured: Measured, edges: tuple[int, int, int]) -> dict[str, Any]:
    """Return the buckets on each side of a change, and the mean and SD of the measure in them."""
    moments: dict[str, Any] = {}
    for side, values in zip(SIDES, np.split(measured.values, edges)[1:3], strict=True):
        known = values[np.isfinite(values)]
        moments[f"n_{side}"] = len(values)
        moments[f"mean_{side}"] = known.mean() if len(known) else None
        moments[f"std_{side}"] = known.std(ddof=1) if len(known) > 1 else None
    return moments
