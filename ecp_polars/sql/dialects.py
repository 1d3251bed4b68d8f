"""Where databases differ in ways that SQLAlchemy does not hide."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, TypeAlias

import sqlalchemy as sa
from sqlalchemy.engine import Dialect

# These are quoted, since SQLAlchemy 1.4 lacks the names.
Column: TypeAlias = "sa.ColumnElement[Any]"
Condition: TypeAlias = "sa.ColumnElement[bool]"
Select: TypeAlias = "sa.Select[Any]"


def _typed_time(time: datetime) -> Column:
    return sa.literal(time, sa.DateTime(timezone=time.tzinfo is not None))


@dataclass(frozen=True)
class Habits:
    """What one kind of database needs.

    Attributes
    ----------
    exact
        Makes of a key of any type one that tells `db` from `DB`, and from `db `, whatever its
        collation is.
    most_values
        How many may be bound to one statement, with room for the user's own.
    compares_tuples
        Whether it has `(a, b) IN (...)`.
    nests_queries
        Whether a subquery may start with WITH, and end with ORDER BY.
    reads_text_as_dates
        Whether text compares with a column of dates or times.
    bills_columns
        Whether a statement costs as much as its columns hold, even with a LIMIT.
    time
        Binds a time, with or without a zone.
    casts_text
        Whether a driver may cast bound text to VARCHAR, which an enum or an address refuses.
    folds_names
        Whether it changes the letter case of a name without quotes, and then minds the case.
    has_arrays
        Whether it has `= ANY ('{}')`.
    escapes_quotes, has_hash_comments, brackets_names
        Whether a backslash escapes in a string, # starts a comment, and [name] is a name.
    """

    exact: Callable[[Column], Column] | None = None
    most_values: int = 9_000
    compares_tuples: bool = True
    nests_queries: bool = True
    reads_text_as_dates: bool = True
    bills_columns: bool = False
    time: Callable[[datetime], Column] = _typed_time
    casts_text: bool = False
    folds_names: bool = False
    has_arrays: bool = False
    escapes_quotes: bool = False
    has_hash_comments: bool = False
    brackets_names: bool = False


def untyped(text: str) -> Column:
    """Bind text that the database may read as whatever it is compared with."""
    bound: Column = sa.literal(text)
    bound.type = sa.types.NullType()
    return bound


def _bigquery_time(time: datetime) -> Column:
    return sa.literal(time, sa.TIMESTAMP(timezone=True) if time.tzinfo else sa.DateTime())


def _clickhouse_time(time: datetime) -> Column:
    """Name the zone. Drivers send a time as text without one, which is read in the column's."""
    if time.tzinfo is None:
        return _typed_time(time)
    text = untyped(time.astimezone(UTC).replace(tzinfo=None).isoformat(" "))
    return sa.func.toDateTime64(text, sa.literal_column("6"), sa.literal_column("'UTC'"))


def _clickhouse_connect_time(time: datetime) -> Column:
    """This driver returns UTC as times without a zone."""
    return _clickhouse_time(time if time.tzinfo else time.replace(tzinfo=UTC))


def _as_bytes(key: Column) -> Column:
    return sa.cast(key, sa.LargeBinary)


_LIKE_MYSQL: dict[str, Any] = {"escapes_quotes": True, "has_hash_comments": True}
HABITS = {
    "sqlite": Habits(
        exact=lambda key: key.op("COLLATE")(sa.literal_column("BINARY")), brackets_names=True
    ),
    "postgresql": Habits(
        exact=lambda key: sa.cast(key, sa.Text).collate("C"),
        most_values=30_000,
        casts_text=True,
        folds_names=True,
        has_arrays=True,
    ),
    "duckdb": Habits(exact=lambda key: sa.func.encode(sa.cast(key, sa.Text)), most_values=30_000),
    **dict.fromkeys(
        ["mysql", "mariadb"], Habits(exact=_as_bytes, most_values=30_000, **_LIKE_MYSQL)
    ),
    "mssql": Habits(
        exact=lambda key: sa.cast(key, sa.VARBINARY(8000)),
        most_values=1_900,
        compares_tuples=False,
        nests_queries=False,
        brackets_names=True,
    ),
    "bigquery": Habits(
        compares_tuples=False, bills_columns=True, time=_bigquery_time, **_LIKE_MYSQL
    ),
    "clickhouse": Habits(time=_clickhouse_time, **_LIKE_MYSQL),
    "clickhousedb": Habits(time=_clickhouse_connect_time, **_LIKE_MYSQL),
    "databricks": Habits(most_values=200, escapes_quotes=True),
    "oracle": Habits(most_values=900, reads_text_as_dates=False, folds_names=True),
    "redshift": Habits(compares_tuples=False, escapes_quotes=True),
    "snowflake": Habits(escapes_quotes=True, folds_names=True),
    **dict.fromkeys(["trino", "presto", "awsathena"], Habits(reads_text_as_dates=False)),
}


def habits_of(dialect: Dialect) -> Habits:
    """Look a database up. DuckDB's dialect is derived from PostgreSQL's, and may go by its name."""
    name = "duckdb" if "duckdb" in type(dialect).__module__ else dialect.name
    return HABITS.get(name, Habits())
