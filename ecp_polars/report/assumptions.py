"""A short table of the model that was fitted to each series, however many series there are."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple

from ecp_polars.frames.analysis.audit import GroupModel
from ecp_polars.model.words import ModelText, format_model_number
from ecp_polars.report.wording import format_value

MAX_MODELS = 12  # lines for each column, which with the changes is about a screenful
MAX_SERIES_NAMED = 4  # on one line


class _SeriesModel(NamedTuple):
    series: str
    model: ModelText


def assumptions_table(groups: Iterable[GroupModel], *, windowed: bool) -> list[tuple[str, ...]]:
    """Return headings, then a row for the series that share a model, column by column."""
    by_column = defaultdict(list)
    for group in groups:
        series = ", ".join(map(format_value, group.key))
        if len(group.key) > 1:
            series = f"({series})"  # since commas also separate one series from the next
        for column, model in group.columns:
            by_column[column].append(_SeriesModel(series, model))
    rows = [
        (series, column if len(by_column) > 1 else "", model)
        for column, models in by_column.items()
        for series, model in _summarise(models)
    ]
    return [("series", "column", "assumed in its longest window" if windowed else "assumed"), *rows]


def _summarise(models: list[_SeriesModel]) -> list[tuple[str, str]]:
    """Return (names of series, model) pairs. With many models, ignore their numbers."""
    groups = _group_by(models, lambda model: model.parts)
    if len(groups) > MAX_MODELS:
        groups = _group_by(models, lambda m: tuple(p for p in m.parts if isinstance(p, str)))
        # Untested series come first, so that they are never mistaken for series without changes.
        groups.sort(key=lambda group: (group[0].model.is_tested, -len(group)))
    rows = [(_series_names(group), _describe_with_ranges(group)) for group in groups[:MAX_MODELS]]
    if rarer := [model for group in groups[MAX_MODELS:] for model in group]:
        rows.append((_series_names(rarer), "rarer models"))
    return rows


def _group_by(
    models: list[_SeriesModel], key: Callable[[ModelText], Hashable]
) -> list[list[_SeriesModel]]:
    groups = defaultdict(list)
    for item in models:
        groups[key(item.model)].append(item)
    return list(groups.values())


def _series_names(models: list[_SeriesModel]) -> str:
    names = [item.series for item in models]
    if len(names) <= MAX_SERIES_NAMED:
        return ", ".join(names)
    shown = MAX_SERIES_NAMED - 1
    return f"{', '.join(names[:shown])} and {len(names) - shown:,} more"


def _describe_with_ranges(models: list[_SeriesModel]) -> str:
    """Describe models that differ only in their numbers as one, with the range of each number."""
    parts = []
    for variants in zip(*(item.model.parts for item in models), strict=True):
        numbers = sorted({part for part in variants if not isinstance(part, str)})
        extremes = dict.fromkeys(map(format_model_number, numbers[:1] + numbers[-1:]))
        parts.append(" to ".join(extremes) or str(variants[0]))
    return "".join(parts)
