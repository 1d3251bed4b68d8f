"""Tables of text, for a terminal and for Markdown. The first row has the headings."""

import html
import re
from collections.abc import Sequence

import polars as pl

from ecp_polars.report import wording

_SYNTAX = re.compile(r"[\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])")
# Code hosts turn these into mentions, references, links and emoji, unless they are code.
_ACTIVE = re.compile(r"@|[#!]\d|://|www\.|:[\w+-]*[a-z][\w+-]*:|:[+-]1:|\bgh-\d", re.IGNORECASE)


def rows_of(changes: pl.DataFrame) -> list[tuple[str, ...]]:
    """Return the headings, and then each change in words with its position."""
    positions = ["position", *map(str, changes["position"])]
    lines = wording.lines(changes)
    if [line.when for line in lines] == positions[1:]:
        lines = [line._replace(when="") for line in lines]
    placed = zip([wording.headings(changes), *lines], positions, strict=True)
    return [(line.series, at, *line[1:]) for line, at in placed]


def aligned(table: Sequence[Sequence[str]]) -> str:
    """Line up the columns with spaces."""
    rows = [list(map(wording.printable, row)) for row in wording.without_blank_columns(table)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    padded = (map(str.ljust, row, widths) for row in rows)
    return "".join("  ".join(row).rstrip() + "\n" for row in padded)


def markdown(table: Sequence[Sequence[str]]) -> str:
    """Write a table as GitHub and GitLab read one."""
    headings, *rows = [list(map(as_markdown, row)) for row in wording.without_blank_columns(table)]
    return "".join(f"| {' | '.join(row)} |\n" for row in [headings, ["---"] * len(headings), *rows])


def as_markdown(text: str) -> str:
    """Spell text so that, inside a line of Markdown, it shows as it is and does nothing."""
    words = []
    for word in wording.printable(text).split(" "):
        plain = _SYNTAX.sub(r"\\\g<0>", html.escape(word, quote=False))
        if _ACTIVE.search(word):
            # An entity keeps Markdown's own linking off, which would reach inside the tags.
            plain = "<code>" + re.sub(r"[@:.]", lambda m: f"&#{ord(m[0])};", plain) + "</code>"
        words.append(plain)
    return " ".join(words)
