"""Packing the points of a chart into little text, which points.js unpacks."""

import base64
import json
import math
import zlib
from typing import Any

import numpy as np

from ecp_polars.report.axis import Axis
from ecp_polars.report.traces import Trace
from ecp_polars.series.arrays import Floats, Integers

# Numbers are rounded to a power of ten that is at most this share of the band's width.
RESOLUTION = 0.005
MAX_DIGITS = 13  # of the expected values, so that the page's sums of them stay exact
MAX_EXPONENT = 300  # keeps the numbers within floating point


def packed(trace: Trace, points: Integers, axis: Axis, holidays: dict[int, str]) -> str:
    """Return some points of a trace as compressed JSON, in Base64.

    Values become whole multiples of a power of ten, and are stored as differences, which are small.
    """
    rows, fit = trace.rows[points], trace.fit
    values, expected, low, high, level = (
        part[points] for part in (trace.values, fit.expected, fit.low, fit.high, fit.level)
    )
    has_fit = bool(np.isfinite([expected, low, high, level]).all())
    exponent = _exponent(values, expected, high / 2 - low / 2) if has_fit else _exponent(values)

    def whole(numbers: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.rint(numbers / 10.0**exponent).clip(-(10.0**MAX_EXPONENT), 10.0**MAX_EXPONENT)

    def within(marked: Any) -> Integers:
        return np.array([row for row in marked if rows[0] <= row <= rows[-1]], np.int64)

    days = within(holidays)
    data: dict[str, Any] = {
        "exponent": exponent,
        "x": _short(np.diff(axis.x[rows], prepend=0)),
        "changes": _short(axis.x[within(trace.changes)]),
        "holidays": list(zip(_short(axis.x[days]), map(holidays.get, days.tolist()), strict=True)),
        "value": _short(whole(values) - (whole(expected) if has_fit else 0)),
    }
    if axis.kind == "label":
        data["labels"] = axis.labels(rows)
    if has_fit:
        data |= {
            "expected": _short(np.diff(whole(expected), prepend=0)),
            "below": _short(whole(expected - low)),
            "above": _short(whole(high - expected)),
        }
        if whole(expected - level).any():
            data["level"] = _short(np.diff(whole(level), prepend=0))
    text = json.dumps(data, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(zlib.compress(text.encode())).decode()


def _exponent(values: Floats, expected: Floats | None = None, widths: Floats | None = None) -> int:
    """Choose the power of ten that a chart's numbers are rounded to."""
    largest = np.abs(values if expected is None else expected).max() or np.abs(values).max()
    finest = math.ceil(math.log10(largest or 1)) - MAX_DIGITS
    # The narrowest tenth of the band decides, since a series may have a quiet stretch.
    positive = np.empty(0) if widths is None else widths[widths > 0]
    if len(positive):
        wanted = math.log10(RESOLUTION * 2) + math.log10(np.quantile(positive, 0.1))
        finest = max(finest, math.floor(wanted))
    return max(finest, -MAX_EXPONENT)


def _short(numbers: Floats) -> list[float]:
    """Return numbers for JSON, in which a whole one then has no decimal point."""
    numbers = np.nan_to_num(numbers)
    if (numbers == np.rint(numbers)).all() and (np.abs(numbers) < 2**53).all():
        return list(numbers.astype(np.int64).tolist())
    return list(numbers.tolist())
