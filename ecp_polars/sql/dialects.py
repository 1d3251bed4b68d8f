"""The differences between databases that SQLAlchemy does not hide."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, TypeAlias

import sqlalchemy as sa
from sqlalchemy.engine import Dialect

# These types are quoted, since SQLAlchemy 1.4 lacks the names.
Column: TypeAlias = "sa.ColumnElement[Any]"
Condition: TypeAlias = "sa.ColumnElement[bool]"
Select: TypeAlias = "sa.Select[Any]"


def _typed_time(time: datetime) -> Column:
    return sa.literal(time, sa.DateTime(timezone=time.tzinfo is not None))


@dataclass(frozen=True)
class Traits:
    """What one kind of database can do, and how statements must be written for it."""

    # Wraps a key of any type, so that `db`, `DB` and `db ` differ under every collation.
    exact_key: Callable[[Column], Column] | None = None
    bind_time: Callable[[datetime], Column] = _typed_time  # The time may have a zone or none.
    max_bound_values: int = 9_000  # This limit for one statement leaves room for the user's values.
    compares_tuples: bool = True  # `(a, b) IN (...)` is valid.
    nests_queries: bool = True  # A subquery may start with WITH, and end with ORDER BY.
    reads_text_as_dates: bool = True  # Text can be compared with a column of dates or times.
    bills_by_column: bool = False  # Each selected column is billed in full, even with a LIMIT.
    # The driver may cast bound text to VARCHAR, which does not compare with an enum or an address.
    casts_bound_text: bool = False
    # Names are case-sensitive, and unquoted names are first converted to one letter case.
    folds_name_case: bool = False
    has_arrays: bool = False  # `= ANY ('{}')` is valid.
    has_backslash_escapes: bool = False  # A backslash escapes the next character of a string.
    has_hash_comments: bool = False  # `#` starts a comment.
    has_bracket_names: bool = False  # `[name]` is a quoted name.


def untyped(text: str) -> Column:
    """Bind text without a type, so that the database gives it the type of the other operand."""
    bound: Column = sa.literal(text)
    bound.type = sa.types.NullType()
    return bound


def _bigquery_time(time: datetime) -> Column:
    return sa.literal(time, sa.TIMESTAMP(timezone=True) if time.tzinfo else sa.DateTime())


def _clickhouse_time(time: datetime) -> Column:
    """Name the zone, since drivers drop it, and ClickHouse would then assume the column's zone."""
    if time.tzinfo is None:
        return _typed_time(time)
    text = untyped(time.astimezone(UTC).replace(tzinfo=None).isoformat(" "))
    return sa.func.toDateTime64(text, sa.literal_column("6"), sa.literal_column("'UTC'"))


def _clickhouse_connect_time(time: datetime) -> Column:
    """Treat a time without a zone as UTC, which is how clickhouse-connect returns UTC times."""
    return _clickhouse_time(time if time.tzinfo else time.replace(tzinfo=UTC))


_LIKE_MYSQL: dict[str, Any] = {"has_backslash_escapes": True, "has_hash_comments": True}
_MYSQL = Traits(
    exact_key=lambda key: sa.cast(key, sa.LargeBinary), max_bound_values=30_000, **_LIKE_MYSQL
)
TRAITS_BY_DIALECT = {
    "sqlite": Traits(
        exact_key=lambda key: key.op("COLLATE")(sa.literal_column("BINARY")), has_bracket_names=True
    ),
    "postgresql": Traits(
        exact_key=lambda key: sa.cast(key, sa.Text).collate("C"),
        max_bound_values=30_000,
        casts_bound_text=True,
        folds_name_case=True,
        has_arrays=True,
    ),
    "duckdb": Traits(
        exact_key=lambda key: sa.func.encode(sa.cast(key, sa.Text)), max_bound_values=30_000
    ),
    **dict.fromkeys(["mysql", "mariadb"], _MYSQL),
    "mssql": Traits(
        exact_key=lambda key: sa.cast(key, sa.VARBINARY(8000)),
        max_bound_values=1_900,
        compares_tuples=False,
        nests_queries=False,
        has_bracket_names=True,
    ),
    "bigquery": Traits(
        compares_tuples=False, bills_by_column=True, bind_time=_bigquery_time, **_LIKE_MYSQL
    ),
    "clickhouse": Traits(bind_time=_clickhouse_time, **_LIKE_MYSQL),
    "clickhousedb": Traits(bind_time=_clickhouse_connect_time, **_LIKE_MYSQL),
    "databricks": Traits(max_bound_values=200, has_backslash_escapes=True),
    "oracle": Traits(max_bound_values=900, reads_text_as_dates=False, folds_name_case=True),
    "redshift": Traits(compares_tuples=False, has_backslash_escapes=True),
    "snowflake": Traits(has_backslash_escapes=True, folds_name_case=True),
    **dict.fromkeys(["trino", "presto", "awsathena"], Traits(reads_text_as_dates=False)),
}


def traits_of(dialect: Dialect) -> Traits:
    """Look a database up. DuckDB's dialect derives from PostgreSQL's, and may report that name."""
    name = "duckdb" if "duckdb" in type(dialect).__module__ else dialect.name
    return TRAITS_BY_DIALECT.get(name, Traits())
