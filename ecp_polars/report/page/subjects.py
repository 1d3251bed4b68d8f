"""What is charted for a change: what its sentence is about, and then what moved with it."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ecp_polars.frames.arguments.names import quoted, require_column
from ecp_polars.frames.raw.description import CELL_STATISTICS
from ecp_polars.frames.raw.events import WINDOW
from ecp_polars.frames.raw.measures import (
    PERCENTILES,
    VOLUME,
    Measure,
    Statistic,
    format_slices,
    parse_slices,
)
from ecp_polars.report import wording
from ecp_polars.report.page.items import Item
from ecp_polars.report.traces import SeriesTraces, Trace
from ecp_polars.series.arrays import Floats

MAX_SUBJECTS = 6  # charts for one change, whose buttons then fit on a line or two
OTHER_ROWS = "all other rows"
MIN_CORRELATED_ROWS = 3  # any two rows are perfectly correlated


class Subject(NamedTuple):
    """One chart of a change."""

    trace: Trace
    is_part: bool = False  # whether it is a slice or a category, and so is listed with its numbers


class Subjects:
    """Finds the subjects of one series' changes. Each trace is made once."""

    def __init__(self, series: SeriesTraces, bucket: str) -> None:
        self._series, self._bucket, self._traces = series, bucket, dict[object, Trace]()

    def of(self, item: Item) -> list[Subject]:
        """Return the subjects of a change, the main one first."""
        is_raw = self._series.panel.summaries is not None
        subjects = self._of_buckets(item.change) if is_raw else self._of_rows(item.change)
        return list(islice(subjects, MAX_SUBJECTS))

    def rows_per_bucket(self, item: Item) -> float:
        """Count the raw rows in a change's group and slices, on the side that has more."""
        assert item.row is not None
        volumes = self._series.buckets.measured(VOLUME._replace(slices=item.slices)).values
        cut, counts = item.row - self._series.start, np.nan_to_num(volumes)
        sides = counts[max(cut - WINDOW, 0) : cut], counts[cut : cut + WINDOW]
        return float(max(side.mean() for side in sides))

    def _of_rows(self, change: wording.ChangeRow) -> Iterator[Subject]:
        panel, group = self._series.panel, self._series.group
        column, categories = change["change_column"], wording.moved_categories(change)
        require_column(panel.columns, column, "The table of changes")
        indicators = {
            quoted(panel.expanded.categories[variable][group]): variable
            for variable in panel.columns[column]
            if variable in panel.expanded.categories
        }
        moved = [indicators[category] for category in categories if category in indicators]
        yield from (Subject(self._variable(variable), is_part=True) for variable in moved)
        if not moved:
            yield Subject(self._variable(panel.columns[column][0]))
        for name in dict.fromkeys([change["change_partner"], *wording.other_columns(change)]):
            if name in panel.columns and panel.columns[name][0] in self._series.variables:
                yield Subject(self._variable(panel.columns[name][0]))

    def _of_buckets(self, change: wording.ChangeRow) -> Iterator[Subject]:
        buckets, main = self._series.buckets, Measure.of(change)
        require_column(buckets.series, main.series, "The table of changes")
        is_category = main.statistic == Statistic.SHARE
        yield Subject(self._measure(main), is_part=is_category or bool(main.slices))

        slices = parse_slices(change["change_slice"]) if change.get("change_slice") else ()
        if slices and buckets.has_slices:
            statistic = Statistic.BAND if main.statistic in PERCENTILES else main.statistic
            inside = main._replace(statistic=CELL_STATISTICS.get(statistic, statistic))
            others = self._measure(inside._replace(slices=slices), is_complement=True)
            for each in slices[: MAX_SUBJECTS - 2]:
                if (each,) != main.slices:
                    yield Subject(self._measure(inside._replace(slices=(each,))), is_part=True)
            yield Subject(others, is_part=True)
        if is_category and not main.slices:
            labels = {quoted(label): label for label in buckets.categories(main.column).labels}
            for category in wording.moved_categories(change):
                if category in labels and labels[category] != main.category:
                    measure = main._replace(category=labels[category])
                    yield Subject(self._measure(measure), is_part=True)

    def _variable(self, variable: int) -> Trace:
        if variable not in self._traces:
            self._traces[variable] = self._series.of_variable(variable)
        return self._traces[variable]

    def _measure(self, measure: Measure, *, is_complement: bool = False) -> Trace:
        """Return the trace of a measure or, if `is_complement`, of the rows outside its slices."""
        if (key := (measure, is_complement)) not in self._traces:
            measured, name = (
                self._series.buckets.measured(measure),
                wording.measure_name(measure, self._bucket),
            )
            if is_complement and measured.others is not None:
                measured = measured._replace(values=measured.others, rows=None)
            if measure.slices:
                where = f"where {format_slices(measure.slices)}"
                name += f" in {OTHER_ROWS}" if is_complement else f" {where}"
            self._traces[key] = self._series.of_measure(name.removeprefix("the "), measured)
        return self._traces[key]


def moved_parts(item: Item, subjects: list[Subject], *, is_raw: bool) -> list[tuple[str, str, str]]:
    """Return the name of each slice or category, with its average before and after a change."""
    assert item.row is not None
    if item.change["change_kind"] == "dependence" and len(subjects) > 1:
        return _correlation(subjects[0].trace, subjects[1].trace, item.row)
    parts = []
    for trace in (subject.trace for subject in subjects if subject.is_part):
        sides = _sides(trace, item.row, WINDOW if is_raw else len(trace.rows))
        if all(side.start < side.stop for side in sides):
            means = [float(np.average(trace.values[s], weights=trace.weights[s])) for s in sides]
            write = wording.format_shares if trace.is_share else wording.distinct_numbers
            parts.append((trace.name, *write(means[0], means[1])))
    return parts


def _sides(trace: Trace, row: int, most: int) -> tuple[slice, slice]:
    """Select up to `most` points on each side of a change, as far as the neighbouring changes."""
    cuts = [0, *trace.rows.searchsorted(trace.changes).tolist(), len(trace.rows)]
    index = int(trace.changes.searchsorted(row))
    start, cut, end = cuts[index : index + 3]
    return slice(max(start, cut - most), cut), slice(cut, min(end, cut + most))


def _correlation(first: Trace, second: Trace, row: int) -> list[tuple[str, str, str]]:
    """Return the correlation of two traces' residuals before and after a change."""

    def residuals(trace: Trace, rows: np.ndarray) -> Floats:
        points = trace.rows.searchsorted(rows)
        return np.asarray(trace.values[points] - trace.fit.expected[points])

    texts = []
    for side in _sides(first, row, len(first.rows)):
        rows = np.intersect1d(first.rows[side], second.rows)
        if len(rows) < MIN_CORRELATED_ROWS:
            return []
        with np.errstate(all="ignore"):
            correlation = np.corrcoef(residuals(first, rows), residuals(second, rows))[0, 1]
        if not np.isfinite(correlation):
            return []
        texts.append(f"{round(correlation, 2) + 0.0:.2f}")
    return [(f"correlation of {first.name} and {second.name}", texts[0], texts[1])]
