"""What a user may mean by the name of a table."""

import re
from itertools import product

from sqlalchemy.engine import Dialect

from ecp_polars.sql.dialects import habits_of

# One part of "catalog.schema.name": wholly in quotes, backticks or brackets, or else as it stands.
_PART = re.compile(r'(?:"((?:[^"]|"")+)"|`((?:[^`]|``)+)`|\[((?:[^\]]|\]\])+)\]|([^.]*))\.')
_CLOSING = '"`]'


def spellings(table: str, dialect: Dialect) -> list[str]:
    """Return the name as SQL, first in its own letter case, and then as the database folds it.

    Every part is quoted as needed, so none can be anything but a name.
    """
    preparer, choices = dialect.identifier_preparer, []
    for match in _PART.finditer(f"{table}."):
        *quoted, plain = match.groups()
        if plain is None:
            name, mark = next(pair for pair in zip(quoted, _CLOSING, strict=True) if pair[0])
            choices.append([preparer.quote_identifier(name.replace(2 * mark, mark))])
        elif habits_of(dialect).folds_names and plain.isidentifier() and plain != plain.lower():
            choices.append([preparer.quote(plain), preparer.quote(plain.lower())])
        else:
            choices.append([preparer.quote(plain) if plain else ""])
    return [".".join(parts) for parts in product(*choices)]
