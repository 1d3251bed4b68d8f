"""What a method assumed of each series, in a few lines however many series there are."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple

from ecp_polars.frames.analysis.account import GroupModel
from ecp_polars.model.words import Words, spelt
from ecp_polars.report.wording import text

MOST_LINES = 12  # for each column; with the changes, about a screenful
MOST_NAMED = 4  # series on one line


class Assumption(NamedTuple):
    """The model that some series share, each part as text. A part that goes unsaid is empty."""

    series: str
    column: str
    model: str


class _Case(NamedTuple):
    series: str
    model: Words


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
    alike = _gathered(cases, lambda model: model.parts)
    if len(alike) > MOST_LINES:
        alike = _gathered(cases, lambda model: tuple(p for p in model.parts if isinstance(p, str)))
        # Those that were not tested come first, so that they never pass for quiet ones.
        alike.sort(key=lambda same: (same[0].model.is_tested, -len(same)))
    lines = [(_names(same), _with_ranges(same)) for same in alike[:MOST_LINES]]
    if rest := [case for same in alike[MOST_LINES:] for case in same]:
        lines.append((_names(rest), "rarer models"))
    return lines


def _gathered(cases: list[_Case], likeness: Callable[[Words], Hashable]) -> list[list[_Case]]:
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
    for alike in zip(*(case.model.parts for case in cases), strict=True):
        numbers = sorted({part for part in alike if not isinstance(part, str)})
        ends = dict.fromkeys(map(spelt, numbers[:1] + numbers[-1:]))
        parts.append(" to ".join(ends) or str(alike[0]))
    return "".join(parts)
