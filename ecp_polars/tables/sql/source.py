"""A user's table or query, as something that our own statements can select from."""

from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa
import sqlparse
from sqlalchemy.engine import Connection, Dialect
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.expression import ClauseElement, Executable, quoted_name

from ecp_polars.errors import InputError
from ecp_polars.tables.sql.dialects import Column, Select, habits_of

ALIAS = "ecp_source"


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
        self._connection, self._parameters = connection, dict(parameters or {})
        self.habits = habits_of(connection.dialect)
        self._preamble: sa.TextClause | None = None
        self._rows: sa.FromClause
        self._query = None if sql is None else _without_its_end(sql)
        if self._query is None:
            self._rows = sa.table(_qualified(str(table), connection.dialect)).alias(ALIAS)
            return
        if unset := set(sa.text(self._query).compile().params) - set(self._parameters):
            raise InputError(f"The query needs values for {sorted(unset)} in parameters=.")
        if self.habits.nests_queries:
            self._rows = sa.text(self._query).columns().subquery(ALIAS)
        else:
            self._preamble, self._rows = sa.text(_as_preamble(self._query)), sa.table(ALIAS)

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

    def _fetch(self, statement: Executable) -> tuple[list[str], list[Any]]:
        # Each has its own transaction, since a refused one would end PostgreSQL's.
        with self._connection.begin():
            result = self._connection.execute(statement, self._parameters)
            return list(result.keys()), list(result.all())


def check_table_or_sql(table: object, sql: object) -> None:
    """Require one of the two."""
    if (table is None) == (sql is None):
        raise InputError("Pass either table= or sql=.")


def _qualified(table: str, dialect: Dialect) -> quoted_name:
    """Quote each part of "catalog.schema.name". SQLAlchemy would take the first two for one."""
    return quoted_name(".".join(map(dialect.identifier_preparer.quote, table.split("."))), False)


def _without_its_end(sql: str) -> str:
    """Drop a closing semicolon. The line break ends any comment."""
    tokens = list(sqlparse.lexer.tokenize(str(sql).strip()))
    for index in reversed(range(len(tokens))):
        kind, text = tokens[index]
        if text == ";":
            del tokens[index]
        elif text.strip() and kind not in sqlparse.tokens.Comment:
            break
    return "".join(text for _, text in tokens) + "\n"


def _as_preamble(query: str) -> str:
    """Make a query the last part of a WITH clause, after any parts that it has itself."""
    tokens = list(sqlparse.lexer.tokenize(query.lstrip("; \n")))
    texts, depth = [text for _, text in tokens], 0
    outer: dict[str, int] = {}  # where each word first stands outside all brackets
    for index, (_, text) in enumerate(tokens):
        depth += (text == "(") - (text == ")")
        if depth == 0:
            outer.setdefault(" ".join(text.upper().split()), index)
    start = outer.get("SELECT", 0)
    has_parts = outer.get("WITH", start) < start
    opening = "".join(texts[:start]) + "," if has_parts else "WITH"
    select = "".join(texts[start:] if has_parts else texts)
    if "ORDER BY" in outer and not outer.keys() & {"TOP", "OFFSET"}:
        select += "OFFSET 0 ROWS\n"
    return f"{opening} {ALIAS} AS ({select})"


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
