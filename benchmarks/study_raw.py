"""Raw rows: false alarms for a whole table, the changes found, and the slices named."""

import tempfile
import warnings
from collections.abc import Callable
from datetime import timedelta
from functools import partial
from typing import Any

import numpy as np
import polars as pl

import ecp_polars as ecp
from benchmarks.flights import PLANTED, flights, planted
from benchmarks.flights import PLANTS as FLIGHT_PLANTS
from benchmarks.measuring import table
from benchmarks.orders import (
    AMOUNT,
    CHANGE,
    CHANGE_DAY,
    DAYS,
    DIMENSIONS,
    START,
    Plant,
    dropping,
    orders,
    replacing,
    some,
)
from benchmarks.trials import pool
from ecp_polars.report.wording import lines

SLICES = [*DIMENSIONS, "store"]
MARGIN = timedelta(days=2)
IS_AFTER = np.arange(DAYS) >= CHANGE_DAY


def _with_more_columns(rng: np.random.Generator) -> pl.DataFrame:
    rows = orders(rng, 500)
    return rows.with_columns(
        pl.Series(f"x{i}", rng.gamma(1 + i, size=len(rows))) for i in range(20)
    )


# Each case's table, and any options. Those with "then" have a change, which is of volume.
QUIET: dict[str, tuple[Callable[..., pl.DataFrame], dict[str, Any]]] = {
    "2,000 rows a day": (orders, {}),
    "20,000 rows a day": (partial(orders, rows=20_000), {}),
    "10 rows a day": (partial(orders, rows=10), {}),
    "days that differ only by chance": (partial(orders, wander=0), {}),
    "days that differ by 20%": (partial(orders, wander=0.2), {}),
    "very skewed amounts": (partial(orders, skew=2), {}),
    "one null in 5,000 rows": (partial(orders, nulls=2e-4), {}),
    "20 more columns": (_with_more_columns, {}),
    "24 groups": (orders, {"by": list(DIMENSIONS)}),
    "four columns of `slices`": (orders, {"slices": SLICES, "columns": ["amount"]}),
    "hourly buckets": (partial(orders, days=21), {"bucket": "1h"}),
    "5, then 2,000 rows a day": (partial(orders, rows=np.where(IS_AFTER, 2000, 5)), {}),
    "2,000, then 30 rows a day": (partial(orders, rows=np.where(IS_AFTER, 30, 2000)), {}),
    "a hundredfold growth": (partial(orders, rows=np.geomspace(30, 3000, DAYS)), {}),
}
CENTRED = AMOUNT - AMOUNT.median()
TWO_MODES = AMOUNT.mean() + AMOUNT.std() * (
    0.3 * CENTRED / AMOUNT.std() + 0.95 * (2 * some(0.5) - 1)
)
PLANTS: dict[str, tuple[Plant, str, str]] = {
    "a fifth of the rows go": (dropping(some(0.2)), "rows", "volume"),
    "no rows for 14 days": (
        dropping(pl.col("time") < CHANGE + timedelta(days=14)),
        "rows",
        "volume",
    ),
    "nulls rise from 2% to 3%": (replacing("amount", pl.lit(None), some(0.01)), "amount", "nulls"),
    "the first nulls, in 1 row of 1,000": (
        replacing("tier", pl.lit(None), some(1e-3)),
        "tier",
        "nulls",
    ),
    "a new category in 1 row of 500": (replacing("app", pl.lit("tv"), some(0.002)), "app", "mix"),
    "3% of the rows change category": (replacing("app", pl.lit("ios"), some(0.03)), "app", "mix"),
    "one of 1,000 categories takes 1%": (
        replacing("store", pl.lit("7"), some(0.01)),
        "store",
        "mix",
    ),
    "amounts rise by 5%": (replacing("amount", 1.05 * AMOUNT), "amount", "level"),
    "their spread grows by 20%": (replacing("amount", AMOUNT + 0.2 * CENTRED), "amount", "spread"),
    "1% of them grow tenfold": (replacing("amount", 10 * AMOUNT, some(0.01)), "amount", "shape"),
    "two modes, with the same mean and SD": (replacing("amount", TWO_MODES), "amount", "shape"),
}


def _changes(rows: pl.DataFrame, **options: Any) -> pl.DataFrame:
    options = {"order_by": "time", "method": "auto", "bucket": "1d", "threads": 1} | options
    with warnings.catch_warnings(action="ignore"):
        return ecp.change_points(rows.drop("luck", strict=False), **options)


def _near_the_change(changes: pl.DataFrame) -> pl.DataFrame:
    return changes.filter((pl.col("time") - CHANGE).abs() <= MARGIN)


def _rates(trial: Callable[[str, int], Any], name: str, runs: int) -> list[str]:
    outcomes = np.array(list(pool.map(partial(trial, name), range(runs), chunksize=5)), float)
    return [name, *(f"{rate:.0%}" for rate in np.atleast_1d(outcomes.mean(axis=0)))]


def _has_false_change(name: str, seed: int) -> bool:
    make, options = QUIET[name]
    changes = _changes(make(np.random.default_rng(seed)), **options)
    if "then" in name:
        changes = changes.filter(pl.col("change_column") != "rows")
    return not changes.is_empty()


def _finds(name: str, seed: int) -> tuple[bool, bool, bool]:
    plant, column, kind = PLANTS[name]
    changes = _changes(plant(orders(np.random.default_rng(seed))))
    found = _near_the_change(changes).filter(change_column=column)
    expected = 2 if "days" in name else 1
    return found.height > 0, kind in found["change_kind"], changes.height > expected


def _alerts(name: str, seed: int) -> list[pl.DataFrame]:
    """Append a day at a time after the first 60, and return each run's alerts."""
    rows = orders(np.random.default_rng(seed))
    rows = (rows if name in QUIET else PLANTS[name][0](rows)).drop("luck", "store")
    day = (pl.col("time") - START).dt.total_days().clip(59).alias("day")
    with tempfile.TemporaryDirectory() as folder:
        tracker = ecp.Tracker(folder, order_by="time", method="auto", bucket="1d", threads=1)
        batches = rows.with_columns(day).partition_by("day", as_dict=True, include_key=False)
        return [
            tracker.append(batch, day, acknowledged=True).alerts.with_columns(day=day)
            for (day,), batch in batches.items()
        ]


def tracked() -> None:
    def row(name: str) -> list[object]:
        runs = [pl.concat(alerts) for alerts in pool.map(partial(_alerts, name), range(10))]
        delays = [alerts["day"][0] - CHANGE_DAY + 1 for alerts in runs if alerts.height]
        counts = [alerts.height for alerts in runs]
        return [
            name,
            counts.count(0),
            counts.count(1),
            sum(n > 1 for n in counts),
            np.median(delays) if delays else "",
        ]

    names = [
        "2,000 rows a day",
        "a fifth of the rows go",
        "3% of the rows change category",
        "their spread grows by 20%",
    ]
    table(["table", "no alert", "one", "more", "median days"], map(row, names))


def real_flights() -> None:
    rows = flights()
    options = {"columns": ["dep_delay", "carrier"], "holidays": "US"}

    def found(changes: pl.DataFrame) -> str:
        return "; ".join(f"{line.what} at {line.when[:10]}" for line in lines(changes))

    def planted_row(name: str) -> list[str]:
        slices = ["carrier", "origin"] if "Delta" in name else None
        changes = _changes(planted(rows, name), slices=slices, **options)
        is_near = (pl.col("time").dt.date() - PLANTED).abs() <= MARGIN
        return [name, found(changes.filter(is_near, change_column=FLIGHT_PLANTS[name][1]))]

    calls = {
        "with holidays": options,
        "volume alone, without holidays": {"columns": []},
        "by origin": {"columns": "carrier", "by": "origin", "holidays": "US"},
        "with slices": {"columns": [], "slices": ["carrier", "origin"], "holidays": "US"},
    }
    table(
        ["call", "found"], ([name, found(_changes(rows, **given))] for name, given in calls.items())
    )
    table(["planted", "found"], map(planted_row, FLIGHT_PLANTS))


def alarms() -> None:
    table(
        ["no change", "tables with a false one"], (_rates(_has_false_change, n, 100) for n in QUIET)
    )


def kinds() -> None:
    table(
        ["change", "found", "as its kind", "with another"],
        (_rates(_finds, name, 50) for name in PLANTS),
    )


# Each effect's plant in a slice, and the kinds that may describe it.
EFFECTS: dict[str, tuple[Callable[[pl.Expr], Plant], list[str]]] = {
    "level": (lambda where: replacing("amount", 1.3 * AMOUNT, where), ["level", "spread", "shape"]),
    "nulls": (lambda where: replacing("amount", pl.lit(None), where & some(0.1)), ["nulls"]),
    "volume": (lambda where: dropping(where & some(0.4)), ["volume"]),
}
CAUSES = ["one column", "two columns", "three columns", "two slices", "three slices", "everywhere"]
SIMPSON = "a slice shrinks, and the mean moves against the rates"


def _cause(name: str, rng: np.random.Generator) -> list[dict[str, str]]:
    """Draw some slices. Several are in different regions and apps, so that none can be merged."""
    values = {column: rng.permutation(list(each)).tolist() for column, each in DIMENSIONS.items()}
    count = {"one": 1, "two": 2, "three": 3}.get(name.split()[0], 0)
    if name.endswith("slices"):
        return [{"region": values["region"][i], "app": values["app"][i]} for i in range(count)]
    chosen = rng.choice(list(DIMENSIONS), count, replace=False)
    return [{column: values[column][0] for column in DIMENSIONS if column in chosen}]


def _names_the_slice(case: str, seed: int) -> tuple[bool, bool]:
    rng = np.random.default_rng(1000 + seed)  # The search was developed on the first seeds.
    if case == SIMPSON:
        cause, rows = [{"tier": "paid"}], replacing("amount", 1.02 * AMOUNT)(orders(rng))
        rows, wanted = dropping((pl.col("tier") == "paid") & some(0.7))(rows), EFFECTS["level"][1]
    else:
        name, effect = case.split(": ")
        cause, (plant, wanted) = _cause(name, rng), EFFECTS[effect]
        where = (pl.all_horizontal(True, *(pl.col(c) == v for c, v in s.items())) for s in cause)
        rows = plant(pl.any_horizontal(where))(orders(rng))
    found = _near_the_change(_changes(rows, columns="amount", slices=SLICES))
    named = found.filter(pl.col("change_kind").is_in(wanted))["change_slice"].fill_null("")
    truth = {", ".join(f"{column}={value}" for column, value in each.items()) for each in cause}
    return len(named) > 0, len(named) == 1 and set(named[0].split("; ")) == truth


def slices() -> None:
    cases = [*(f"{cause}: {effect}" for cause in CAUSES for effect in EFFECTS), SIMPSON]
    table(["cause", "found", "exactly right"], (_rates(_names_the_slice, c, 50) for c in cases))
