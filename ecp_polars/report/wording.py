"""A table of changes in words, for terminals, logs, alerts and the report."""

from collections.abc import Mapping, Sequence
from datetime import datetime, time
from typing import Any, NamedTuple

import polars as pl

from ecp_polars.frames.results.tables import BETWEEN_COLUMNS
from ecp_polars.runtime.notices import some_of

FEWEST_DIGITS, MOST_DIGITS = 4, 15  # enough to read a size, and all that float64 is sure of
SLOPE_DIGITS = 2  # a slope is known far less well than a mean
NEARLY_FLAT = 0.1  # of the slope on the other side of a change

VERBS = {
    "level": {"up": "rose", "down": "fell"},
    "spread": {"up": "widened", "down": "narrowed"},
    "shape": {"up": "changed shape", "down": "changed shape"},
    "dependence": {"up": "moved more with", "down": "moved less with"},
    "trend": {"up": "turned up", "down": "turned down"},
}


class Line(NamedTuple):
    """One change, each part as text."""

    series: str
    when: str
    kept: str
    what: str
    effect: str
    p_value: str
    between: str


def headings(changes: pl.DataFrame) -> Line:
    """Return what stands above the lines of a table of changes."""
    kept = ", ".join(_kept(changes.columns))
    return Line("series", "when", kept, "what changed", "effect", "p", "95% interval")


def largest_first(changes: pl.DataFrame) -> pl.DataFrame:
    """Sort a table of changes by effect size."""
    return changes.sort("effect_size", descending=True, maintain_order=True)


def lines(changes: pl.DataFrame) -> list[Line]:
    """Put each row of a table of changes into words."""
    # The table's keys stand before `position`, and its times between that and `p_value`.
    names = changes.columns
    keys = names[: names.index("position")]
    times = names[len(keys) + 1 : names.index("p_value")] or ["position"]
    kept = _kept(names)

    def when(row: Mapping[str, Any], suffix: str = "") -> str:
        return ", ".join(text(row[name + suffix]) for name in times)

    def source(row: Mapping[str, Any]) -> str:
        at, before = (", ".join(text(row[n + suffix]) for n in kept) for suffix in ("", "_before"))
        return f"{at} (after {before})" if kept else ""

    return [
        Line(
            ", ".join(text(row[key]) for key in keys),
            when(row),
            source(row),
            _undoing(row) + _what(row) + _others(row),
            f"{row['effect_size']:.1f} SD",
            "" if row["p_value"] is None else f"{row['p_value']:.2g}",
            " to ".join(dict.fromkeys([when(row, "_low"), when(row, "_high")])),
        )
        for row in changes.iter_rows(named=True)
    ]


def models(changes: pl.DataFrame) -> list[str]:
    """Say for each change what was assumed of its column. Only some methods have a model."""
    if "fit_model" not in changes.columns:
        return [""] * changes.height
    return [model or "" for model in changes["fit_model"]]


def sentences(changes: pl.DataFrame) -> list[str]:
    """Return a sentence for each change."""
    heading = headings(changes)
    return [_sentence(line, heading) for line in lines(changes)]


def without_blank_columns(rows: Sequence[Sequence[str]]) -> list[tuple[str, ...]]:
    """Drop the columns of a table that have nothing under their heading."""
    columns = [column for column in zip(*rows, strict=True) if any(column[1:])]
    return list(zip(*columns, strict=True))


def count(number: int, noun: str) -> str:
    """Spell a number of things."""
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def rounded(value: float, digits: int = FEWEST_DIGITS) -> str:
    """Spell a number to so many significant digits, without an exponent if it can."""
    return f"{float(f'{value:.{digits}g}'):,.{MOST_DIGITS}g}"


def printable(value: str) -> str:
    """Escape line breaks and control codes, which a terminal or a log would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in value)


def text(value: object) -> str:
    """Spell a key or a time."""
    if isinstance(value, datetime) and value.time() == time() and value.tzinfo is None:
        value = value.date()
    return "null" if value is None else str(value)


def _kept(names: list[str]) -> list[str]:
    """Name the columns of `keep`, whose earlier values stand after `changed_columns`."""
    last = names[names.index("changed_columns") + 1 :] if "changed_columns" in names else []
    stems = [name.removesuffix("_before") for name in last if name.endswith("_before")]
    return [stem for stem in stems if stem in names]


def _sentence(line: Line, heading: Line) -> str:
    kept = f", {heading.kept} {line.kept}" if line.kept else ""
    series = f"{line.series}: " if line.series else ""
    p_value = f", p = {line.p_value}" if line.p_value else ""
    evidence = f"effect {line.effect}{p_value}; 95%: {line.between}"
    return printable(f"{series}{line.what} at {line.when}{kept} ({evidence})")


def _told_apart(before: float, after: float, fewest: int = FEWEST_DIGITS) -> list[str]:
    """Spell two numbers with one digit more than it takes to see that they differ."""
    enough = (
        digits
        for digits in range(fewest, MOST_DIGITS + 1)
        if f"{before:.{digits - 1}g}" != f"{after:.{digits - 1}g}"
    )
    digits = next(enough, fewest)
    return [rounded(before, digits), rounded(after, digits)]


def _sides(row: Mapping[str, Any]) -> tuple[float | None, float | None]:
    """Return a change's levels or spreads: the fit's, which season, trend and outliers do not sway.

    A ledger may hold rows that have only the plain moments.
    """
    is_level = row["change_kind"] == "level"
    stem = "fit_level" if is_level else "fit_spread"
    if row.get("fit_level_before") is None:
        stem = row["change_column"] + ("_mean" if is_level else "_std")
    return row.get(f"{stem}_before"), row.get(f"{stem}_after")


def _others(row: Mapping[str, Any]) -> str:
    """Name the columns that moved besides those that the sentence is about."""
    own = [name for name in (row["change_column"], row["change_partner"]) if name is not None]
    others = (row.get("changed_columns") or "")[len(BETWEEN_COLUMNS.join([*own, ""])) :]
    return f"; {some_of(others.split(BETWEEN_COLUMNS))} changed too" if others else ""


def _undoing(row: Mapping[str, Any]) -> str:
    """Name the change that a ledger's row is the recovery from."""
    undone = row.get("change_undoes_at")
    return "" if undone is None else f"undoing the change at {text(undone)}, "


def _per(row: Mapping[str, Any]) -> str:
    return "an hour" if row["fit_slope_per"] == "hour" else f"a {row['fit_slope_per']}"


def _on_a_slope(row: Mapping[str, Any]) -> str:
    """Say that the levels lie on a trend, unless a model says so."""
    slope = row.get("fit_slope_after") or row.get("fit_slope_before")
    if not slope or row["fit_model"] is not None:
        return ""
    return f", on a slope of {rounded(slope, SLOPE_DIGITS)} {_per(row)}"


def _turn(before: float, after: float) -> str:
    """Choose the verb for a change of slope."""
    if abs(after) < NEARLY_FLAT * abs(before):
        return "levelled off"
    if abs(before) <= NEARLY_FLAT * abs(after) or (before > 0) != (after > 0):
        return "turned up" if after > before else "turned down"
    verb = "rose" if after > 0 else "fell"
    return f"{verb} faster" if abs(after) > abs(before) else f"{verb} more slowly"


def _bend(row: Mapping[str, Any]) -> str:
    before, after = row.get("fit_slope_before"), row.get("fit_slope_after")
    if before is None or after is None or before == after:
        return f"turned {row['change_direction']}"
    # Adding zero drops the sign of -0.
    first, second = _told_apart(before + 0.0, after + 0.0, SLOPE_DIGITS)
    return f"{_turn(before, after)}, slope {first} to {second} {_per(row)}"


def _what(row: Mapping[str, Any]) -> str:
    column, kind = row["change_column"], row["change_kind"]
    if kind == "trend":
        return f"{column} {_bend(row)}"
    verb = VERBS[kind][row["change_direction"]]
    if kind == "dependence":
        return f"{column} {verb} {row['change_partner']}"
    before, after = _sides(row)
    if before is None or after is None:
        return f"{column} {verb}"
    first, second = _told_apart(before, after)
    if kind != "level":
        return f"{column} {verb}, SD {first} to {second}"
    percent = "" if row["percent_change"] is None else f" ({row['percent_change']:+,.1f}%)"
    return f"{column} {verb} from {first} to {second}{percent}{_on_a_slope(row)}"
