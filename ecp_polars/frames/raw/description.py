"""Describing an event as a row of a table of changes."""

from typing import Any

import numpy as np

from ecp_polars.frames.arguments.names import quoted
from ecp_polars.frames.raw.attribution import Attribution, attribute
from ecp_polars.frames.raw.buckets import Buckets, Measured
from ecp_polars.frames.raw.distributions import energy_parts
from ecp_polars.frames.raw.events import Event
from ecp_polars.frames.raw.measures import PATTERN, PERCENTILES, Measure, Statistic, format_slices
from ecp_polars.frames.raw.search import BEND, STEP, Detection
from ecp_polars.frames.results.tables import COLUMN_SEPARATOR, SIDES

PLACE = ("position", "position_low", "position_high")
# A change of level usually comes with one of spread, as when all amounts rise by a tenth. So its
# part of the energy distance counts this many times.
LEVEL_PREFERENCE = 3
# Cells have no histograms, so these statistics are compared in place of those that need one.
CELL_STATISTICS = {Statistic.INTERQUARTILE_MEAN: Statistic.MEAN, Statistic.BAND: Statistic.SPREAD}


def describe(buckets: Buckets, event: Event) -> dict[str, Any]:
    """Return an event's row, without its keys and times."""
    main, attribution = _main_detection(buckets, event), None
    if buckets.has_slices and main.measure.statistic != Statistic.VARIETY:
        main, attribution = _attributed(buckets, event, main)
    measure, measured, change = main.measure, main.measured, dict(main.change)
    if measure.statistic == Statistic.BAND:
        measure = _percentile_that_moved_most(buckets, event, measure.column)
    elif measure.slices and attribution is not None:
        measure = measure._replace(slices=attribution.slices)
    if measure != main.measure or main.is_pooled:
        measured = buckets.measured(measure)
        pooled = _pooled_step(measured, event)
        # A few buckets, such as a weekend's, can pool to the wrong side of a step.
        is_contrary = pooled["change_direction"] != change["change_direction"]
        if not (is_contrary and measure == main.measure and measure.slices):
            change |= pooled
    if measure.statistic == Statistic.SPREAD:
        change |= {f"fit_spread_{side}": change[f"fit_level_{side}"] for side in SIDES}

    fitted_kind, overall = (
        change["change_kind"],
        [d for d in event.detections if not d.measure.slices],
    )
    moved = dict.fromkeys([measure.category, *(each.measure.category for each in overall)])
    categories = [quoted(category) for category in moved if category is not None]
    return change | {
        **{name: event.anchor.change[name] for name in PLACE},
        **_moments(measured, event),
        "p_value": min(detection.change["p_value"] for detection in event.detections),
        "change_column": measure.column,
        "change_kind": BEND if fitted_kind == BEND else measure.statistic.kind,
        "changed_columns": measure.column,
        "change_measure": measure.name + ("" if fitted_kind in (STEP, BEND) else PATTERN),
        "change_category": measure.category,
        "changed_categories": COLUMN_SEPARATOR.join(categories) or None,
        "change_slice": attribution and format_slices(attribution.slices),
        "change_slice_share": attribution and attribution.share,
    }


def _main_detection(buckets: Buckets, event: Event) -> Detection:
    """Choose the detection that describes an event. For a number, the energy distance decides."""
    first, by_kind = event.detections[0], dict[str, Detection]()
    for detection in event.detections:
        if not detection.measure.slices:
            by_kind.setdefault(detection.measure.statistic.kind, detection)
    if len(by_kind) < 2:
        return first
    before, after = map(buckets.histograms(first.measure.column).pooled, event.sides)
    if not (len(before.values) and len(after.values)):
        return first
    parts = energy_parts(before, after)
    parts["level"] *= LEVEL_PREFERENCE
    return by_kind[max(by_kind, key=parts.__getitem__)]


def _attributed(
    buckets: Buckets, event: Event, main: Detection
) -> tuple[Detection, Attribution | None]:
    """Find the slices behind an event, and the detection that best describes what they did."""
    statistic = CELL_STATISTICS.get(main.measure.statistic, main.measure.statistic)
    found = attribute(buckets, main.measure._replace(statistic=statistic), event.sides)
    # A shift in a small slice changes the spread or the shape of the whole.
    levels = [each for each in event.detections if each.measure.statistic.kind == "level"]
    if statistic == Statistic.SPREAD and levels:
        shifted = attribute(buckets, main.measure._replace(statistic=Statistic.MEAN), event.sides)
        if shifted is not None and (found is None or found.slices == shifted.slices):
            main, found = levels[0], shifted
    if found is not None and main.measure.slices:
        wanted = main.measure._replace(slices=found.slices)
        main = next((each for each in event.detections if each.measure == wanted), main)
    return main, found


def _percentile_that_moved_most(buckets: Buckets, event: Event, column: str) -> Measure:
    before, after = map(buckets.histograms(column).pooled, event.sides)
    moves = {s: abs(after.quantile(q) - before.quantile(q)).item() for s, q in PERCENTILES.items()}
    return Measure(column, max(moves, key=moves.__getitem__))


def _pooled_step(measured: Measured, event: Event) -> dict[str, Any]:
    """Describe a step by the weighted means of the buckets beside it, in place of a fit."""
    weights = measured.weights * np.isfinite(measured.values)
    totals = np.nan_to_num(measured.values) * weights
    before, after = (totals[side].sum() / (weights[side].sum() or np.nan) for side in event.sides)
    return {
        "change_kind": STEP,
        "change_direction": "up" if after > before else "down",
        "percent_change": 100 * (after - before) / abs(before) if before else None,
        "fit_level_before": before,
        "fit_level_after": after,
        **{f"fit_{name}_{side}": None for name in ("spread", "slope") for side in SIDES},
    }


def _moments(measured: Measured, event: Event) -> dict[str, Any]:
    """Return the buckets in the segment on each side, and the mean and SD of a measure in them."""
    moments, cut = dict[str, Any](), event.anchor.position
    segments = measured.values[event.start : cut], measured.values[cut : event.end]
    for side, values in zip(SIDES, segments, strict=True):
        known = values[np.isfinite(values)]
        moments[f"n_{side}"] = len(values)
        moments[f"mean_{side}"] = known.mean() if len(known) else None
        moments[f"std_{side}"] = known.std(ddof=1) if len(known) > 1 else None
    return moments
