"""A table of changes in words, for terminals, logs, alerts and the report."""

from collections.abc import Mapping
from datetime import datetime, time
from typing import Any, NamedTuple

import polars as pl

_VERBS = {
    "level": ("rose", "fell"),
    "spread": ("widened", "narrowed"),
    "shape": ("changed shape", "changed shape"),
    "dependence": ("moved more with", "moved less with"),
}


class Line(NamedTuple):
    """One change, each part as text."""

    series: str
    when: str
    what: str
    effect: str
    p_value: str
    between: str


HEADINGS = Line("series", "when", "what changed", "effect", "p", "95% interval")


def largest_first(changes: pl.DataFrame) -> pl.DataFrame:
    """Sort a table of changes by effect size."""
    return changes.sort("effect_size", descending=True, maintain_order=True)


def lines(changes: pl.DataFrame) -> list[Line]:
    """Put each row of a table of changes into words."""
    # The table's keys stand before `position`, and its times between that and `p_value`.
    names = changes.columns
    keys = names[: names.index("position")]
    times = names[len(keys) + 1 : names.index("p_value")] or ["position"]

    def when(row: Mapping[str, Any], suffix: str = "") -> str:
        return ", ".join(text(row[name + suffix]) for name in times)

    return [
        Line(
            ", ".join(text(row[key]) for key in keys),
            when(row),
            _what(row),
            f"{row['effect_size']:.1f} SD",
            "" if row["p_value"] is None else f"{row['p_value']:.2g}",
            " to ".join(dict.fromkeys([when(row, "_low"), when(row, "_high")])),
        )
        for row in changes.iter_rows(named=True)
    ]


def summary(changes: pl.DataFrame, most: int = 20) -> str:
    """Return a sentence for each of the `most` largest changes, one a line."""
    sentences = [
        printable(
            f"{line.series}{': ' * bool(line.series)}{line.what} at {line.when} (effect "
            f"{line.effect}{', p = ' * bool(line.p_value)}{line.p_value}; 95%: {line.between})"
        )
        for line in lines(largest_first(changes).head(most))
    ]
    more = [f"and {changes.height - most:,} more"] * (changes.height > most)
    return "\n".join(sentences + more)


def count(number: int, noun: str) -> str:
    """Spell a number of things."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def printable(value: str) -> str:
    """Escape line breaks and control codes, which a terminal or a log would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in value)


def text(value: object) -> str:
    """Spell a key or a time."""
    if isinstance(value, datetime) and value.time() == time() and value.tzinfo is None:
        value = value.date()
    return "null" if value is None else str(value)


def _what(row: Mapping[str, Any]) -> str:
    column, kind = row["change_column"], row["change_kind"]
    verb = _VERBS[kind][row["change_direction"] == "down"]
    if kind == "dependence":
        return f"{column} {verb} {row['change_partner']}"
    measure = "mean" if kind == "level" else "std"
    before, after = (row[f"{column}_{measure}_{side}"] for side in ("before", "after"))
    if before is None or after is None:
        return f"{column} {verb}"
    digits = next((d for d in range(4, 16) if f"{before:.{d - 1}g}" != f"{after:.{d - 1}g}"), 4)
    first, second = (f"{float(f'{value:.{digits}g}'):,.15g}" for value in (before, after))
    if kind != "level":
        return f"{column} {verb}, SD {first} to {second}"
    percent = "" if row["percent_change"] is None else f" ({row['percent_change']:+,.1f}%)"
    return f"{column} {verb} from {first} to {second}{percent}"
