"""Splitting a change among slices, into what their sizes did and what their rates did.

This is Kitagawa's decomposition. If a slice has the share w of the rows and the mean m, and the
whole has the mean M, then its part of the change in M is

    change in w * (m - M)  +  w * change in m,

where w, m and M are averaged over the two sides. The first term is its *mix*, and the second its
*rate*. A volume is split likewise: into a change in the slice's share, and the growth of the whole.
"""

from dataclasses import dataclass
from typing import Any, Self, TypedDict

import numpy as np
import polars as pl

from ecp_polars.errors import InputError, InputTypeError
from ecp_polars.frames.analysis.audit import Audit
from ecp_polars.frames.arguments.durations import Duration, check_bucket, offset_times
from ecp_polars.frames.arguments.layout import Columns, selecting_columns
from ecp_polars.frames.arguments.names import unnamed
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.frames.arguments.times import from_json, given_time_as_json, times_as_numbers
from ecp_polars.frames.raw.columns import Input, RawLayout, inputs_of, weight_of
from ecp_polars.frames.raw.grid import Grid
from ecp_polars.frames.raw.request import RawRequest
from ecp_polars.frames.results.tables import SIDES, checked_table
from ecp_polars.options.base import Options
from ecp_polars.runtime.notices import announce
from ecp_polars.series.arrays import Floats

PARTS = ("mix", "rate", "contribution", "share")
RESULTS = (*(f"{name}_{side}" for name in ("n", "mean") for side in SIDES), *PARTS)


@dataclass(frozen=True, kw_only=True)
class ExplainOptions(Options):
    """Which rows `explain` compares.

    Attributes
    ----------
    by
        The columns whose values identify the groups. Each is explained by itself.
    period
        How far to go on each side of `at`, such as "28d". By default, to the ends of the table.
    bucket
        The length of time for which a volume is given. By default a day, or 1 for numbers.
    weights
        The number of rows that each one stands for.
    """

    by: Columns | None = None
    period: int | Duration | None = None
    bucket: int | Duration | None = None
    weights: str | pl.Expr | None = None


class ExplainKeywords(TypedDict, total=False):
    """The fields of `ExplainOptions`."""

    by: Columns | None
    period: int | Duration | None
    bucket: int | Duration | None
    weights: str | pl.Expr | None


@dataclass(frozen=True)
class Explanation:
    """The checked arguments of `explain`."""

    keys: list[Input]
    slices: list[Input]
    time: Input
    value: Input | None  # None means the volume
    weight: pl.Expr | None
    grid: Grid
    at: Any
    period: int | str | None

    @classmethod
    def of(
        cls,
        schema: pl.Schema,
        column: Columns | None,
        at: Any,
        order_by: Columns,
        slices: Columns,
        options: ExplainOptions,
    ) -> Self:
        """Check the arguments against a table's schema."""
        columns = {"column": column, "order_by": order_by, "slices": slices}
        columns |= {"by": options.by, "weights": options.weights}
        period, bucket = options.period, options.bucket
        with selecting_columns():
            roles = {name: inputs_of(schema, name, given) for name, given in columns.items()}
        if len(roles["order_by"]) != 1 or len(roles["column"]) > 1 or not roles["slices"]:
            raise InputError(
                "explain takes at most one column, one in order_by=, and some slices=."
            )
        [time], value = roles["order_by"], next(iter(roles["column"]), None)
        if value is not None and not (value.is_numeric or value.dtype == pl.Boolean):
            raise InputTypeError(
                f"Column {value.name!r} is {value.dtype}, and has no mean. For a category's share, "
                f"pass pl.col({value.name!r}) == 'that category'."
            )
        unit = 1 if time.dtype.is_numeric() else "1d"
        grid = Grid(check_bucket(unit if bucket is None else bucket), time.dtype)
        grid.check(time.name)
        length = None if period is None else check_bucket(period, "period")
        if length is not None and isinstance(length, int) != time.dtype.is_numeric():
            raise InputError("period is a duration if order_by has times, and otherwise a number.")
        at = given_time_as_json(at, time.dtype)
        return cls(
            roles["by"], roles["slices"], time, value, weight_of(roles["weights"]), grid, at, length
        )

    def table(self, frame: pl.LazyFrame, *, is_outline: bool = False) -> pl.DataFrame:
        """Return a row for each combination of slices in each group, the largest part first."""
        labels = [*self.keys, *self.slices]
        names = [str(index) for index in range(len(labels))]
        keys, slices = names[: len(self.keys)], names[len(self.keys) :]
        aliased = [each.expression.alias(n) for each, n in zip(labels, names, strict=True)]
        if self.value is None:
            frame, sizes = self._finished_buckets(frame)
        cells = self._sums(frame, aliased)
        if self.value is not None:
            sizes = np.array([cells[f"n_{side}"].sum() for side in SIDES])
        for side, size in zip(SIDES, sizes, strict=True):
            if not (size or is_outline):
                raise InputError(
                    f"No row {side} at={self.at!r} has a value. Check at= and period=."
                )
        cells = (
            _mean_parts(cells, keys, slices) if self.value else _volume_parts(cells, keys, sizes)
        )
        whole = _in_groups(pl.col("contribution").sum(), keys)
        cells = cells.with_columns(contribution=pl.col("mix") + pl.col("rate"))
        cells = cells.with_columns(share=pl.when(whole != 0).then(pl.col("contribution") / whole))
        cells = cells.with_columns(pl.col(RESULTS).fill_nan(None))
        cells = cells.sort(*keys, -pl.col("contribution").abs(), *slices, nulls_last=True)
        columns = [cells[name].alias(each.name) for each, name in zip(labels, names, strict=True)]
        return checked_table([*columns, *cells.select(RESULTS)])

    def _sums(self, frame: pl.LazyFrame, labels: list[pl.Expr]) -> pl.DataFrame:
        """Count and sum each combination's values on each side."""
        time, cut = self.time.expression, self._cut()
        inside = time.is_not_null()
        if self.period is not None:
            start, end = (self._bound(each) for each in self._ends(cut))
            inside = time.is_between(start, end, closed="left")
        value = pl.lit(1.0) if self.value is None else self.value.as_floats()
        weight = pl.lit(1.0) if self.weight is None else self.weight
        rows = frame.filter(inside).select(*labels, time=time, value=value, weight=weight)
        is_after, sums = pl.col("time") >= self._bound(cut), dict[str, pl.Expr]()
        for side, is_on_side in zip(SIDES, (~is_after, is_after), strict=True):
            weight = pl.when(is_on_side, pl.col("value").is_finite()).then("weight")
            sums |= {f"n_{side}": weight.sum(), f"total_{side}": (weight * pl.col("value")).sum()}
        grouped = rows.group_by(label.meta.output_name() for label in labels)
        cells = grouped.agg(**sums, lightest=pl.min("weight")).collect(engine="streaming")
        if (cells["lightest"] < 0).any():
            raise InputError("A weight is negative. Correct it, or make it null.")
        return cells.filter(pl.col("n_before") + pl.col("n_after") > 0)

    def _cut(self) -> pl.Series:
        """Return `at` in a type that compares with the times."""
        dtype = self.time.dtype
        if dtype.is_numeric():
            return pl.Series([self.at])
        moment = pl.Series([round(from_json(self.at) * 1e6)]).cast(pl.Datetime("us", "UTC"))
        zone = getattr(dtype, "time_zone", None)
        if zone is None:
            return moment.dt.replace_time_zone(None)
        return moment.dt.convert_time_zone(zone)

    def _ends(self, cut: pl.Series) -> list[pl.Series]:
        if isinstance(self.period, int):
            return [cut - self.period, cut + self.period]
        return [offset_times(cut, f"{sign}{self.period}", "period") for sign in ("-", "")]

    def _bound(self, moment: pl.Series) -> pl.Expr:
        bound = pl.lit(moment.item()) if moment.dtype.is_numeric() else pl.lit(moment).first()
        return bound.cast(self.time.dtype) if self.time.dtype == pl.Datetime else bound

    def _finished_buckets(self, frame: pl.LazyFrame) -> tuple[pl.LazyFrame, Floats]:
        """Keep the buckets that `change_points` would, and count those on each side."""
        time, grid, audit = self.time.expression, self.grid, Audit()
        options = {"order_by": time, "bucket": grid.length, "on_error": "skip"}
        settings = Settings.of([], "auto", options)
        panel = RawRequest(RawLayout.of(frame.collect_schema(), settings), settings).panel(
            frame, audit
        )
        announce(audit.notices)
        starts = unnamed(panel.times[0]).filter(np.isfinite(panel.measured[0]))
        if starts.is_empty():
            return frame, np.zeros(len(SIDES))
        edges, cut = grid.covering(starts, times_as_numbers(starts)[-1]), self._cut()
        start, end = (edges.head(1), edges.tail(1)) if self.period is None else self._ends(cut)
        instants = [times_as_numbers(moment)[0] for moment in (start, cut, end)]
        numbers: Floats = np.interp(instants, times_as_numbers(edges), np.arange(len(edges)))
        inside = time.is_between(self._bound(edges.head(1)), self._bound(edges.tail(1)), "left")
        return frame.filter(inside), np.diff(numbers)


def _volume_parts(cells: pl.DataFrame, keys: list[str], buckets: Floats) -> pl.DataFrame:
    """Compare the rows per bucket."""
    before, after = pl.col("n_before") / buckets[0], pl.col("n_after") / buckets[1]
    old, new = _in_groups(before.sum(), keys), _in_groups(after.sum(), keys)
    share = pl.mean_horizontal((before / old).fill_nan(None), (after / new).fill_nan(None))
    rate = share * (new - old)
    mix = after - before - rate
    return cells.with_columns(mean_before=before, mean_after=after, mix=mix, rate=rate)


def _mean_parts(cells: pl.DataFrame, keys: list[str], slices: list[str]) -> pl.DataFrame:
    """Compare the means.

    A combination with rows on only one side has no change of mean. It gets that of the wider slice
    without the column that has the most values, and so on. If none is left, it is all mix.
    """
    cells = cells.with_columns(
        (pl.col(f"total_{side}") / pl.col(f"n_{side}")).fill_nan(None).alias(f"mean_{side}")
        for side in SIDES
    )
    counts = [pl.col(f"n_{side}") for side in SIDES]
    before, after = pl.col("mean_before"), pl.col("mean_after")
    slices = sorted(slices, key=lambda name: cells[name].n_unique())
    wider = [_rate_change().over(*keys, *slices[:size]) for size in range(len(slices) - 1, 0, -1)]
    cells = cells.with_columns(move=pl.coalesce(after - before, *wider, 0.0))
    middle = pl.coalesce(before + pl.col("move") / 2, after - pl.col("move") / 2)
    totals = [_in_groups(count.sum(), keys) for count in counts]
    old, new = (count / total for count, total in zip(counts, totals, strict=True))
    means = [
        _in_groups(pl.col(f"total_{s}").sum(), keys) / t for s, t in zip(SIDES, totals, strict=True)
    ]
    return cells.with_columns(
        mix=(new - old) * (middle - (means[0] + means[1]) / 2),
        rate=(old + new) / 2 * pl.col("move"),
    )


def _rate_change() -> pl.Expr:
    """Return how the means in a wider slice moved, or null if it too has only one side.

    That is the average move of its combinations, unless most rows are in those with only one side.
    """
    before, after = (pl.col(f"n_{side}") for side in SIDES)
    precision = before * after / (before + after)
    within = ((pl.col("mean_after") - pl.col("mean_before")) * precision).sum() / precision.sum()
    pooled = pl.sum("total_after") / after.sum() - pl.sum("total_before") / before.sum()
    is_matched = ((before + after) * (precision > 0)).sum() > (before + after).sum() / 2
    return pl.when(is_matched).then(within).otherwise(pooled).fill_nan(None)


def _in_groups(total: pl.Expr, keys: list[str]) -> pl.Expr:
    return total.over(keys) if keys else total
