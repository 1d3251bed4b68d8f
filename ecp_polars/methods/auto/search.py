"""From a timeline to its changes: each column's own, then those in what the trends leave.

The level is shared out between these steps, so that all of them together keep it.
"""

from functools import partial

import numpy as np

from ecp_polars._kernels.order import ranks
from ecp_polars.methods.auto.leftovers import ColumnTrack, leftover_of
from ecp_polars.methods.auto.marks import Mark
from ecp_polars.methods.auto.options import AutoOptions
from ecp_polars.methods.auto.own import own_marks
from ecp_polars.methods.auto.prominence import prominent
from ecp_polars.methods.auto.scan import scan
from ecp_polars.methods.auto.steps import jump_at
from ecp_polars.methods.auto.testing import Tester
from ecp_polars.methods.auto.together import NEAR_ROWS, AgreementTrack, JointTrack, common_points
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.model.choice import column_of
from ecp_polars.series.model.column import Column
from ecp_polars.series.model.timeline import Timeline
from ecp_polars.series.model.trend import ROW_SECONDS, Trend

# Shares of the level. A fit's prices already leave room for the tests of the leftovers.
LEFTOVER_SHARE = 0.5  # of one column
FITS_SHARE, JOINT_SHARE, AGREEMENT_SHARE, LEFTOVERS_SHARE = 0.5, 0.5, 0.2, 0.15  # of several
SHARP_EFFECT = 3  # standard deviations at which one column alone shows the very row of a step
STILL_A_STEP = 16  # the squared score of a rank test: four standard errors
BEND_SHARE = 0.03  # of the points; bends of two columns that are nearer than this are one


def fitted(
    timeline: Timeline, options: AutoOptions, workers: Workers
) -> tuple[list[Column], dict[int, list[Mark]]]:
    """Return the models of the columns that vary, and the changes of each one's trend."""
    count = len(timeline.columns)
    varying = 1 if count == 1 else _varying(timeline)
    share = FITS_SHARE / varying if varying > 1 else 1
    columns: dict[int, Column] = {}
    marks: dict[int, list[Mark]] = {}

    def fit(index: int, inner: Workers) -> None:
        tester = Tester(options, inner, share)
        fitter = partial(
            Trend,
            level=tester.level,
            min_size=options.min_size,
            workers=inner,
            independent=options.dependence in (None, 1),
        )
        if column := column_of(timeline, index, fitter, 2 * options.min_size):
            columns[index], marks[index] = column, own_marks(column, tester)

    workers.progress.status = f"fitting {timeline.n:,} rows"
    if count == 1:
        fit(0, workers)
    else:
        tasks = [partial(fit, index, workers.nested()) for index in range(count)]
        workers.run(tasks, count * timeline.n * ROW_SECONDS)
    return [columns[index] for index in sorted(columns)], marks


def _varying(timeline: Timeline) -> int:
    low = np.fmin.reduce(timeline.columns, axis=1, initial=np.inf)
    return int(np.count_nonzero(low < np.fmax.reduce(timeline.columns, axis=1, initial=-np.inf)))


def search(
    columns: list[Column], own: dict[int, list[Mark]], options: AutoOptions, workers: Workers
) -> tuple[list[Mark], JointTrack | None]:
    """Return all the changes in order, and the columns taken together if there are any.

    `own` has the changes of each column's trend.
    """
    if not columns:
        return [], None
    tester, floor = Tester(options, workers), options.effect_floor
    if len(columns) == 1:
        marks, joint, share = own[columns[0].index], None, LEFTOVER_SHARE
    else:
        marks, joint = _of_several(columns, own, tester)
        share = LEFTOVERS_SHARE
    explained = set() if joint is None else joint.explained
    tracks = [
        ColumnTrack(column, rest, options, sizes=sizes)
        for column in columns
        if column.index not in explained and (rest := leftover_of(column)) is not None
        for sizes in (True, False)
    ]
    marks = marks + scan(tracks, marks, tester.with_share(share))
    shown = [mark for mark in marks if mark.column is None]
    for column in columns:
        own_column = sorted(mark for mark in marks if mark.column == column.index)
        if len(columns) == 1 or any(mark.source == "leftover" for mark in own_column):
            own_column = prominent(column, own_column, floor)
        shown += own_column
    return _apart(sorted(shown, key=lambda mark: mark.point), options.min_size), joint


def _of_several(
    columns: list[Column], own: dict[int, list[Mark]], tester: Tester
) -> tuple[list[Mark], JointTrack | None]:
    """Join the columns' own changes with those that they show together."""
    options, by_index = tester.options, {column.index: column for column in columns}
    offered = [m for c in columns for m in prominent(c, own[c.index], options.effect_floor)]
    offered.sort(key=_clarity)
    reach = int(BEND_SHARE * max(int(column.points[-1]) for column in columns))
    marks = _joined([], [m for m in offered if _is_sharp(by_index[m.column or 0], m)], reach)
    together, points = common_points(columns)
    if len(together) < 2:
        return _joined(marks, offered, reach), None
    track = JointTrack(together, points, options, tester.workers)
    marks += scan([track], marks, tester.with_share(JOINT_SHARE))
    marks += scan([AgreementTrack(track)], marks, tester.with_share(AGREEMENT_SHARE))
    for column in columns:
        if column.is_plain or column.index in track.explained:
            others = [mark for mark in offered if mark.column != column.index]
            offered = sorted(others + _still_steps(column, offered, marks), key=_clarity)
    return _joined(marks, offered, reach), track


def _clarity(mark: Mark) -> tuple[bool, int, int]:
    return mark.source != "step", mark.high - mark.low, mark.point


def _still_steps(column: Column, offered: list[Mark], known: list[Mark]) -> list[Mark]:
    """Return those of a flat column's steps that still show between the changes now `known`."""
    own = [mark for mark in offered if mark.column == column.index and mark.source == "step"]
    edges = sorted({0, column.trend.n, *(column.row(mark.point) for mark in own + known)})
    steps = []
    for mark in own:
        index = edges.index(column.row(mark.point))
        start, cut, end = edges[index - 1 : index + 2]
        scores = ranks(column.trend.values[start:end])
        square = scores[: cut - start].sum() ** 2 * (end - start) / (cut - start) / (end - cut)
        if square > STILL_A_STEP * (scores * scores).mean():
            steps.append(mark)
    return steps


def _is_sharp(column: Column, mark: Mark) -> bool:
    edges, cut = column.trend.fit.edges, column.row(mark.point)
    if mark.source != "step" or mark.high - mark.low >= NEAR_ROWS or cut not in edges:
        return False
    start, end = edges[edges.index(cut) - 1], edges[edges.index(cut) + 1]
    noise = np.split((column.trend.values - column.trend.curve())[start:end], [cut - start])
    size = jump_at(column.trend, start, cut, end).size
    return bool(abs(size) >= SHARP_EFFECT * max(side.std() for side in noise))


def _joined(marks: list[Mark], offered: list[Mark], reach: int) -> list[Mark]:
    """Add the offered changes, in turn, that are not one of another column's again."""
    marks = list(marks)
    for mark in offered:
        # The interval is too narrow a test: a change found twice would be reported twice.
        slack = mark.high - mark.low + (reach if mark.source == "bend" else NEAR_ROWS)
        if not any(
            other == mark
            or (
                other.column != mark.column and mark.low - slack <= other.point <= mark.high + slack
            )
            for other in marks
        ):
            marks.append(mark)
    return marks


def _apart(marks: list[Mark], min_size: int) -> list[Mark]:
    """Of changes that different columns have put too near each other, keep the first."""
    kept: list[Mark] = []
    for mark in marks:
        if not kept or mark.point - kept[-1].point >= min_size:
            kept.append(mark)
    return kept
