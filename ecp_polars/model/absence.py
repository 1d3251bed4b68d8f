"""What a timeline leaves out of the test, and the caller must therefore hear of.

That is missing values, stretches without rows, short columns, and the spread within one time.
"""

from typing import TypedDict

from ecp_polars.runtime.notices import REPEATED_TIMES, SKIPPED_ROWS, Notice, Untested
from ecp_polars.series.preparation import filled_in


class Absence(TypedDict):
    """cython_ext/timeline/absence.pxi explains these. A count of 0 is nothing to tell."""

    times: int
    averaged: int
    absent: int
    absent_before: int
    missing: int
    sparse_from: int
    filled: int


def absences(absence: Absence) -> list[Notice]:
    """Tell of rows that were averaged, of a long gap, and of many missing values."""
    notices, times = [], absence["times"]
    if rows := absence["averaged"]:
        message = (
            f"The {rows:,} rows have only {times:,} different times, and only each time's mean was "
            "tested. To test their spread too, aggregate it for each time. If the table holds "
            "several series, name their key with by=."
        )
        notices.append(Notice(REPEATED_TIMES, message))
    if rows := absence["absent"]:
        message = (
            f"About {rows:,} rows are absent before row {absence['absent_before']:,}, judging by "
            "order_by, so that stretch was not tested. If no row means zero, add those rows, as "
            "DataFrame.upsample and fill_null do."
        )
        notices.append(Notice("absent rows", message))
    if values := absence["filled"]:
        notices.append(filled_in(values, times))
    if values := absence["missing"]:
        first = absence["sparse_from"]
        where = f" From row {first:,} on, a stretch has lost most of them." if first >= 0 else ""
        message = (
            f"{values:,} of a column's {times:,} values are missing, and were skipped.{where} "
            "Going missing is not reported as a change. To test that too, analyse the column's "
            "is_null()."
        )
        notices.append(Notice(SKIPPED_ROWS, message))
    return notices


def too_short(counts: list[int], fewest: int, *, averaged: bool) -> list[Notice]:
    """Say so if the series, or some of its columns, have too few values to be tested."""
    if min(counts) >= fewest:
        return []
    noun = "times" if averaged else "values"
    if max(counts) < fewest:
        message = (
            f"The series is too short to test, with {max(counts):,} of the {fewest:,} {noun} "
            "needed. Wait for more rows, or lower min_size=."
        )
        return [Notice(Untested.SHORT, message)]
    short = sum(count < fewest for count in counts)
    message = (
        f"Of {len(counts):,} columns, {short:,} had fewer than the "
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
