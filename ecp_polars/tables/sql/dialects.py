"""Where databases differ in ways that SQLAlchemy does not hide."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import sqlalchemy as sa
from sqlalchemy.engine import Dialect

# These are quoted, since SQLAlchemy 1.4 lacks the names.
Column: TypeAlias = "sa.ColumnElement[Any]"
Condition: TypeAlias = "sa.ColumnElement[bool]"
Select: TypeAlias = "sa.Select[Any]"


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
    instant
        The type under which to bind a time with a zone.
    """

    exact: Callable[[Column], Column] | None = None
    most_values: int = 9_000
    compares_tuples: bool = True
    nests_queries: bool = True
    reads_text_as_dates: bool = True
    bills_columns: bool = False
    instant: type[sa.DateTime] = sa.DateTime


def _as_bytes(key: Column) -> Column:
    return sa.cast(key, sa.LargeBinary)


HABITS = {
    "sqlite": Habits(exact=lambda key: key.op("COLLATE")(sa.literal_column("BINARY"))),
    "postgresql": Habits(exact=lambda key: sa.cast(key, sa.Text).collate("C"), most_values=30_000),
    "duckdb": Habits(exact=lambda key: sa.func.encode(sa.cast(key, sa.Text)), most_values=30_000),
    **dict.fromkeys(["mysql", "mariadb"], Habits(exact=_as_bytes, most_values=30_000)),
    "mssql": Habits(
        exact=lambda key: sa.cast(key, sa.VARBINARY(8000)),
        most_values=1_900,
        compares_tuples=False,
        nests_queries=False,
    ),
    "bigquery": Habits(compares_tuples=False, bills_columns=True, instant=sa.TIMESTAMP),
    "databricks": Habits(most_values=200),
    "oracle": Habits(most_values=900, reads_text_as_dates=False),
    **dict.fromkeys(["trino", "presto", "awsathena"], Habits(reads_text_as_dates=False)),
}


def habits_of(dialect: Dialect) -> Habits:
    """Look a database up. DuckDB's dialect is derived from PostgreSQL's, and may go by its name."""
    name = "duckdb" if "duckdb" in type(dialect).__module__ else dialect.name
    return HABITS.get(name, Habits())
