"""A table of changes in words, for terminals, logs, alerts and the report."""

from collections.abc import Mapping
from datetime import datetime, time
from typing import Any, NamedTuple

import polars as pl

FEWEST_DIGITS, MOST_DIGITS = 4, 15  # enough to read a size, and all that float64 is sure of

_VERBS = {
    "level": {"up": "rose", "down": "fell"},
    "spread": {"up": "widened", "down": "narrowed"},
    "shape": {"up": "changed shape", "down": "changed shape"},
    "dependence": {"up": "moved more with", "down": "moved less with"},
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
    sentences = [_sentence(line) for line in lines(largest_first(changes).head(most))]
    if changes.height > most:
        sentences.append(f"and {changes.height - most:,} more")
    return "\n".join(sentences)


def count(number: int, noun: str) -> str:
    """Spell a number of things."""
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def printable(value: str) -> str:
    """Escape line breaks and control codes, which a terminal or a log would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in value)


def text(value: object) -> str:
    """Spell a key or a time."""
    if isinstance(value, datetime) and value.time() == time() and value.tzinfo is None:
        value = value.date()
    return "null" if value is None else str(value)


def _sentence(line: Line) -> str:
    series = f"{line.series}: " if line.series else ""
    p_value = f", p = {line.p_value}" if line.p_value else ""
    evidence = f"effect {line.effect}{p_value}; 95%: {line.between}"
    return printable(f"{series}{line.what} at {line.when} ({evidence})")


def _told_apart(before: float, after: float) -> list[str]:
    """Spell two numbers with one digit more than it takes to see that they differ."""
    enough = (
        digits
        for digits in range(FEWEST_DIGITS, MOST_DIGITS + 1)
        if f"{before:.{digits - 1}g}" != f"{after:.{digits - 1}g}"
    )
    digits = next(enough, FEWEST_DIGITS)
    rounded = [float(f"{value:.{digits}g}") for value in (before, after)]
    return [f"{value:,.{MOST_DIGITS}g}" for value in rounded]


def _what(row: Mapping[str, Any]) -> str:
    column, kind = row["change_column"], row["change_kind"]
    verb = _VERBS[kind][row["change_direction"]]
    if kind == "dependence":
        return f"{column} {verb} {row['change_partner']}"
    measure = "mean" if kind == "level" else "std"
    before, after = (row[f"{column}_{measure}_{side}"] for side in ("before", "after"))
    if before is None or after is None:
        return f"{column} {verb}"
    first, second = _told_apart(before, after)
    if kind != "level":
        return f"{column} {verb}, SD {first} to {second}"
    percent = "" if row["percent_change"] is None else f" ({row['percent_change']:+,.1f}%)"
    return f"{column} {verb} from {first} to {second}{percent}"
