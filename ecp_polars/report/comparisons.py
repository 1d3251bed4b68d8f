"""A table of comparisons in words."""

import math
from collections.abc import Sequence

from ecp_polars.frames.compare.table import Comparisons
from ecp_polars.report.formats import TextTable
from ecp_polars.report.wording import distinct_numbers, format_number, format_value

HEADINGS = ("series", "expected", "observed", "change", "95% interval", "p")
SMALLEST_P = 1e-4  # so far out, a p-value is extrapolated, and its digits mean nothing
PREFIXED_SECONDS = {"s": 1, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}


def comparison_table(found: Comparisons, rows: Sequence[int]) -> TextTable:
    """Return the headings, and then these rows of the table, all of which were compared."""
    table = found.table
    names = table.columns[: table.columns.index("change_column")]
    if not names or table["change_column"].n_unique() > 1:
        names.append("change_column")
    lines = [HEADINGS]
    for index in rows:
        row, unit = table.row(index, named=True), found.units[index]
        expected, observed = row["expected"], row["observed"]
        if unit == "s":
            size = max(abs(expected), abs(observed))
            unit = next((u for u, seconds in PREFIXED_SECONDS.items() if size >= seconds), "ns")
            expected, observed = (value / PREFIXED_SECONDS[unit] for value in (expected, observed))
        before, after = (f"{n} {unit or ''}".rstrip() for n in distinct_numbers(expected, observed))
        if row["percent_change"] is None:  # nothing is a percentage of zero
            sizes = (row["observed"] - row[f"expected{end}"] for end in ("", "_high", "_low"))
            change, *ends = ("+" * (size > 0) + format_number(size) for size in sizes)
        else:
            change, *ends = (_percent(row[f"percent_{end}"]) for end in ("change", "low", "high"))
        p_value = (
            f"under {SMALLEST_P:g}" if row["p_value"] < SMALLEST_P else f"{row['p_value']:.2g}"
        )
        series = ", ".join(format_value(row[name]) for name in names)
        lines.append((series, before, after, change, " to ".join(dict.fromkeys(ends)), p_value))
    return lines


def _percent(value: float | None) -> str:
    return "any" if value in (None, math.inf) else f"{value:+,.1f}%"
