"""What to read from a table of raw rows, and which of its columns to leave out."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import polars as pl

from ecp_polars.errors import InputError, InputTypeError
from ecp_polars.frames.arguments.categories import MAX_DISTINCT_SHARE, MIN_JUDGED_ROWS
from ecp_polars.frames.arguments.layout import (
    Columns,
    expressions_of,
    items_of,
    selecting_columns,
    sources_of,
    values_of,
)
from ecp_polars.frames.arguments.names import PART_WORDS, column_named, unnamed, words_of
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.frames.arguments.variables import CATEGORIES, TICKS_PER_SECOND
from ecp_polars.frames.raw.grid import Grid
from ecp_polars.runtime.notices import Notice, list_first_few

# A database may send one row for several equal ones. These columns then give their number, and the
# last of their times. The `order_by` column has the first.
REPEATS, LAST_TIME = "__ecp_repeats", "__ecp_last_time"

# The columns of a table are judged by its first rows.
SAMPLE_ROWS = 10_000
MAX_NAMED_COLUMNS = 20  # in the warning
ID_WORDS = {"id", "uuid", "guid"}
CALENDAR_WORDS = PART_WORDS - {"min", "mm", "second"} | {"week", "weekday", "dow", "of"}
MIN_FREE_TEXT_WORDS, MIN_FREE_TEXT_VALUES = 4, 100  # its mean words, and its distinct values
MIN_ID_CORRELATION = 0.99  # between the ranks of distinct whole numbers, and those of their times


class Input(NamedTuple):
    """A column or an expression, with the name and the type of its result."""

    name: str
    expression: pl.Expr
    dtype: pl.DataType

    @property
    def is_categorical(self) -> bool:
        """Whether it holds text, categories or Booleans."""
        return self.dtype in CATEGORIES

    @property
    def is_numeric(self) -> bool:
        """Whether it holds numbers or durations."""
        return self.dtype.is_numeric() or self.dtype == pl.Duration

    def as_floats(self) -> pl.Expr:
        """Return numbers as they are, and durations in seconds."""
        if isinstance(self.dtype, pl.Duration):
            ticks = self.expression.to_physical().cast(pl.Float64)
            return ticks / TICKS_PER_SECOND[self.dtype.time_unit]
        return self.expression.cast(pl.Float64)


@dataclass(frozen=True)
class RawLayout:
    """The inputs of an analysis by buckets."""

    grid: Grid
    keys: list[Input]
    time: Input
    last_time: pl.Expr | None  # if a row may stand for several
    slices: list[Input]
    values: list[Input]
    covariates: list[Input]
    weight: pl.Expr | None  # the number of rows that each one stands for
    is_default: bool  # whether the `values` are all other columns, and may include ids
    threads: int | None

    @classmethod
    def of(cls, schema: pl.Schema, settings: Settings) -> Self:
        """Check a call's settings against a table's schema."""
        bucket, by_row = settings.table.bucket, settings.options.by_row
        assert isinstance(bucket, int | str)
        given = {"by": settings.panel.by, "order_by": settings.panel.order_by}
        given |= {"slices": settings.table.slices, "covariates": None, "weights": None} | by_row
        with selecting_columns():
            roles = {name: inputs_of(schema, name, columns) for name, columns in given.items()}
            others = [each.expression for inputs in roles.values() for each in inputs]
            taken = {REPEATS, LAST_TIME, *sources_of(schema, others)}
            chosen = [column_named(name) for name in schema if name not in taken]
            if settings.columns is not None:
                chosen = items_of(settings.columns) and values_of(schema, settings.columns, taken)
            values = _described(schema, chosen)
        if len(roles["order_by"]) != 1:
            raise InputError("bucket gathers rows by their times, so it needs one in order_by=.")
        [time] = roles["order_by"]
        if time.dtype == pl.Decimal:
            time = Input(time.name, time.as_floats(), pl.Float64())
        (grid := Grid(bucket, time.dtype)).check(time.name)
        for column in [*roles["covariates"], *(() if settings.columns is None else values)]:
            if not (column.is_categorical or column.is_numeric or column.dtype == pl.Null):
                raise InputTypeError(
                    f"Column {column.name!r} is {column.dtype}, and only numbers, durations, text, "
                    "categories and Booleans can be analysed. Cast it, or leave it out."
                )
        return cls(
            grid,
            roles["by"],
            time,
            pl.col(LAST_TIME) if LAST_TIME in schema else None,
            roles["slices"],
            values,
            roles["covariates"],
            weight_of(roles["weights"], has_repeats=REPEATS in schema),
            settings.columns is None and REPEATS not in schema,
            settings.options.threads,
        )

    @property
    def names(self) -> list[str]:
        """The names of the keys, and then that of the time."""
        return [each.name for each in (*self.keys, self.time)]

    def measuring(self, frame: pl.LazyFrame, notices: list[Notice]) -> Self:
        """If no columns were named, drop those that measure nothing, and name them in `notices`."""
        if not (self.is_default and self.values):
            return self
        columns = (c.expression.alias(str(i)) for i, c in enumerate([self.time, *self.values]))
        time, *sample = frame.select(columns).head(SAMPLE_ROWS).collect()
        reasons = {
            c.name: _why_left_out(c, cells, time)
            for c, cells in zip(self.values, sample, strict=True)
        }
        if listed := [f"{name!r} ({reason})" for name, reason in reasons.items() if reason]:
            message = (
                f"Left out, as no measurement: {list_first_few(listed, most=MAX_NAMED_COLUMNS)}. "
                "To choose for yourself, name what to analyse in columns=."
            )
            notices.append(Notice("left out", message))
        return replace(
            self, values=[c for c in self.values if not reasons[c.name]], is_default=False
        )


def inputs_of(schema: pl.Schema, argument: str, given: Columns | None) -> list[Input]:
    """Resolve an argument that selects columns."""
    inputs = _described(schema, expressions_of(schema, argument, given))
    if argument == "slices":
        for each in inputs:
            if each.dtype.is_nested() or each.dtype in (pl.Object, pl.Binary, pl.Duration):
                raise InputTypeError(f"slices names {each.name!r}, which is {each.dtype}. Cast it.")
    return inputs


def _described(schema: pl.Schema, expressions: list[pl.Expr]) -> list[Input]:
    empty, inputs = pl.LazyFrame(schema=schema), []
    empty.select(expressions).collect_schema()  # raises if two have the same name
    for expression in expressions:
        outputs = empty.select(expression).collect_schema()
        for index, (name, dtype) in enumerate(outputs.items()):
            one = expression if len(outputs) == 1 else pl.struct(expression).struct[index]
            inputs.append(Input(name, one, dtype))
    return inputs


def weight_of(weights: list[Input], *, has_repeats: bool = False) -> pl.Expr | None:
    """Return the number of rows that each one stands for, or None if that is 1."""
    if len(weights) > 1 or not all(each.is_numeric for each in weights):
        raise InputError(f"weights must be one column of numbers, not {[w.name for w in weights]}.")
    repeats = pl.col(REPEATS).cast(pl.Float64)
    if not weights:
        return repeats if has_repeats else None
    weight = weights[0].as_floats().fill_nan(0).fill_null(0)
    return weight * repeats if has_repeats else weight


def _why_left_out(column: Input, sample: pl.Series, times: pl.Series) -> str | None:
    words, dtype = words_of(column.name), column.dtype
    if not (column.is_categorical or column.is_numeric or dtype == pl.Null):
        return "times" if dtype.is_temporal() else str(dtype.base_type())
    if dtype == pl.Boolean or dtype.is_float():
        return None
    if words & ID_WORDS:
        return "an id"
    if dtype.is_integer() and words and words <= CALENDAR_WORDS:
        return "part of a time"
    cells, times = unnamed(sample).drop_nulls(), times.filter(sample.is_not_null())
    if len(cells) < MIN_JUDGED_ROWS:
        return None
    distinct = cells.n_unique()
    if column.is_categorical:
        spaces = cells.cast(pl.String).str.count_matches(" ").to_numpy().mean()
        is_varied = distinct > MAX_DISTINCT_SHARE * len(cells)
        if spaces + 1 >= MIN_FREE_TEXT_WORDS and (is_varied or distinct > MIN_FREE_TEXT_VALUES):
            return "free text"
        return "an id" if is_varied else None
    if dtype.is_integer() and distinct == len(cells):
        ranks = pl.select(pl.corr(cells.rank(), times.rank("ordinal"))).item()
        is_dense = cells.sort().diff().median() == 1
        return "an id" if is_dense or (ranks or 0) > MIN_ID_CORRELATION else None
    return None
