"""The method "auto": the changes that a careful reader would mark on the chart."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from ecp_polars.methods.auto.candidates import Candidate, Source
from ecp_polars.methods.auto.detection import AutoDetection
from ecp_polars.methods.auto.drivers import drivers_of
from ecp_polars.methods.auto.multivariate import JointTrack
from ecp_polars.methods.auto.options import AutoKeywords, AutoOptions
from ecp_polars.methods.auto.result import AutoResult
from ecp_polars.methods.auto.search import MAIN_SHARE, search
from ecp_polars.methods.auto.testing import Tester
from ecp_polars.methods.splitting.searches import check_length
from ecp_polars.model.absence import too_short, unseen_season
from ecp_polars.model.column import ColumnFit
from ecp_polars.model.criteria import Criteria
from ecp_polars.model.fitting import fit_column
from ecp_polars.model.holidays import holidays_at
from ecp_polars.model.timeline import Timeline, timeline_of
from ecp_polars.model.trend import ROW_SECONDS
from ecp_polars.options.docstrings import arguments_of, explained
from ecp_polars.runtime.notices import announce
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, as_columns
from ecp_polars.series.clock import Clock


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
    timeline = prepared_timeline(as_columns(x, settings.missing), settings, None)
    with Workers(settings.threads, settings.progress) as workers:
        detection = find_auto(timeline, settings, workers)
    announce(detection.notices)
    names = [f"column {index}" for index in range(len(timeline.columns))]
    positions = np.array(detection.positions, np.int64)
    return AutoResult(change_points=positions, model=detection.model(names), _detection=detection)


def prepared_timeline(columns: Floats, options: AutoOptions, clock: Clock | None) -> Timeline:
    """Lay out checked `columns` of shape (d, n), with all that the options say of their rows."""
    timeline = timeline_of(columns, options, clock, drivers_of(options, columns.shape[1]))
    if options.holidays is None:
        return timeline
    return replace(timeline, holidays=holidays_at(options.holidays, timeline.ticks))


def find_auto(timeline: Timeline, options: AutoOptions, workers: Workers) -> AutoDetection:
    """Run the method on a timeline."""
    check_length(
        timeline.n, len(timeline.columns), "exact" if options.search == "exact" else "fast"
    )
    columns, fewest = _fitted(timeline, options, workers), 2 * options.min_size
    if columns and timeline.season is not None and not timeline.season.is_seen:
        timeline.notices.append(unseen_season(options.season))
    timeline.notices.extend(too_short(timeline.columns, fewest, averaged=timeline.averaged))
    # The timeline has these now, and the tests need options that can be hashed.
    tester = Tester(replace(options, covariates=None, weights=None), workers)
    found, joint = search(columns, tester)
    if joint is not None:
        points = [change.point for change in found]
        columns = [c.flattened(points) if c.index in joint.explained else c for c in columns]
    return _detection(timeline, found, columns, joint, options)


def auto_at(
    timeline: Timeline, options: AutoOptions, workers: Workers, rows: Sequence[int]
) -> AutoDetection:
    """Take the `rows` for changes, each of whichever kind and column shows most there."""
    points = sorted(set(timeline.positions(rows).tolist()) - {0, timeline.n})
    columns = _fitted(timeline, options, workers, points)
    largest: dict[int, tuple[float, Candidate]] = {}
    for column in columns:
        if len(column.edges) < len(points) + 2:  # it has no value between two of them
            continue
        sources: list[Source] = ["step", "bend"]
        if column.adjustment.reshapings:
            sources.append("pattern")
        if column.dithered is not None:
            sources.append("residuals")
        for source in sources:
            given = [Candidate(point, point, point, None, source, column.index) for point in points]
            changes = _detection(timeline, given, columns, None, options).changes(workers)
            for candidate, change in zip(given, changes, strict=True):
                if change.effect_size >= largest.get(candidate.point, (0,))[0]:
                    largest[candidate.point] = change.effect_size, candidate
    return _detection(timeline, [found for _, found in largest.values()], columns, None, options)


def _detection(
    timeline: Timeline,
    found: list[Candidate],
    columns: list[ColumnFit],
    joint: JointTrack | None,
    options: AutoOptions,
) -> AutoDetection:
    return AutoDetection(
        timeline,
        timeline.rows([change.point for change in found]).tolist(),
        [change.p_value for change in found],
        found,
        {column.index: column for column in columns},
        joint,
        2 * options.min_size,
    )


def _fitted(
    timeline: Timeline, options: AutoOptions, workers: Workers, at: list[int] | None = None
) -> list[ColumnFit]:
    """Fit the columns that vary, which share a part of the level."""
    low = np.fmin.reduce(timeline.columns, axis=1, initial=np.inf)
    varying = np.flatnonzero(low < np.fmax.reduce(timeline.columns, axis=1, initial=-np.inf))
    criteria = Criteria(
        options.sig_level * (MAIN_SHARE / len(varying) if len(varying) > 1 else 1),
        options.min_size,
        options.effect_floor,
        independent=options.dependence in (None, 1),
    )
    fits: dict[int, ColumnFit | None] = dict.fromkeys(varying.tolist())

    def fit(index: int, inner: Workers) -> None:
        fits[index] = fit_column(timeline, index, criteria, inner, at)

    workers.progress.status = f"fitting {timeline.n:,} rows"
    if len(fits) == 1:
        fit(next(iter(fits)), workers)
    else:
        tasks = [partial(fit, index, workers.nested()) for index in fits]
        workers.run(tasks, len(fits) * timeline.n * ROW_SECONDS)
    return [column for column in fits.values() if column is not None]
