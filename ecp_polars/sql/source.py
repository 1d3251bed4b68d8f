"""A user's table or query, as something that our own statements can select from."""

from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa
from sqlalchemy.engine import Connection
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.expression import ClauseElement, Executable, quoted_name

from ecp_polars.errors import InputError
from ecp_polars.sql.dialects import Column, Select, habits_of
from ecp_polars.sql.table_names import spellings
from ecp_polars.sql.user_query import UserQuery

ALIAS = "ecp_source"
UNDEFINED_TABLE = "42P01"  # PostgreSQL's code, since its messages may be translated


class Source:
    """A table, or a SELECT whose `:name`s are in `parameters`."""

    def __init__(
        self,
        connection: Connection,
        *,
        table: str | None,
        sql: str | None,
        parameters: Mapping[str, Any] | None,
    ) -> None:
        check_table_or_sql(table, sql)
        self._connection, self.habits = connection, habits_of(connection.dialect)
        self._parameters: dict[str, Any] = {}
        self._query: str | None = None
        self._preamble: sa.TextClause | None = None
        self._rows: sa.FromClause
        if sql is None:
            self._find_table(spellings(str(table), connection.dialect))
            return
        query = UserQuery.of(str(sql), parameters or {}, self.habits)
        self._query, self._parameters = query
        if self.habits.nests_queries:
            self._rows = sa.text(query.text).columns().subquery(ALIAS)
        else:
            self._preamble = sa.text(query.as_preamble(ALIAS, self.habits))
            self._rows = sa.table(ALIAS)

    def column(self, name: str) -> Column:
        """Refer to a column. Without the alias, SQLite would take an unknown name for text."""
        return sa.column(name, _selectable=self._rows)

    def select(self, *columns: Any) -> Select:
        """Start a statement."""
        return sa.select(*columns).select_from(self._rows)

    def fetch(self, statement: Select) -> tuple[list[str], list[Any]]:
        """Return a statement's names and rows."""
        if self._preamble is None:
            return self._fetch(statement)
        return self._fetch(_Joined(self._preamble, statement))

    def fetch_in_order(self, names: list[str] | None) -> tuple[list[str], list[Any]]:
        """Return at least these columns. A query runs as it is: a subquery loses its order."""
        if self._query is not None:
            return self._fetch(sa.text(self._query))
        return self.fetch(self.select(*(map(self.column, names) if names else [sa.text("*")])))

    def header(self) -> list[str]:
        """Return the names of the columns, and read no row."""
        return self.fetch(self.select(sa.text("*")).where(sa.false()))[0]

    @property
    def is_query(self) -> bool:
        """Whether it was given as a SELECT."""
        return self._query is not None

    def _find_table(self, names: list[str]) -> None:
        """Take the first name that exists. The last is not tried, since any statement will."""
        for name in names:
            self._rows = sa.table(quoted_name(name, False)).alias(ALIAS)
            try:
                if name != names[-1]:
                    self.header()
                return
            except sa.exc.DBAPIError as error:
                codes = [getattr(error.orig, field, None) for field in ("sqlstate", "pgcode")]
                if UNDEFINED_TABLE not in codes and "does not exist" not in str(error.orig):
                    raise

    def _fetch(self, statement: Executable) -> tuple[list[str], list[Any]]:
        # Each has its own transaction, since a refused one would end PostgreSQL's.
        with self._connection.begin():
            result = self._connection.execute(statement, self._parameters)
            return list(result.keys()), list(result.all())


def check_table_or_sql(table: object, sql: object) -> None:
    """Require one of the two."""
    if (table is None) == (sql is None):
        raise InputError("Pass either table= or sql=.")


class _Joined(Executable, ClauseElement):
    """A statement after a WITH clause that is given as text."""

    inherit_cache = False

    def __init__(self, preamble: "sa.TextClause", statement: Select) -> None:
        self.preamble, self.statement = preamble, statement


@compiles(_Joined)
def _compile_joined(joined: _Joined, compiler: Any, **options: Any) -> str:
    return " ".join(
        compiler.process(part, **options) for part in (joined.preamble, joined.statement)
    )
