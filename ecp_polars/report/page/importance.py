"""How much a change matters: by its size against the series' values, and by how long it lasted.

A size in standard deviations would put first a steady series that went from 17 to 16.
"""

import math
from typing import NamedTuple

from ecp_polars._kernels import kernels
from ecp_polars.frames.arguments.durations import SECONDS_PER_DAY
from ecp_polars.frames.raw.measures import Measure
from ecp_polars.report.page.items import Extent, Item
from ecp_polars.report.wording import ChangeRow, sides_of

MILLISECONDS_PER_DAY = 1000 * SECONDS_PER_DAY


class Weight(NamedTuple):
    """What the list can be sorted by."""

    importance: float
    size: float  # from 0 to 1: the difference, as a share of the larger of the two sides
    difference: float  # in the column's units
    duration: float  # on the axis


def weight_of(item: Item, extent: Extent) -> Weight:
    """Weigh a change by its size times the square root of its duration.

    With the root, three days of an outage count for more than years of a 2% shift. Raw rows also
    tell how large a part of the table changed, which counts as the duration does.
    """
    end = item.until if item.undone_by is None else item.undone_by.time
    duration, most = max(end - item.time, extent.row_spacing) or 1, math.inf
    if item.undoes is not None:  # A recovery matters as much as what it ends, at the most.
        undone = weight_of(item.undoes, extent)
        duration, most = min(duration, undone.duration), undone.importance
    size, difference = _size(item.change, duration, extent)
    importance = size * math.sqrt(duration * item.share_of_rows)
    return Weight(min(importance, most), size, difference, duration)


def is_share(change: ChangeRow) -> bool:
    """Say whether a change's levels are shares of the rows."""
    if change.get("change_measure") is not None:
        return Measure.of(change).statistic.is_share
    return change.get("change_category") is not None


def _size(change: ChangeRow, duration: float, extent: Extent) -> tuple[float, float]:
    """Return a change's size from 0 to 1, and its difference in the column's units."""
    levels, spreads = sides_of(change, "level") or (0, 0), sides_of(change, "spread") or (0, 0)
    kind, is_raw = change["change_kind"], change.get("change_measure") is not None
    if kind == "trend":
        # This is the mean gap that opens between the new line and the old one. The old line is
        # carried on for no longer than it had lasted.
        if change.get("n_before") and extent.row_spacing:
            duration = min(duration, change["n_before"] * extent.row_spacing)
        bend = (change.get("fit_slope_after") or 0) - (change.get("fit_slope_before") or 0)
        gap = bend * _in_slope_units(duration, change.get("fit_slope_per"), extent) / 2
        difference, levels = abs(gap), (levels[1], levels[1] - gap)
    elif kind in ("level", "mix") or is_raw:
        difference = abs(levels[1] - levels[0])
    elif kind == "spread":
        difference = abs(spreads[1] - spreads[0])
    else:  # A shape or a correlation has no units, so its effect size is given those of the noise.
        difference = min(change["effect_size"], 1) * max(spreads)
    # The spread keeps a series that hovers about zero from counting every move as a large one.
    scale = 1 if is_share(change) else max(map(abs, levels)) + max(spreads)
    if not (math.isfinite(difference) and scale > 0):
        return float(difference > 0), 0
    return min(difference / scale, 1), difference


def _in_slope_units(duration: float, unit: str | None, extent: Extent) -> float:
    if unit in kernels.DAYS and extent.kind == "date":
        return duration / MILLISECONDS_PER_DAY / kernels.DAYS[unit]
    return duration / (extent.row_spacing or 1)
