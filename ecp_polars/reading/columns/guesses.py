"""Inferring what a text column holds from a sample of its cells, when no argument gives a role."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import polars as pl

from ecp_polars.errors import EcpWarning, InputError
from ecp_polars.frames.arguments.categories import MAX_DISTINCT_SHARE
from ecp_polars.frames.arguments.names import VERSION_WORDS, words_of
from ecp_polars.frames.arguments.versions import are_versions
from ecp_polars.reading.columns.dates import DATE_LIKE, are_dotted_months, parse_dates
from ecp_polars.reading.columns.numbers import (
    SAMPLE_SIZE,
    NumberParser,
    missing_to_null,
    sample_cells,
)
from ecp_polars.reading.columns.timestamps import POINT_IN_TIME_WORDS, moves_one_way
from ecp_polars.reading.columns.units import parse_amounts

MAJORITY = 0.5  # if this share of a column is numbers or dates, any other cell is an error
WARNING_SHARE = 0.1  # a text column with more numbers than this share gets a warning
MIN_SAMPLE_SIZE = 50  # cells that are not missing
# Cells such as 4G are categories if too few have compatible units, or if a few values repeat.
COMPATIBLE_SHARE, MAX_CATEGORIES, MIN_REPEATS = 0.9, 6, 5
TIME_OF_DAY = r"(?i)^(?:[01]?\d|2[0-4]):\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s*[ap]\.?m\.?)?$"
# Such as 5 apples, 10-20, 1.5x and 100+.
AMOUNT_LIKE = r"^[<>~≤≥]?\s*[-+]?\d[\d,.]*(?:\s+\S{1,12}|\s*[-±/]\s*[\d.]+|\.\d+\D{1,8}|\+)$"


def are_booleans(cells: pl.Series) -> bool:
    """Say whether every cell is true or false."""
    return cells.count() > 0 and cells.str.contains("(?i)^(?:true|false)$").all()


def may_hold_values(column: pl.Series) -> bool:
    """Rule out a short column that has only words, which is quicker than making a `Guess`."""
    pattern = r"\d|^(?i)\s*[-+]?(?:inf|true|false)"
    return len(column) > SAMPLE_SIZE or column.str.contains(pattern).any()


class Guess:
    """What one text column appears to hold."""

    def __init__(self, column: pl.Series, null_values: Sequence[str]) -> None:
        self._column = column
        self.sample = missing_to_null(sample_cells(column), null_values).drop_nulls()
        if len(self.sample) < min(MIN_SAMPLE_SIZE, column.count()):
            self.sample = sample_cells(missing_to_null(column, null_values))

    @cached_property
    def is_times(self) -> bool:
        """Whether the column mostly holds dates, or times of day."""
        sample = self.sample
        if self._is_words_or_versions:
            return False
        if are_dotted_months(sample) or self._is_times_of_day():
            return True
        if sample.str.contains(DATE_LIKE).sum() <= MAJORITY * len(sample):
            return False
        # An error here means ambiguous dates. It and any warning recur when all rows are parsed.
        with suppress(InputError), warnings.catch_warnings(action="ignore", category=EcpWarning):
            return parse_dates(sample, None, None).count() > MAJORITY * len(sample)
        return True

    @property
    def is_numbers(self) -> bool:
        """Whether the column mostly holds numbers or amounts."""
        return self._numeric_share >= MAJORITY and not self._is_categories()

    @property
    def is_words_that_repeat(self) -> bool:
        """Whether the column holds categories, and nothing that looks like numbers or times."""
        is_other = self.is_numbers or self.is_times or self.why_not_numbers is not None
        return not is_other and self._column.n_unique() <= MAX_DISTINCT_SHARE * len(self._column)

    @property
    def is_codes(self) -> bool:
        """Whether the column holds codes such as 007, whose leading zeros matter."""
        return self.sample.str.contains(r"^\d+$").all() and self.sample.str.contains(r"^0\d").any()

    @property
    def why_not_numbers(self) -> str | None:
        """The reason to give the user, if the column resembles numbers but is not read as such."""
        if self.is_numbers or self.is_times:
            return None
        if self._numeric_share >= MAJORITY:
            return f"such cells as {self.sample[0]!r} may be names, not amounts"
        if self._numeric_share > WARNING_SHARE:
            return f"only {self._numeric_share:.0%} of it is numbers"
        amounts = self.sample.filter(self.sample.str.contains(AMOUNT_LIKE))
        if len(amounts) > MAJORITY * len(self.sample):
            return f"such cells as {amounts[0]!r} are not numbers in one unit"
        return None

    @cached_property
    def _is_words_or_versions(self) -> bool:
        if not self.sample.str.contains(r"\d|^(?i)[-+]?inf$").any():
            return True
        return bool(words_of(self._column.name) & VERSION_WORDS) and are_versions(self.sample)

    @cached_property
    def _numeric_share(self) -> float:
        if self._is_words_or_versions or self.is_times:
            return 0
        share = NumberParser(self.sample).numeric_share()
        if share >= MAJORITY:
            return share
        amounts, _ = parse_amounts(self.sample, _parse_with_either_mark)
        return max(share, amounts.count() / len(self.sample))

    def _is_categories(self) -> bool:
        if not self.sample.str.contains(r"^\d+[A-Za-z]+$").all():
            return False
        few = min(MAX_CATEGORIES, len(self.sample) / MIN_REPEATS)
        return self._numeric_share < COMPATIBLE_SHARE or self.sample.n_unique() <= few

    def _is_times_of_day(self) -> bool:
        """Say whether cells such as 09:49 are times of day, and not durations."""
        sample = self.sample
        if not sample.str.contains(TIME_OF_DAY).all():
            return False
        is_named = words_of(sample.name) <= {*POINT_IN_TIME_WORDS, "column"}
        has_am_or_pm = sample.str.contains("[mM]").any()
        if has_am_or_pm or (is_named and not sample.str.contains(r"^00?:").all()):
            return True
        times = parse_dates(self._column.drop_nulls().head(SAMPLE_SIZE), None, None)
        return times.n_unique() > 2 and moves_one_way(times)


def _parse_with_either_mark(cells: pl.Series) -> pl.Series:
    parser = NumberParser(cells)
    return parser.floats(".").fill_null(parser.floats(","))
