"""Describing an event as a row of a table of changes."""

from typing import Any

import numpy as np

from ecp_polars.frames.arguments.names import quoted
from ecp_polars.frames.raw.attribution import Attribution, attribute
from ecp_polars.frames.raw.buckets import Buckets, Measured
from ecp_polars.frames.raw.distributions import energy_parts
from ecp_polars.frames.raw.events import Event
from ecp_polars.frames.raw.measures import PATTERN, PERCENTILES, Measure, Statistic, format_slices
from ecp_polars.frames.raw.pooling import INTERVAL_DEVIANCE
from ecp_polars.frames.raw.search import BEND, STEP, Detection
from ecp_polars.frames.results.tables import COLUMN_SEPARATOR, SIDES

PLACE = ("position", "position_low", "position_high")
# A change of level usually comes with one of spread, as when all amounts rise by a tenth. So its
# part of the energy distance counts this many times.
LEVEL_PREFERENCE = 3
# Cells have no histograms, so these statistics are compared in place of those that need one.
CELL_STATISTICS = {Statistic.INTERQUARTILE_MEAN: Statistic.MEAN, Statistic.BAND: Statistic.SPREAD}


def described(buckets: Buckets, events: list[Event], gap: int) -> list[dict[str, Any]]:
    """Return the rows of a series' events, without their keys and times."""
    rows = [_describe(buckets, event, gap) for event in events]
    lengths = np.diff([0, *(row["position"] for row in rows), buckets.count]).tolist()
    return [row | {"n_before": lengths[k], "n_after": lengths[k + 1]} for k, row in enumerate(rows)]


def _describe(buckets: Buckets, event: Event, gap: int) -> dict[str, Any]:
    main, attribution = _main_detection(buckets, event), None
    if buckets.has_slices and main.measure.statistic != Statistic.VARIETY:
        main, attribution = _attributed(buckets, event, main)
    measure, measured, change = main.measure, main.measured, dict(main.change)
    if measure.statistic == Statistic.BAND:
        measure = _measure_of_shape(buckets, event, measure.column)
    elif measure.slices and attribution is not None:
        measure = measure._replace(slices=attribution.slices)
    if measure != main.measure or main.is_pooled:
        measured = buckets.measured(measure)
        event = event if measure == main.measure else _redated(event, measured, gap)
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
    if "spread" in by_kind:  # a tail alone moves the spread too, and may be dated better by that
        spread = by_kind["spread"]
        band = spread.measured._replace(measure=spread.measure._replace(statistic=Statistic.BAND))
        by_kind.setdefault("shape", spread._replace(measured=band))
    if len(by_kind) < 2:
        return first
    parts = _energy_parts(buckets, event, first.measure.column)
    return by_kind[max(by_kind, key=parts.__getitem__)]


def _energy_parts(buckets: Buckets, event: Event, column: str) -> dict[str, float]:
    before, after = map(buckets.histograms(column).pooled, event.sides)
    if not (len(before.values) and len(after.values)):
        return dict.fromkeys(["shape", "level", "spread"], 0)
    parts = energy_parts(before, after)
    return parts | {"level": LEVEL_PREFERENCE * parts["level"]}


def _attributed(
    buckets: Buckets, event: Event, main: Detection
) -> tuple[Detection, Attribution | None]:
    """Find the slices behind an event, and the detection that best describes what they did."""
    statistic = CELL_STATISTICS.get(main.measure.statistic, main.measure.statistic)
    found = attribute(buckets, main.measure._replace(statistic=statistic), event.sides)
    # A shift in a small slice changes the spread or the shape of the whole.
    levels = [each for each in event.detections if each.measure.statistic.kind == "level"]
    if statistic == Statistic.SPREAD and levels:
        mean = levels[0].measure._replace(statistic=Statistic.MEAN)
        shifted = attribute(buckets, mean, event.sides)
        if shifted is not None and (found is None or found.slices == shifted.slices):
            main, found = levels[0], shifted
    if main.measure.slices:
        found = found or Attribution(main.measure.slices, 1.0)
        wanted = main.measure._replace(slices=found.slices)
        main = next((each for each in event.detections if each.measure == wanted), main)
    return main, found


def _measure_of_shape(buckets: Buckets, event: Event, column: str) -> Measure:
    """Choose the measure that describes a change in a band.

    That is the percentile that moved furthest, of those that moved clearly beyond their noise. But
    a band may also be the first to show a change of level or spread.
    """
    parts = _energy_parts(buckets, event, column)
    if (kind := max(parts, key=parts.__getitem__)) != "shape":
        return Measure(column, Statistic.MEAN if kind == "level" else Statistic.SPREAD)
    measures = [Measure(column, statistic) for statistic in PERCENTILES]
    moves, scatters = np.zeros((2, len(measures)))
    for index, measure in enumerate(measures):
        values = buckets.measured(measure).values
        sides = [side[np.isfinite(side)] for side in (values[each] for each in event.sides)]
        if all(map(len, sides)):
            moves[index] = abs(np.median(sides[1]) - np.median(sides[0]))
            scatters[index] = np.mean([np.abs(side - np.median(side)).mean() for side in sides])
    if not moves.any():  # as with a few distinct values
        return Measure(column, Statistic.SPREAD)
    is_clear = moves > 2 * scatters
    return measures[
        np.argmax(moves * is_clear if is_clear.any() else moves / (scatters + (moves == 0)))
    ]


def _redated(event: Event, measured: Measured, gap: int) -> Event:
    """Move an event a little, if least squares on a measure that was not searched rules it out."""
    anchor, (before, after) = event.anchor, event.sides
    # The next event may move too, so neither goes halfway.
    first = max(anchor.position - 2 * gap, (event.start + anchor.position + gap) // 2 + 1)
    last = min(anchor.position + 2 * gap, (event.end + anchor.position - gap) // 2 - 1)
    weights = measured.weights * np.isfinite(measured.values)
    totals = np.nan_to_num(measured.values) * weights

    def explained(cut: int) -> float:
        sides = slice(before.start, cut), slice(cut, after.stop)
        return float(sum(totals[side].sum() ** 2 / (weights[side].sum() or 1) for side in sides))

    best = max([anchor.position, *range(first, last + 1)], key=explained)
    both = slice(before.start, after.stop)
    scatter = totals[both] @ np.nan_to_num(measured.values[both]) - explained(best)
    variance = scatter / max(int(np.count_nonzero(weights[both])) - 2, 1)
    if not explained(best) - explained(anchor.position) > INTERVAL_DEVIANCE * variance:
        return event
    low, high = min(best, anchor.change["position_low"]), max(best, anchor.change["position_high"])
    place = dict(zip(PLACE, (best, low, high), strict=True))
    return event._replace(anchor=anchor._replace(change=anchor.change | place))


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
    """Return the mean and the SD of a measure in the segment on each side."""
    moments, cut = dict[str, Any](), event.anchor.position
    segments = measured.values[event.start : cut], measured.values[cut : event.end]
    for side, values in zip(SIDES, segments, strict=True):
        known = values[np.isfinite(values)]
        moments[f"mean_{side}"] = known.mean() if len(known) else None
        moments[f"std_{side}"] = known.std(ddof=1) if len(known) > 1 else None
    return moments
