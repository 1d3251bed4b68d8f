"""Whether higher values of a series are better, judged by its unit and its names."""

import re
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

UNIT_NAMES = ("unit", "units")  # of the column that gives each series' unit, if a table has it
HIGHER_IS_BETTER = "higher is better"  # a unit may say so itself

_TIME = r"([nuµμm]?s|secs?|(nano|micro|milli)?second|min|minute|h|hr|hour)"
# A rate is an amount per unit of time, such as ops/s, requests_per_second or "throughput (QPS)".
_RATE = re.compile(
    rf"(/|[ _]per[ _]) ?{_TIME}\W*$|(?<![a-z])([qrtf]ps|[kmgt]?(bps|hz|flops)|iops)\W*$"
    rf"|{HIGHER_IS_BETTER}",
    re.IGNORECASE,
)
_OPERATIONS = re.compile(r"[kmg]?ops", re.IGNORECASE)  # as a whole unit, this means per second


def unit_column(names: Iterable[str]) -> str | None:
    """Return the name of a table's column of units, if it has one."""
    return next((name for name in names if name.lower() in UNIT_NAMES), None)


def is_rate(unit: str) -> bool:
    """Say whether a unit shows that higher is better."""
    return bool(_RATE.search(unit) or _OPERATIONS.fullmatch(unit))


def is_higher_better(names: Sequence[str], unit: str | None, patterns: Sequence[str]) -> bool:
    """Decide for a series, whose `names` are its column and keys. Lower is better by default."""
    texts = [text.lower() for text in [*names, unit] if text]
    if any(
        text == pattern or fnmatchcase(text, pattern)  # a name may have brackets, as in test[1]
        for pattern in map(str.lower, patterns)
        for text in texts
    ):
        return True
    return is_rate(unit) if unit else any(map(_RATE.search, names))
