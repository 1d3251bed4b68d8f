"""The changes that the model of one column shows by itself."""

from ecp_polars.methods.auto.bends import Outline, turns, zone
from ecp_polars.methods.auto.marks import Mark, Place
from ecp_polars.methods.auto.prominence import least_step
from ecp_polars.methods.auto.steps import confirm, jump_at, place_step, steps_among
from ecp_polars.methods.auto.testing import Tester
from ecp_polars.series.model.column import Column
from ecp_polars.series.model.trend import surcharge

BENDS_SHARE = 0.5  # of the level; a fit seldom uses its own on a series that wanders


def own_marks(column: Column, tester: Tester) -> list[Mark]:
    """Return the changes of a column's model in order, and leave its fit with those that hold."""
    marks = _of_trend(column, tester)
    dearer = surcharge(tester.level)
    for row, low, high, margin in column.swings:
        # A step that scales the pattern too, as an outage does, is one change.
        reach = max(cycle.period for cycle in column.cycles)
        if margin > dearer and all(abs(column.row(mark.point) - row) > reach for mark in marks):
            p_value = tester.bound(margin - dearer)
            marks.append(Place(row, low, high).mark(column.points, p_value, "swing", column.index))
    return sorted(marks)


def _of_trend(column: Column, tester: Tester) -> list[Mark]:
    trend, floor = column.trend, tester.options.effect_floor
    p_values = confirm(trend, tester)
    if not p_values and not trend.wanders:
        return []
    marks, sizes, on_ramps = _steps(column, p_values, floor)
    fitted = dict(zip(trend.fit.edges[1:-1], p_values, strict=True))
    if on_ramps.union(marks).issuperset(fitted) and not trend.wanders:
        return list(marks.values())

    outline = Outline(column, tester.workers)
    drawn = outline.edges(sizes)
    steps = outline.visible(sizes, drawn, floor)
    if steps != sizes:
        drawn = outline.edges(steps)
    # Small stairs may be part of a bend, but a long wander has small jumps anywhere.
    spent = sizes if trend.wanders else steps
    fitted = {row: p_value for row, p_value in fitted.items() if row not in spent}
    held = _held(column, drawn, set(steps) | (on_ramps - set(marks)), fitted, tester)
    for index, cut in enumerate(drawn):
        if cut in held:
            marks[cut] = _bend(column, outline, drawn[index - 1 : index + 2], held[cut])
    return [marks[cut] for cut in [*steps, *held]]


def _steps(
    column: Column, p_values: list[float], floor: float
) -> tuple[dict[int, Mark], dict[int, float], set[int]]:
    """Move the fit's steps to their best rows.

    Returns their marks and sizes by row, and the rows on or beside those that take several.
    """
    trend, least = column.trend, least_step(column, floor)
    edges = list(trend.fit.edges)
    jumps = [jump_at(trend, *edges[i : i + 3]) for i in range(len(p_values))]
    marks, sizes, on_ramps = {}, {}, set[int]()
    for first, last in steps_among(trend, jumps):
        if first == last:
            place = place_step(trend, *edges[first - 1 : first + 2])
            edges[first], size = place.row, jumps[first - 1].size
        else:
            place = Place(trend.halfway(edges[first], edges[last]), edges[first], edges[last])
            size = jumps[last - 1].level + jumps[last - 1].size - jumps[first - 1].level
            # The outline would bend at its ends, or as near to them as min_size allows.
            on_ramps.update(range(edges[first] - trend.min_size, edges[last] + trend.min_size + 1))
        if abs(size) >= least:
            p_value, sizes[place.row] = min(p_values[first - 1 : last]), size
            marks[place.row] = place.mark(column.points, p_value, "step", column.index)
    trend.fit = trend.fit._replace(edges=edges)
    return marks, sizes, on_ramps


def _held(
    column: Column, drawn: list[int], steps: set[int], fitted: dict[int, float], tester: Tester
) -> dict[int, float]:
    """Return the p-value of each of the outline's bends that the fit or a test bears out."""
    zones = {
        cut: zone(start, cut, end)
        for start, cut, end in zip(drawn, drawn[1:], drawn[2:], strict=False)
        if cut not in steps
    }

    def borne_out(changes: dict[int, float]) -> dict[int, float]:
        near = {
            cut: [p_value for row, p_value in changes.items() if first <= row <= last]
            for cut, (first, last) in zones.items()
        }
        return {cut: min(p_values) for cut, p_values in near.items() if p_values}

    held = borne_out(fitted)
    if others := [own for cut, own in zones.items() if cut not in held]:
        return borne_out(turns(column.trend, others, tester.with_share(BENDS_SHARE))) | held
    return held


def _bend(column: Column, outline: Outline, edges: list[int], p_value: float) -> Mark:
    """Mark a break of the outline. A brief ramp between two levels is a step to the eye."""
    jump, lead = outline.turn(*edges)
    place: Place = outline.place(*edges)
    if abs(jump) > abs(lead):
        return place.moved(edges[1]).mark(column.points, p_value, "step", column.index)
    return place.mark(column.points, p_value, "bend", column.index)
