"""Wraps a user's table or query, so that this package's statements can select from it."""

import re
from collections.abc import Mapping
from itertools import product
from typing import Any, TypeAlias

import sqlalchemy as sa
from sqlalchemy.engine import Connection
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.expression import ClauseElement, Executable, quoted_name

from ecp_polars.sql.dialects import Column, Select, traits_of
from ecp_polars.sql.user_query import as_with_clause, bind_placeholders

Result: TypeAlias = tuple[list[str], list[Any]]  # These are the column names and the rows.

ALIAS = "ecp_source"
UNDEFINED_TABLE = "42P01"  # PostgreSQL's error code is checked, as its messages may be translated.
# This matches one part of "catalog.schema.name": in quotes, backticks or brackets, or unquoted.
_NAME_PART = re.compile(r'(?:"((?:[^"]|"")+)"|`((?:[^`]|``)+)`|\[((?:[^\]]|\]\])+)\]|([^.]*))\.')
_CLOSING_QUOTES = '"`]'


class Source:
    """A table, or a SELECT whose `:name` placeholders have their values in `parameters`."""

    def __init__(
        self,
        connection: Connection,
        *,
        table: str | None,
        sql: str | None,
        parameters: Mapping[str, Any] | None,
    ) -> None:
        self._connection, self.traits = connection, traits_of(connection.dialect)
        self.sql: str | None = None
        self._parameters: dict[str, Any] = {}
        self._with_clause: sa.TextClause | None = None
        self._from: sa.FromClause
        if sql is None:
            self._find_table(self._candidate_names(str(table)))
            return
        self.sql, self._parameters = bind_placeholders(str(sql), parameters or {}, self.traits)
        if self.traits.nests_queries:
            self._from = sa.text(self.sql).columns().subquery(ALIAS)
        else:
            self._with_clause = sa.text(as_with_clause(self.sql, ALIAS, self.traits))
            self._from = sa.table(ALIAS)

    def column(self, name: str) -> Column:
        """Refer to a column. Without the alias, SQLite would read an unknown name as a string."""
        return sa.column(name, _selectable=self._from)

    def select(self, *columns: Any) -> Select:
        return sa.select(*columns).select_from(self._from)

    def select_named(self, names: list[str] | None = None) -> Select:
        """Select the columns with these names, or all columns."""
        return self.select(*(map(self.column, names) if names else [sa.text("*")]))

    def fetch(self, statement: Select) -> Result:
        if self._with_clause is None:
            return self._fetch(statement)
        return self._fetch(_Prefixed(self._with_clause, statement))

    def fetch_in_order(self, names: list[str] | None) -> Result:
        """Fetch at least these columns. A query is not nested, since that would lose its order."""
        return self._fetch(self.select_named(names) if self.sql is None else sa.text(self.sql))

    def header(self) -> list[str]:
        """Return the names of the columns, without reading any row."""
        return self.fetch(self.select_named().where(sa.false()))[0]

    def _candidate_names(self, table: str) -> list[str]:
        """Return a table's name as SQL, first as it is written, then in the database's letter case.

        Every part is quoted as needed, so that a name cannot inject SQL.
        """
        preparer, choices = self._connection.dialect.identifier_preparer, []
        for match in _NAME_PART.finditer(f"{table}."):
            *quoted, bare = match.groups()
            if bare is None:
                name, quote = next(p for p in zip(quoted, _CLOSING_QUOTES, strict=True) if p[0])
                choices.append([preparer.quote_identifier(name.replace(2 * quote, quote))])
            elif self.traits.folds_name_case and bare.isidentifier() and bare != bare.lower():
                choices.append([preparer.quote(bare), preparer.quote(bare.lower())])
            else:
                choices.append([preparer.quote(bare) if bare else ""])
        return [".".join(parts) for parts in product(*choices)]

    def _find_table(self, names: list[str]) -> None:
        """Use the first name that exists. The last needs no check, as any statement tests it."""
        for name in names:
            self._from = sa.table(quoted_name(name, False)).alias(ALIAS)
            try:
                if name != names[-1]:
                    self.header()
                return
            except sa.exc.DBAPIError as error:
                codes = [getattr(error.orig, field, None) for field in ("sqlstate", "pgcode")]
                if UNDEFINED_TABLE not in codes and "does not exist" not in str(error.orig):
                    raise

    def _fetch(self, statement: Executable) -> Result:
        # Each statement gets a new transaction, since in PostgreSQL an error aborts the open one.
        with self._connection.begin():
            result = self._connection.execute(statement, self._parameters)
            return list(result.keys()), list(result.all())


class _Prefixed(Executable, ClauseElement):
    """A statement that follows a WITH clause given as text."""

    inherit_cache = False

    def __init__(self, with_clause: "sa.TextClause", statement: Select) -> None:
        self.parts = (with_clause, statement)


@compiles(_Prefixed)
def _compile_prefixed(prefixed: _Prefixed, compiler: Any, **options: Any) -> str:
    return " ".join(compiler.process(part, **options) for part in prefixed.parts)
