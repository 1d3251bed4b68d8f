"""What a timeline leaves out of the test, and the caller must therefore hear of.

That is missing values, stretches without rows, short columns, and the spread within one time.
"""

import numpy as np

from ecp_polars.runtime.notices import REPEATED_TIMES, SKIPPED_ROWS, Notice, Untested
from ecp_polars.series.arrays import Flags, Floats, Integers
from ecp_polars.series.preparation import are_many

STRETCH = 30  # times; by chance, half of so many are hardly ever missing if a tenth of all are
HABITUAL_GAPS = 5  # so many gaps of one length are a schedule, such as nights or weekends
UNUSUAL_GAP = 5  # times the longest habitual one; a long weekend is not that long


def missing_values(absent: Flags, rows: Integers) -> list[Notice]:
    """Tell of a column that lacks a tenth of its values, or most of those in some stretch.

    `absent` has shape (d, n), and `rows` has the caller's row at each of the n times.
    """
    absent = absent[~absent.all(axis=1)]  # a column without values is said to be untested
    if not absent.any():
        return []
    totals = np.pad(absent.cumsum(axis=1), [(0, 0), (1, 0)])
    are_sparse = 2 * (totals[:, STRETCH:] - totals[:, :-STRETCH]) > STRETCH
    is_told = are_many(totals[:, -1], len(rows)) | are_sparse.any(axis=1)
    if not is_told.any():
        return []
    column = int((totals[:, -1] * is_told).argmax())
    where = ""
    if are_sparse[column].any():
        start = int(are_sparse[column].argmax())
        first = start + int(absent[column, start:].argmax())
        where = f" From row {rows[first]:,} on, a stretch has lost most of them."
    message = (
        f"{totals[column, -1]:,} of a column's {len(rows):,} values are missing, and were "
        f"skipped.{where} Going missing is not reported as a change. To test that too, analyse "
        "the column's is_null()."
    )
    return [Notice(SKIPPED_ROWS, message)]


def missing_rows(ticks: Floats, rows: Integers) -> list[Notice]:
    """Tell of a stretch without rows that is far longer than the series' habitual gaps."""
    gaps = np.diff(ticks)
    if len(gaps) <= HABITUAL_GAPS or gaps.max() <= UNUSUAL_GAP:
        return []
    habitual = np.partition(gaps, -HABITUAL_GAPS)[-HABITUAL_GAPS]
    if gaps.max() <= UNUSUAL_GAP * habitual:
        return []
    message = (
        f"About {round(gaps.max()) - 1:,} rows are absent before row {rows[gaps.argmax() + 1]:,}, "
        "judging by order_by, so that stretch was not tested. If no row means zero, add those "
        "rows, as DataFrame.upsample and fill_null do."
    )
    return [Notice("absent rows", message)]


def averaged_rows(length: int, times: int) -> list[Notice]:
    """Tell that only means are tested, if there are two rows or more to a time."""
    if length < 2 * times or not times:
        return []
    message = (
        f"The {length:,} rows have only {times:,} different times, and only each time's mean was "
        "tested. To test their spread too, aggregate it for each time. If the table holds several "
        "series, name their key with by=."
    )
    return [Notice(REPEATED_TIMES, message)]


def too_short(columns: Floats, fewest: int, *, averaged: bool) -> list[Notice]:
    """Say so if the series, or some of its columns, have too few values to be tested."""
    counts = np.count_nonzero(~np.isnan(columns), axis=1)
    if counts.min() >= fewest:
        return []
    noun = "times" if averaged else "values"
    if counts.max() < fewest:
        message = (
            f"The series is too short to test, with {counts.max():,} of the {fewest:,} {noun} "
            "needed. Wait for more rows, or lower min_size=."
        )
        return [Notice(Untested.SHORT, message)]
    message = (
        f"Of {len(counts):,} columns, {np.count_nonzero(counts < fewest):,} had fewer than the "
        f"{fewest:,} {noun} needed, and went untested. Leave out such columns."
    )
    return [Notice("short columns", message)]


def unseen_season(season: object) -> Notice:
    """Tell that the caller's season was not used."""
    message = (
        f"The rows do not span season={season!r} twice, with two rows or more to a cycle, so no "
        "pattern is taken out. Leave out season= to have it learnt."
    )
    return Notice("season", message)
