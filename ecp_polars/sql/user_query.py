"""The text of a user's query: its placeholders, its end, and its place in a WITH clause."""

import re
from collections.abc import Mapping
from itertools import groupby
from typing import Any, NamedTuple, Self

from sqlparse import keywords, tokens
from sqlparse.lexer import Lexer

from ecp_polars.errors import InputError
from ecp_polars.sql.dialects import Habits

_NAME = r"(?<![:\w$\\]):(\w+)"
# A placeholder as the list of an IN, with or without brackets; any other; or any other colon.
_PLACE = re.compile(
    rf"(?P<in>\b(?P<not>NOT\s+)?IN)\s*(?:\(\s*{_NAME}\s*\)|{_NAME})|{_NAME}|\\?:", re.IGNORECASE
)
_ESCAPED_STRING = r"'(''|\\[\s\S]|[^'\\])*'"


class UserQuery(NamedTuple):
    """A SELECT as `sqlalchemy.text` takes it, and the values of its placeholders."""

    text: str
    values: dict[str, Any]

    @classmethod
    def of(cls, sql: str, parameters: Mapping[str, Any], habits: Habits) -> Self:
        """Find the placeholders outside strings, names and comments, and escape all other colons.

        Each gets a new name, which no value of our own statements has.
        """
        binder, parts = _Binder(parameters, habits), list[str]()
        lexed = _without_its_end(_tokens(sql.strip(), habits))
        for is_code, run in groupby(lexed, key=lambda token: _is_code(*token)):
            text = "".join(text for _, text in run)
            if is_code:
                parts.append(binder.bound(text, after_a_name=bool(parts) and parts[-1][-1] in '"`'))
            else:
                parts.append(re.sub(r"\\?:", r"\\:", text))
        if binder.unset:
            raise InputError(f"The query needs values for {sorted(binder.unset)} in parameters=.")
        return cls("".join(parts) + "\n", binder.values)  # the line break ends any comment

    def as_preamble(self, alias: str, habits: Habits) -> str:
        """Make it the last part of a WITH clause, after any parts that it has itself."""
        texts, depth = [text for _, text in _tokens(self.text.lstrip("; \n"), habits)], 0
        outer: dict[str, int] = {}  # where each word first stands outside all brackets
        for index, text in enumerate(texts):
            depth += (text == "(") - (text == ")")
            if depth == 0:
                outer.setdefault(" ".join(text.upper().split()), index)
        start = outer.get("SELECT", 0)
        has_parts = outer.get("WITH", start) < start
        opening = "".join(texts[:start]) + "," if has_parts else "WITH"
        select = "".join(texts[start:] if has_parts else texts)
        if "ORDER BY" in outer and not outer.keys() & {"TOP", "OFFSET"}:
            select += "OFFSET 0 ROWS\n"
        return f"{opening} {alias} AS ({select})"


class _Binder:
    """Rewrites the placeholders in stretches of code, and gathers their values."""

    def __init__(self, parameters: Mapping[str, Any], habits: Habits) -> None:
        self._parameters, self._habits = parameters, habits
        self._names: dict[str, str] = {}  # a placeholder that comes twice stays one
        self.values: dict[str, Any] = {}
        self.unset: set[str] = set()

    def bound(self, code: str, *, after_a_name: bool) -> str:
        def rewritten(match: re.Match[str]) -> str:
            name = next(filter(None, match.groups()[2:]), "")
            if name not in self._parameters:
                # Slices such as [:2], and paths such as "payload":status, are no placeholders.
                follows = code[match.start() - 1] in ")]" if match.start() else after_a_name
                if name and not name.isdigit() and (match["in"] or not follows):
                    self.unset.add(name)
                return re.sub(r"\\?:", r"\\:", match[0])
            value = self._parameters[name]
            if not match["in"]:
                return self._names.get(name) or self._names.setdefault(name, self._place(value))
            items = list(value) if isinstance(value, list | tuple | set | frozenset) else [value]
            if not items and self._habits.has_arrays:  # whose empty subquery would have a type
                return "<> ALL ('{}')" if match["not"] else "= ANY ('{}')"
            return f"{match['in']} {self._listed(items) if items else '(SELECT NULL WHERE 1 = 0)'}"

        return _PLACE.sub(rewritten, code)

    def _listed(self, items: Any) -> str:
        places = (self._listed(i) if isinstance(i, list | tuple) else self._place(i) for i in items)
        return f"({', '.join(places)})"

    def _place(self, value: Any) -> str:
        self.values[name := f"ecp_given_{len(self.values)}"] = value
        return f":{name}"


def _tokens(sql: str, habits: Habits) -> list[tuple[Any, str]]:
    """Divide a query as its database does, where that differs from sqlparse's one dialect."""
    string = _ESCAPED_STRING if habits.escapes_quotes else r"'(''|[^'])*'"
    rules = [
        (rf"(?<!\w)E{_ESCAPED_STRING}", tokens.String),
        (string, tokens.String),
        (string.replace("'", '"'), tokens.String),
        (r"#.*\n?", tokens.Comment) if habits.has_hash_comments else ("#", tokens.Operator),
        (r"\[[^\]]*\]", tokens.String) if habits.brackets_names else (r"\[", tokens.Punctuation),
    ]
    lexer = Lexer()
    lexer.default_initialization()
    lexer.set_SQL_REGEX([*rules, *keywords.SQL_REGEX])
    return list(lexer.get_tokens(sql))


def _is_code(kind: Any, text: str) -> bool:
    is_quoted = kind in tokens.String or kind is tokens.Literal or text.startswith("`")
    return not (is_quoted or kind in tokens.Comment)


def _without_its_end(lexed: list[tuple[Any, str]]) -> list[tuple[Any, str]]:
    """Drop a closing semicolon."""
    for index in reversed(range(len(lexed))):
        kind, text = lexed[index]
        if text == ";":
            del lexed[index]
        elif text.strip() and kind not in tokens.Comment:
            break
    return lexed
