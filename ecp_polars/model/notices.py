"""Notices about data that the method "auto" did not test.

These are missing values, long gaps, short columns, and the spread of rows that share a time.
"""

from typing import TypedDict

from ecp_polars.runtime.notices import REPEATED_TIMES, SKIPPED_ROWS, Notice, Untested
from ecp_polars.series.preparation import interpolation_notice


class Absence(TypedDict):
    """Counts that cython_ext/timeline/absence.pxi explains. A count of 0 needs no notice."""

    times: int
    averaged: int
    absent: int
    absent_before: int
    missing: int
    sparse_from: int
    filled: int


def untested_data_notices(
    absence: Absence,
    unused_season: object,
    counts: list[int],
    min_size: int,
    *,
    averaged: bool,
    has_covariates_or_weights: bool,
) -> list[Notice]:
    """Return the notices about a series, whose columns have these `counts` of values."""
    notices = _missing_data_notices(absence, has_covariates_or_weights)
    if unused_season is not None:
        message = (
            f"The rows do not span season={unused_season!r} twice, with two rows or more to a "
            "cycle, so no pattern is taken out. Leave out season= to have it learnt."
        )
        notices.append(Notice("season", message))
    return notices + _too_short_notices(counts, 2 * min_size, averaged=averaged)


def _missing_data_notices(absence: Absence, has_covariates_or_weights: bool) -> list[Notice]:
    """Return notices about averaged rows, a long gap, and many missing values."""
    notices, times = [], absence["times"]
    if rows := absence["averaged"]:
        message = (
            f"The {rows:,} rows have only {times:,} different times, and only each time's mean was "
            "tested. If the rows are raw events, pass bucket= to test their number and spread too. "
            "If the table holds several series, name their key with by=."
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
        notices.append(interpolation_notice(values, times))
    if values := absence["missing"]:
        first = absence["sparse_from"]
        where = f" From row {first:,} on, a stretch has lost most of them." if first >= 0 else ""
        other = " or lack a covariate or a positive weight" if has_covariates_or_weights else ""
        message = (
            f"{values:,} of a column's {times:,} values are missing{other}, and were skipped."
            f"{where} Going missing is not reported as a change. To test that too, analyse the "
            "column's is_null()."
        )
        notices.append(Notice(SKIPPED_ROWS, message))
    return notices


def _too_short_notices(counts: list[int], needed: int, *, averaged: bool) -> list[Notice]:
    """Return a notice if the series, or some of its columns, have too few values to test."""
    if min(counts) >= needed:
        return []
    noun = "times" if averaged else "values"
    if max(counts) < needed:
        message = (
            f"The series is too short to test, with {max(counts):,} of the {needed:,} {noun} "
            "needed. Wait for more rows, or lower min_size=."
        )
        return [Notice(Untested.SHORT, message)]
    short = sum(count < needed for count in counts)
    message = (
        f"Of {len(counts):,} columns, {short:,} had fewer than the "
        f"{needed:,} {noun} needed, and went untested. Leave out such columns."
    )
    return [Notice("short columns", message)]
