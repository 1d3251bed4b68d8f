"""Edits the text of a user's query: its placeholders, its closing semicolon and its WITH clause.

The query is tokenised but never parsed, so all other text reaches the database unchanged. sqlglot
is not used, because its parser refuses some valid queries and changes the meaning of others, and
its tokeniser alone saves little code and misses the placeholders of a CALL.
"""

import re
from collections.abc import Mapping
from itertools import groupby
from typing import Any

from sqlparse import keywords, tokens
from sqlparse.lexer import Lexer

from ecp_polars.errors import InputError
from ecp_polars.sql.dialects import Traits

_PLACEHOLDER = r"(?<![:\w$\\]):(\w+)"
# This matches a placeholder after IN (in brackets or not), any other placeholder, or any colon.
_COLON_USE = re.compile(
    rf"(?P<in>\b(?P<not>NOT\s+)?IN)\s*(?:\(\s*{_PLACEHOLDER}\s*\)|{_PLACEHOLDER})"
    rf"|{_PLACEHOLDER}|\\?:",
    re.IGNORECASE,
)
_ESCAPED_STRING = r"'(''|\\[\s\S]|[^'\\])*'"


def bind_placeholders(
    sql: str, parameters: Mapping[str, Any], traits: Traits
) -> tuple[str, dict[str, Any]]:
    """Return a query in the form that `sqlalchemy.text` takes, and the values to bind to it.

    Placeholders are renamed, so that none clashes with a value in this package's statements. All
    other colons are escaped, including those in strings, quoted names and comments.
    """
    binder, parts = _Binder(parameters, traits), list[str]()
    lexed = _without_closing_semicolons(_tokenise(sql.strip(), traits))
    for is_code, run in groupby(lexed, key=lambda token: _is_code(*token)):
        text = "".join(text for _, text in run)
        follows_name = bool(parts) and parts[-1][-1] in '"`'
        parts.append(binder.rewrite(text, follows_name) if is_code else _escape_colons(text))
    if binder.missing:
        raise InputError(f"The query needs values for {sorted(binder.missing)} in parameters=.")
    return "".join(parts) + "\n", binder.values  # The line break ends any trailing comment.


def as_with_clause(sql: str, alias: str, traits: Traits) -> str:
    """Make a query the last entry of a WITH clause, after the entries of its own WITH clause."""
    texts, depth = [text for _, text in _tokenise(sql.lstrip("; \n"), traits)], 0
    top_level: dict[str, int] = {}  # This has the first position of each word outside brackets.
    for index, text in enumerate(texts):
        depth += (text == "(") - (text == ")")
        if depth == 0:
            top_level.setdefault(" ".join(text.upper().split()), index)
    start = top_level.get("SELECT", 0)
    has_with = top_level.get("WITH", start) < start
    opening = "".join(texts[:start]) + "," if has_with else "WITH"
    select = "".join(texts[start:] if has_with else texts)
    if "ORDER BY" in top_level and not top_level.keys() & {"TOP", "OFFSET"}:
        select += "OFFSET 0 ROWS\n"  # SQL Server allows an inner ORDER BY only with TOP or OFFSET.
    return f"{opening} {alias} AS ({select})"


class _Binder:
    """Rewrites the placeholders outside strings and comments, and collects their values."""

    def __init__(self, parameters: Mapping[str, Any], traits: Traits) -> None:
        self._parameters, self._traits = parameters, traits
        self._renamed: dict[str, str] = {}  # A placeholder that occurs twice is bound once.
        self.values: dict[str, Any] = {}
        self.missing: set[str] = set()

    def rewrite(self, code: str, follows_name: bool) -> str:
        def replacement(match: re.Match[str]) -> str:
            name = next(filter(None, match.groups()[2:]), "")
            if name not in self._parameters:
                # Slices such as [:2], and paths such as "payload":status, are not placeholders.
                is_path = code[match.start() - 1] in ")]" if match.start() else follows_name
                if name and not name.isdigit() and (match["in"] or not is_path):
                    self.missing.add(name)
                return _escape_colons(match[0])
            value = self._parameters[name]
            if not match["in"]:
                return self._renamed.get(name) or self._renamed.setdefault(name, self._bind(value))
            items = list(value) if isinstance(value, list | tuple | set | frozenset) else [value]
            if items:
                return f"{match['in']} {self._bind_list(items)}"
            if self._traits.has_arrays:  # PostgreSQL would give the empty subquery the type text.
                return "<> ALL ('{}')" if match["not"] else "= ANY ('{}')"
            return f"{match['in']} (SELECT NULL WHERE 1 = 0)"

        return _COLON_USE.sub(replacement, code)

    def _bind_list(self, items: Any) -> str:
        sql = (self._bind_list(i) if isinstance(i, list | tuple) else self._bind(i) for i in items)
        return f"({', '.join(sql)})"

    def _bind(self, value: Any) -> str:
        self.values[name := f"ecp_given_{len(self.values)}"] = value
        return f":{name}"


def _escape_colons(text: str) -> str:
    return re.sub(r"\\?:", r"\\:", text)


def _tokenise(sql: str, traits: Traits) -> list[tuple[Any, str]]:
    """Tokenise with sqlparse, under the database's rules for strings, comments and quoted names."""
    string = _ESCAPED_STRING if traits.has_backslash_escapes else r"'(''|[^'])*'"
    rules = [
        (rf"(?<!\w)E{_ESCAPED_STRING}", tokens.String),
        (string, tokens.String),
        (string.replace("'", '"'), tokens.String),
        (r"#.*\n?", tokens.Comment) if traits.has_hash_comments else ("#", tokens.Operator),
        (r"\[[^\]]*\]", tokens.String) if traits.has_bracket_names else (r"\[", tokens.Punctuation),
    ]
    lexer = Lexer()
    lexer.default_initialization()
    lexer.set_SQL_REGEX([*rules, *keywords.SQL_REGEX])
    return list(lexer.get_tokens(sql))


def _is_code(kind: Any, text: str) -> bool:
    is_quoted = kind in tokens.String or kind is tokens.Literal or text.startswith("`")
    return not (is_quoted or kind in tokens.Comment)


def _without_closing_semicolons(lexed: list[tuple[Any, str]]) -> list[tuple[Any, str]]:
    for index in reversed(range(len(lexed))):
        kind, text = lexed[index]
        if text == ";":
            del lexed[index]
        elif text.strip() and kind not in tokens.Comment:
            break
    return lexed
