"""One run of a benchmark tool, and checks of the fields that it is read from.

A reader may raise `KeyError`, `TypeError` or the like on a damaged file. files.py names the file.
"""

import math
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

SECONDS = {"ps": 1e-12, "ns": 1e-9, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1.0}


class Result(NamedTuple):
    """One measurement. Repeats of it in one run are combined later."""

    name: str
    value: float | None  # None if the benchmark failed or was skipped
    unit: str | None
    scope: str | None = None  # such as a package; it joins the name only if that is ambiguous


class Run(NamedTuple):
    """The results of one run, and whatever its file says about it."""

    results: Sequence[Result]
    time: datetime | None = None
    commit: str | None = None
    host: str | None = None
    processor: str | None = None
    path: str = ""


def number(value: object) -> float | None:
    """Return a measurement, or None for a null or NaN. Some tools write numbers as text."""
    if value is None:
        return None
    value = float(value) if isinstance(value, str) else value
    if isinstance(value, bool) or not isinstance(value, int | float) or math.isinf(value):
        raise ValueError(f"{value!r} is not a finite number")
    return None if math.isnan(value) else float(value)


def text(value: object) -> str:
    """Return a name. A lone surrogate, which JSON can contain and UTF-8 cannot, is replaced."""
    if not isinstance(value, str):
        raise ValueError(f"{value!r} is not text")
    return value.encode(errors="replace").decode()


def optional_text(value: object) -> str | None:
    """Return a field that may be null or empty."""
    return None if value is None else text(value).strip() or None


def moment(value: object) -> datetime | None:
    """Return a time in UTC, from ISO 8601 or from milliseconds since 1970. No zone means UTC."""
    if isinstance(value, int | float):
        # On Windows, `fromtimestamp` refuses a time before 1970.
        return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=value)
    if value is None:
        return None
    time = datetime.fromisoformat(text(value).replace("/", "-"))  # as older Google Benchmarks did
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
