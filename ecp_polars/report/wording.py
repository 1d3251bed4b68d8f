"""A table of changes in words, for terminals, logs, alerts and the HTML report."""

import re
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime, time
from typing import Any, Literal, NamedTuple, TypeAlias

import polars as pl

from ecp_polars.frames.arguments.filters import key_names
from ecp_polars.frames.arguments.names import quoted
from ecp_polars.frames.arguments.polarity import unit_column
from ecp_polars.frames.raw.measures import PATTERN, Measure, Statistic
from ecp_polars.frames.results.tables import COLUMN_SEPARATOR
from ecp_polars.runtime.notices import list_first_few

ChangeRow: TypeAlias = Mapping[str, Any]  # one row of a table of changes

DEFAULT_DIGITS = 4  # significant digits, which are enough to read a size
MAX_DIGITS = 15  # all that float64 guarantees
SLOPE_DIGITS = 2  # a slope is estimated far less precisely than a mean
SHARE_DIGITS = 2
FLAT_SLOPE_RATIO = 0.1  # a slope is called flat below this share of the slope across the change

VERBS = {
    "level": {"up": "rose", "down": "fell"},
    "spread": {"up": "widened", "down": "narrowed"},
    "shape": {"up": "changed shape", "down": "changed shape"},
    "dependence": {"up": "moved more with", "down": "moved less with"},
    "trend": {"up": "turned up", "down": "turned down"},
    "volume": {"up": "rose", "down": "fell"},
    "nulls": {"up": "gained nulls", "down": "lost nulls"},
    "mix": {"up": "changed mix", "down": "changed mix"},
}


class Line(NamedTuple):
    """The cells of text that describe one change. A cell that does not apply is empty."""

    series: str
    when: str
    kept: str  # the values of the `keep` columns, after and before the change
    what: str
    effect: str
    p_value: str
    interval: str


def _slope_pair(before: float, after: float, unit: str) -> str:
    # -0.0 + 0.0 has no sign.
    return f", slope {_format_pair(before + 0.0, after + 0.0, SLOPE_DIGITS)} {unit}"


class Phrases(NamedTuple):
    """The parts of a sentence that the report words more plainly than a terminal does."""

    slopes: Callable[[float, float, str], str] = _slope_pair  # writes two slopes in their unit
    bucket: str = "bucket"


TERSE = Phrases()


def headings(changes: pl.DataFrame) -> Line:
    """Return the column headings for `lines(changes)`."""
    kept = ", ".join(_kept_columns(changes))
    return Line("series", "when", kept, "what changed", "effect", "p", "95% interval")


def largest_first(changes: pl.DataFrame) -> pl.DataFrame:
    """Sort a table of changes by effect size."""
    return changes.sort("effect_size", descending=True, maintain_order=True)


def lines(changes: pl.DataFrame) -> list[Line]:
    """Put each row of a table of changes into words."""
    names, kept = changes.columns, _kept_columns(changes)
    keys, times = key_names(names), time_names(names)
    return [
        Line(
            _values(row, keys),
            _values(row, times),
            f"{_values(row, kept)} (after {_values(row, kept, '_before')})" if kept else "",
            _recovery_prefix(row) + what_changed(row),
            f"{row['effect_size']:.1f} SD",
            "" if row["p_value"] is None else f"{row['p_value']:.2g}",
            " to ".join(dict.fromkeys(_values(row, times, end) for end in ("_low", "_high"))),
        )
        for row in changes.iter_rows(named=True)
    ]


def time_names(columns: Iterable[str]) -> list[str]:
    """Name the `order_by` columns of a table of changes, or `position` if it has none."""
    names = list(columns)
    return names[names.index("position") + 1 : names.index("p_value")] or ["position"]


def what_changed(row: ChangeRow, phrases: Phrases = TERSE) -> str:
    """Describe a change, with the other columns and the slices that it is in."""
    return _describe(row, phrases) + other_columns_suffix(row) + _slice_suffix(row)


def sides_of(row: ChangeRow, quantity: Literal["level", "spread"]) -> tuple[float, float] | None:
    """Return the level or the spread before and after a change, if both are known.

    The fitted ones are free of seasons, trends and outliers. Rows of a ledger may lack them, and
    then the raw means and standard deviations are given.
    """
    raw = "mean" if quantity == "level" else "std"
    for stem in (f"fit_{quantity}", f"{row['change_column']}_{raw}", raw):
        before, after = row.get(f"{stem}_before"), row.get(f"{stem}_after")
        if before is not None and after is not None:
            return before, after
    return None


def measure_name(measure: Measure, bucket: str) -> str:
    """Name what is measured in each bucket, as in "the mean of amount"."""
    return {
        Statistic.ROWS: f"rows per {bucket}",
        Statistic.SHARE: f"the share of {measure.column}={quoted(measure.category)}",
    }.get(measure.statistic, f"the {measure.statistic} of {measure.column}")


def moved_categories(row: ChangeRow) -> list[str]:
    """List the categories whose shares moved, the leading one first, each as `quoted` writes it."""
    listed = row.get("changed_categories") or ""
    return re.findall(r'("(?:[^"\\]|\\.)*"|[^,]+)(?:, |$)', listed)


def other_columns(row: ChangeRow) -> list[str]:
    """List the other columns that changed. `changed_columns` starts with those already named."""
    named = [name for name in (row["change_column"], row["change_partner"]) if name is not None]
    others = (row.get("changed_columns") or "")[len(COLUMN_SEPARATOR.join([*named, ""])) :]
    return others.split(COLUMN_SEPARATOR) if others else []


def sentences(changes: pl.DataFrame) -> list[str]:
    """Return a sentence for each change."""
    kept_names = headings(changes).kept
    return [_sentence(line, kept_names) for line in lines(changes)]


def count(number: int, noun: str) -> str:
    """Write a number with its noun, as in "1 row" or "1,200 rows"."""
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def printable(value: str) -> str:
    """Escape line breaks and control codes, which could corrupt a terminal or a log."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in value)


def format_number(value: float, digits: int = DEFAULT_DIGITS) -> str:
    """Write a number to so many significant digits, without an exponent where possible."""
    return f"{float(f'{value:.{digits}g}'):,.{MAX_DIGITS}g}"


def format_value(value: object) -> str:
    """Write a key or a time. A midnight without a time zone is written as a date."""
    if isinstance(value, datetime) and value.time() == time() and value.tzinfo is None:
        value = value.date()
    return "null" if value is None else str(value)


def _values(row: ChangeRow, names: list[str], suffix: str = "") -> str:
    return ", ".join(format_value(row[name + suffix]) for name in names)


def _kept_columns(changes: pl.DataFrame) -> list[str]:
    """Return the names of the `keep` columns. Each has a NAME_before after `changed_columns`.

    A unit that is the same on both sides is left out, since it does not tell where a change is.
    """
    names = changes.columns
    trailing = names[names.index("changed_columns") + 1 :] if "changed_columns" in names else []
    stems = [name.removesuffix("_before") for name in trailing if name.endswith("_before")]
    kept = [stem for stem in stems if stem in names]
    if (unit := unit_column(kept)) and changes[unit].equals(changes[f"{unit}_before"]):
        kept.remove(unit)
    return kept


def _sentence(line: Line, kept_names: str) -> str:
    kept = f", {kept_names} {line.kept}" if line.kept else ""
    series = f"{line.series}: " if line.series else ""
    p_value = f", p = {line.p_value}" if line.p_value else ""
    evidence = f"effect {line.effect}{p_value}; 95%: {line.interval}"
    return printable(f"{series}{line.what} at {line.when}{kept} ({evidence})")


def _describe(row: ChangeRow, phrases: Phrases) -> str:
    """Say what changed, as in "latency rose from 120 to 144 (+20.0%)"."""
    column, kind = row["change_column"], row["change_kind"]
    verb = VERBS[kind][row["change_direction"]]
    if row.get("change_measure") is not None:
        return _describe_measure(row, Measure.of(row), phrases)
    if row.get("change_category") is not None:
        return _describe_share(row)
    if kind == "dependence":
        return f"{column} {verb} {row['change_partner']}"
    if kind == "trend":
        return f"{column} {_describe_bend(row, phrases)}"
    if (sides := sides_of(row, "level" if kind == "level" else "spread")) is None:
        return f"{column} {verb}"
    before, after = sides
    if kind != "level":
        return f"{column} {verb}, SD {_format_pair(before, after)}"
    return f"{column} {_describe_step(row, before, after)}{_slope_suffix(row)}"


def _describe_step(row: ChangeRow, before: float, after: float) -> str:
    percent = "" if row["percent_change"] is None else f" ({row['percent_change']:+,.1f}%)"
    return f"{VERBS['level'][row['change_direction']]} from {_format_pair(before, after)}{percent}"


def _describe_bend(row: ChangeRow, phrases: Phrases) -> str:
    before, after = row.get("fit_slope_before"), row.get("fit_slope_after")
    if before is None or after is None or before == after:
        return VERBS["trend"][row["change_direction"]]
    return _slope_verb(before, after) + phrases.slopes(before, after, _slope_unit(row))


def _describe_measure(row: ChangeRow, measure: Measure, phrases: Phrases) -> str:
    """Say what changed in raw rows, as in "amount is null in 12% of rows, up from 2%"."""
    column, statistic, kind = measure.column, measure.statistic, row["change_kind"]
    subject = measure_name(measure, phrases.bucket)
    before, after = row["fit_level_before"], row["fit_level_after"]
    if kind == "trend":
        text = f"{subject} {_describe_bend(row, phrases)}"
    elif row["change_measure"].endswith(PATTERN) or before is None or after is None:
        text = f"the pattern of {subject} changed"
    elif statistic.is_share:
        text = _describe_share(row)
    else:
        opening = f"{column} changed shape: its {statistic}" if kind == "shape" else subject
        text = f"{opening} {_describe_step(row, before, after)}"
    return f"where {row['change_slice']}, {text}" if measure.slices else text


def _describe_share(row: ChangeRow) -> str:
    before, after = format_shares(row["fit_level_before"], row["fit_level_after"])
    value, others = quoted(row["change_category"]), list_first_few(moved_categories(row)[1:])
    column, direction = row["change_column"], row["change_direction"]
    text = f"{column} is {value} in {after} of rows, {direction} from {before}"
    return f"{text}; {others} moved too" if others not in ("", "true", "false") else text


def format_shares(before: float, after: float) -> tuple[str, str]:
    """Write two shares as percentages, with enough digits to tell them apart, and from 100%."""
    for digits in range(SHARE_DIGITS, MAX_DIGITS):
        first, second = (format_number(100 * share + 0.0, digits) for share in (before, after))
        if first != second and all(
            (t == "100") == (s >= 1) for t, s in ((first, before), (second, after))
        ):
            break
    return f"{first}%", f"{second}%"


def _slice_suffix(row: ChangeRow) -> str:
    if row.get("change_slice") is None or Measure.of(row).slices:
        return ""
    return f"; {row['change_slice_share']:.0%} of that is where {row['change_slice']}"


def _format_pair(before: float, after: float, min_digits: int = DEFAULT_DIGITS) -> str:
    return " to ".join(distinct_numbers(before, after, min_digits))


def distinct_numbers(
    before: float, after: float, min_digits: int = DEFAULT_DIGITS
) -> tuple[str, str]:
    """Write two numbers, with one digit more than it takes to show that they differ."""
    enough = (
        digits
        for digits in range(min_digits, MAX_DIGITS + 1)
        if f"{before:.{digits - 1}g}" != f"{after:.{digits - 1}g}"
    )
    digits = next(enough, min_digits)
    return format_number(before, digits), format_number(after, digits)


def _slope_verb(before: float, after: float) -> str:
    if abs(after) < FLAT_SLOPE_RATIO * abs(before):
        return "levelled off"
    if abs(before) <= FLAT_SLOPE_RATIO * abs(after) or (before > 0) != (after > 0):
        return "turned up" if after > before else "turned down"
    verb = "rose" if after > 0 else "fell"
    return f"{verb} faster" if abs(after) > abs(before) else f"{verb} more slowly"


def _slope_unit(row: ChangeRow) -> str:
    return "an hour" if row["fit_slope_per"] == "hour" else f"a {row['fit_slope_per']}"


def _slope_suffix(row: ChangeRow) -> str:
    """Give the slope that a step lies on, unless the row has a `fit_model` to describe that."""
    slope = row.get("fit_slope_after") or row.get("fit_slope_before")
    if not slope or row["fit_model"] is not None:
        return ""
    return f", on a slope of {format_number(slope, SLOPE_DIGITS)} {_slope_unit(row)}"


def other_columns_suffix(row: ChangeRow) -> str:
    """Name the other columns that changed, at the end of a sentence."""
    return f"; {list_first_few(others)} changed too" if (others := other_columns(row)) else ""


def _recovery_prefix(row: ChangeRow) -> str:
    """Name the earlier change in the ledger that this one reverses, if there is one."""
    undone = row.get("change_undoes_at")
    return "" if undone is None else f"undoing the change at {format_value(undone)}, "
