"""What a method assumed of each series, in a few lines however many series there are."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

from ecp_polars.frames.account import GroupModel
from ecp_polars.report.wording import text

MOST_LINES = 12  # for each column; with the changes, about a screenful
MOST_NAMED = 4  # series on one line
UNTESTED = "not tested"  # how the words for a series with too few values start
_NUMBER = re.compile(r"(\d+(?:,\d{3})*(?:\.\d+)?(?:e[+-]\d+)?)")


class Assumption(NamedTuple):
    """The model that some series share, each part as text. A part that goes unsaid is empty."""

    series: str
    column: str
    model: str


class _Case(NamedTuple):
    series: str
    model: str


def headings(*, windowed: bool) -> Assumption:
    """Return the headings of a table of assumptions."""
    return Assumption(
        "series", "column", "assumed in its longest window" if windowed else "assumed"
    )


def assumptions(groups: Iterable[GroupModel]) -> list[Assumption]:
    """Gather the series that have the same model, column by column."""
    by_column = defaultdict(list)
    for group in groups:
        series = ", ".join(map(text, group.key))
        if len(group.key) > 1:
            series = f"({series})"  # since commas also stand between the series
        for column, model in group.columns:
            by_column[column].append(_Case(series, model))
    return [
        Assumption(series, column if len(by_column) > 1 else "", model)
        for column, cases in by_column.items()
        for series, model in _lines(cases)
    ]


def _lines(cases: list[_Case]) -> list[tuple[str, str]]:
    alike = _gathered(cases, lambda model: model)
    if len(alike) > MOST_LINES:
        alike = _gathered(cases, lambda model: _NUMBER.sub("#", model))
        # Those that were not tested come first, so that they never pass for quiet ones.
        alike.sort(key=lambda same: (not same[0].model.startswith(UNTESTED), -len(same)))
    lines = [(_names(same), _with_ranges(same)) for same in alike[:MOST_LINES]]
    if rest := [case for same in alike[MOST_LINES:] for case in same]:
        lines.append((_names(rest), "rarer models"))
    return lines


def _gathered(cases: list[_Case], likeness: Callable[[str], str]) -> list[list[_Case]]:
    alike = defaultdict(list)
    for case in cases:
        alike[likeness(case.model)].append(case)
    return list(alike.values())


def _names(cases: list[_Case]) -> str:
    names = [case.series for case in cases]
    if len(names) <= MOST_NAMED:
        return ", ".join(names)
    shown = MOST_NAMED - 1
    return f"{', '.join(names[:shown])} and {len(names) - shown:,} more"


def _with_ranges(cases: list[_Case]) -> str:
    """Spell models that differ only in their numbers as one, with the range of each number."""
    parts = []
    for spellings in zip(*(_NUMBER.split(case.model) for case in cases), strict=True):
        if len(set(spellings)) == 1:
            parts.append(spellings[0])
        else:
            parts.append(f"{min(spellings, key=_value)} to {max(spellings, key=_value)}")
    return "".join(parts)


def _value(number: str) -> float:
    return float(number.replace(",", ""))
