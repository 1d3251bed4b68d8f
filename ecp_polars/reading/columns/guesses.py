"""What a column of text holds when no argument says it, judged by a sample of its cells."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import polars as pl

from ecp_polars.errors import EcpWarning, InputError
from ecp_polars.frames.arguments.names import VERSION_WORDS, words_of
from ecp_polars.frames.arguments.versions import are_versions
from ecp_polars.reading.columns.dates import DATE_LIKE, are_months, parse_dates
from ecp_polars.reading.columns.epochs import PLAIN_WORDS, moves_one_way
from ecp_polars.reading.columns.numbers import SAMPLED, Numerals, spread, without_missing
from ecp_polars.reading.columns.units import amounts

MOSTLY = 0.5  # of a column's cells: so many numbers make an odd cell an error
NOTICED_SHARE = 0.1  # fewer numbers than this are taken for chance in a column of text
ONE_FAMILY_SHARE = 0.9
MOST_NAMES, RECURRING = 6, 5  # different cells, each so many times
FEWEST_SAMPLED = 50  # cells that are not missing
TIME_OF_DAY = r"(?i)^(?:[01]?\d|2[0-4]):\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s*[ap]\.?m\.?)?$"
# Such as 5 apples, 10-20, 1.5x and 100+.
LIKE_AN_AMOUNT = r"^[<>~≤≥]?\s*[-+]?\d[\d,.]*(?:\s+\S{1,12}|\s*[-±/]\s*[\d.]+|\.\d+\D{1,8}|\+)$"


def are_truths(cells: pl.Series) -> bool:
    """Say whether every cell is true or false."""
    return cells.count() > 0 and cells.str.contains("(?i)^(?:true|false)$").all()


def may_hold_values(column: pl.Series) -> bool:
    """Say quickly whether a column is worth a `Guess`."""
    if len(column) > SAMPLED:
        return True
    return column.str.contains(r"\d|^(?i)\s*[-+]?(?:inf|true|false)").any()


class Guess:
    """Judges one column."""

    def __init__(self, column: pl.Series, null_values: Sequence[str]) -> None:
        self._column = column
        self.sample = without_missing(spread(column), null_values).drop_nulls()
        if len(self.sample) < min(FEWEST_SAMPLED, column.count()):
            self.sample = spread(without_missing(column, null_values))

    @cached_property
    def is_times(self) -> bool:
        """Whether it mostly holds dates, or times of day."""
        sample = self.sample
        if not self._has_digits or self._is_versions:
            return False
        if are_months(sample) or self._is_times_of_day():
            return True
        if sample.str.contains(DATE_LIKE).sum() <= MOSTLY * len(sample):
            return False
        # An error says that they are dates in doubt. Warnings come when all of it is parsed.
        with suppress(InputError), warnings.catch_warnings(action="ignore", category=EcpWarning):
            return parse_dates(sample, None, None).count() > MOSTLY * len(sample)
        return True

    @property
    def is_numbers(self) -> bool:
        """Whether it mostly holds numbers or amounts."""
        return self._share >= MOSTLY and not self._is_like_names()

    @property
    def is_codes(self) -> bool:
        """Whether its numbers are such as 007, whose spelling matters."""
        return self.sample.str.contains(r"^\d+$").all() and self.sample.str.contains(r"^0\d").any()

    @property
    def doubt(self) -> str | None:
        """Why a column that looks measured is not taken for numbers."""
        if self.is_numbers or self.is_times:
            return None
        if self._share >= MOSTLY:
            return f"such cells as {self.sample[0]!r} may be names, not amounts"
        if self._share > NOTICED_SHARE:
            return f"only {self._share:.0%} of it is numbers"
        like = self.sample.filter(self.sample.str.contains(LIKE_AN_AMOUNT))
        if len(like) > MOSTLY * len(self.sample):
            return f"such cells as {like[0]!r} are not numbers in one unit"
        return None

    @cached_property
    def _has_digits(self) -> bool:
        return self.sample.str.contains(r"\d|^(?i)[-+]?inf$").any()

    @cached_property
    def _is_versions(self) -> bool:
        return bool(words_of(self._column.name) & VERSION_WORDS) and are_versions(self.sample)

    @cached_property
    def _share(self) -> float:
        if not self._has_digits or self._is_versions or self.is_times:
            return 0
        share = Numerals(self.sample).share()
        if share >= MOSTLY:
            return share
        return max(share, amounts(self.sample, _either_way).values.count() / len(self.sample))

    def _is_like_names(self) -> bool:
        """Say whether cells such as 4G and 1A recur, or have too many units to be amounts."""
        if not self.sample.str.contains(r"^\d+[A-Za-z]+$").all():
            return False
        few = min(MOST_NAMES, len(self.sample) / RECURRING)
        return self._share < ONE_FAMILY_SHARE or self.sample.n_unique() <= few

    def _is_times_of_day(self) -> bool:
        """Tell 09:49 on the clock from a duration."""
        sample = self.sample
        if not sample.str.contains(TIME_OF_DAY).all():
            return False
        is_short = sample.str.contains(r"^00?:").all()
        if sample.str.contains("[mM]").any() or (
            words_of(sample.name) <= {*PLAIN_WORDS, "column"} and not is_short
        ):
            return True
        times = parse_dates(self._column.drop_nulls().head(SAMPLED), None, None)
        return times.n_unique() > 2 and moves_one_way(times)


def _either_way(cells: pl.Series) -> pl.Series:
    numerals = Numerals(cells)
    return numerals.read(".").fill_null(numerals.read(","))
