"""The method "auto": the changes that a careful reader would mark on the chart."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from ecp_polars.methods.auto.detection import AutoDetection
from ecp_polars.methods.auto.events import events
from ecp_polars.methods.auto.leftovers import leftover_of
from ecp_polars.methods.auto.marks import Mark, Source
from ecp_polars.methods.auto.options import AutoKeywords, AutoOptions
from ecp_polars.methods.auto.result import AutoResult
from ecp_polars.methods.auto.search import fitted, search
from ecp_polars.methods.auto.together import JointTrack
from ecp_polars.methods.auto.words import too_short
from ecp_polars.methods.splitting.searches import check_length
from ecp_polars.options.docstrings import arguments_of, explained
from ecp_polars.runtime.notices import Notice, announce
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import as_columns
from ecp_polars.series.model.column import Column
from ecp_polars.series.model.patterns import is_seen
from ecp_polars.series.model.timeline import Timeline, timeline_of


@explained(options=arguments_of(AutoOptions))
def e_auto(x: ArrayLike, **options: Unpack[AutoKeywords]) -> AutoResult:
    """Learn what is normal for `x`, and find the rows at which it departs from that.

    Dependence, a steady trend, a repeating pattern, spikes and recurring bursts are no changes.
    A step, a bend, and a change of spread, shape or correlation are.

    Parameters
    ----------
    x
        Shape (n,) or (n, d): one row an observation, oldest first.
    **options
        See `AutoOptions`.

    Examples
    --------
    >>> import numpy as np, ecp_polars as ecp
    >>> rows = np.arange(300)
    >>> x = np.random.default_rng(1).normal(0.1 * rows - 8 * (rows >= 295))
    >>> result = ecp.e_auto(x[:200])
    >>> result.change_points, result.model
    (array([], dtype=int64), 'rising 0.1 a row, independent noise')
    >>> ecp.e_auto(x).change_points
    array([295])
    """
    settings = AutoOptions.from_keywords(options)
    timeline = timeline_of(as_columns(x, settings.missing), settings, None)
    with Workers(settings.threads, settings.progress) as workers:
        detection = find_auto(timeline, settings, workers)
    announce(detection.notices)
    names = [f"column {index}" for index in range(len(timeline.columns))]
    return AutoResult(
        change_points=np.array(detection.positions, np.int64),
        model=detection.model(names),
        _detection=detection,
    )


def find_auto(timeline: Timeline, options: AutoOptions, workers: Workers) -> AutoDetection:
    """Run the method on a timeline."""
    check_length(
        timeline.n, len(timeline.columns), "exact" if options.search == "exact" else "fast"
    )
    columns, own = fitted(timeline, options, workers)
    if columns and timeline.season is not None and not is_seen(timeline.season):
        message = (
            f"The rows do not span season={options.season!r} twice, with two rows or more to a "
            "cycle, so no pattern is taken out. Leave out season= to have it learnt."
        )
        timeline.notices.append(Notice("season", message))
    timeline.notices.extend(too_short(timeline, 2 * options.min_size))
    marks, joint = search(columns, own, options, workers)
    detection = _detection(timeline, marks, columns, options, own, joint)
    explained = detection.explained
    restless = any(column.trend.wanders for column in columns if column.index not in explained)
    if restless and len(columns) > 1 and len(marks) > 1 and options.effect_floor:
        marks = events(marks, detection.changes(workers), detection.columns, workers)
        return _detection(timeline, marks, columns, options, own, joint)
    return detection


def _detection(
    timeline: Timeline,
    marks: list[Mark],
    columns: list[Column],
    options: AutoOptions,
    own: dict[int, list[Mark]] | None = None,
    joint: JointTrack | None = None,
) -> AutoDetection:
    return AutoDetection(
        timeline,
        timeline.rows([mark.point for mark in marks]).tolist(),
        [mark.p_value for mark in marks],
        marks,
        {column.index: column for column in columns},
        own or {},
        joint,
        2 * options.min_size,
    )


def auto_at(
    timeline: Timeline, options: AutoOptions, workers: Workers, rows: Sequence[int]
) -> AutoDetection:
    """Take the `rows` for changes, each of whichever kind and column shows most there."""
    columns = fitted(timeline, options, workers)[0]
    points = sorted(
        {point for point in timeline.positions(rows).tolist() if 0 < point < timeline.n}
    )
    largest: dict[int, tuple[float, Mark]] = {}
    for column in columns:
        cuts = [0, *map(column.row, points), column.trend.n]
        if len(set(cuts)) < len(cuts):  # the column has no value between two of them
            continue
        sources: list[Source] = ["step", "bend"]
        if column.swings:
            sources.append("swing")
        if leftover_of(column) is not None:
            sources.append("leftover")
        for source in sources:
            marks = [Mark(point, point, point, None, source, column.index) for point in points]
            changes = _detection(timeline, marks, columns, options).changes(workers)
            for mark, change in zip(marks, changes, strict=True):
                if change.effect_size >= largest.get(mark.point, (0,))[0]:
                    largest[mark.point] = change.effect_size, mark
    return _detection(timeline, [mark for _, mark in largest.values()], columns, options)
