"""A simulated table of raw rows, one for each order, and changes to plant in it."""

from collections.abc import Callable
from datetime import datetime, timedelta

import numpy as np
import polars as pl

START, DAYS, CHANGE_DAY = datetime(2025, 1, 6), 140, 90
CHANGE = START + timedelta(days=CHANGE_DAY)
AFTER = pl.col("time") >= CHANGE
AMOUNT = pl.col("amount")
# Each dimension's values, their shares of the rows, and the factors by which their amounts differ.
DIMENSIONS = {
    "region": {"east": (0.3, 1.2), "west": (0.25, 1), "north": (0.25, 0.8), "south": (0.2, 1)},
    "app": {"web": (0.45, 1.3), "ios": (0.3, 1), "android": (0.25, 0.7)},
    "tier": {"free": (0.6, 0.8), "paid": (0.4, 1.4)},
}
STORES = 1000

Plant = Callable[[pl.DataFrame], pl.DataFrame]


def orders(
    rng: np.random.Generator,
    rows: float | np.ndarray = 2000,
    *,
    wander: float = 0.02,
    skew: float = 0.6,
    nulls: float = 0.02,
    days: int = DAYS,
) -> pl.DataFrame:
    """Draw about `rows` a day, fewer at weekends. Each day's volume and amounts vary by `wander`.

    `store` has nothing to do with the rest, and `luck` is a uniform number for planting changes.
    """
    is_weekend = np.arange(days) % 7 > 4
    sizes = rng.poisson(rows * (1 - 0.3 * is_weekend) * rng.lognormal(0, wander, days))
    day = np.arange(days).repeat(sizes)
    microseconds = np.sort((day + rng.random(len(day))) * 86_400e6).astype(np.int64)
    amount = rng.lognormal(4 + 0.1 * is_weekend[day] + rng.normal(0, wander, days)[day], skew)
    columns = {"time": pl.Series(microseconds).cast(pl.Duration("us")) + START}
    for name, values in DIMENSIONS.items():
        shares, factors = np.array(list(values.values())).T
        codes = rng.choice(len(values), len(day), p=shares)
        columns[name], amount = pl.Series(list(values))[codes], amount * factors[codes]
    amount[rng.random(len(day)) < nulls] = np.nan
    columns["store"] = pl.Series(rng.integers(STORES, size=len(day))).cast(pl.String)
    columns["amount"] = pl.Series(amount, nan_to_null=True)
    return pl.DataFrame(columns | {"luck": rng.random(len(day))})


def replacing(column: str, value: pl.Expr, where: pl.Expr | bool = True) -> Plant:
    """Replace a column in some of the rows after the change."""
    changed = pl.when(AFTER & where).then(value).otherwise(column).alias(column)
    return lambda table: table.with_columns(changed)


def dropping(where: pl.Expr) -> Plant:
    """Drop some of the rows after the change."""
    return lambda table: table.filter(~(AFTER & where))


def some(share: float) -> pl.Expr:
    """Select a random share of the rows."""
    return pl.col("luck") < share
