"""HTML pages of a ledger's changes. The table at hand may lack the rows of some of them."""

from collections.abc import Sequence

import polars as pl

from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.arguments.names import unnamed
from ecp_polars.frames.raw.measures import series_names
from ecp_polars.frames.results.tables import is_by_column
from ecp_polars.report.incidents import incident_lines
from ecp_polars.report.page import render_report
from ecp_polars.tracking.keys import as_type, group_names


def page_of_alerts(
    panel: Panel, changes: pl.DataFrame, title: str, remarks: Sequence[str], scope: tuple[int, int]
) -> str:
    """List every change, and chart those whose rows the panel has."""
    if panel.times:
        changes = _located(panel, changes)
    return render_report(panel, changes, title, (), [*incident_lines(changes), *remarks], scope)


def page_of_history(
    panel: Panel | None, history: pl.DataFrame, title: str, remarks: Sequence[str]
) -> str:
    """List a ledger's confirmed changes, and chart each as far as its neighbouring changes."""
    standing = history.filter(pl.col("status").is_in(["confirmed", "dismissed"]))
    if panel is not None:
        standing = _between_neighbours(panel, _located(panel, standing))
    confirmed = standing.filter(status="confirmed")
    return render_report(panel, confirmed, title, (), [*incident_lines(confirmed), *remarks])


def _between_neighbours(panel: Panel, changes: pl.DataFrame) -> pl.DataFrame:
    """Extend each change's sides to its neighbours. As stored, they end with a run's lookback."""
    series = [pl.lit(pl.Series(group_names(changes, [key.name for key in panel.keys])))]
    if is_by_column(changes.columns):
        series.append(pl.lit(pl.Series(series_names(changes), dtype=pl.String)))
    position, whole = pl.col("position"), len(panel.order)
    return changes.with_columns(
        n_before=position.diff().over(series).fill_null(whole),
        n_after=-position.diff(-1).over(series).fill_null(-whole),
    )


def _located(panel: Panel, changes: pl.DataFrame) -> pl.DataFrame:
    """Find each change's position in the panel by its keys and time, or null if it is absent."""
    by, time = [key.name for key in panel.keys], panel.times[0]
    firsts = pl.DataFrame([*panel.keys, time])[panel.edges[:-1]]
    groups = {name: index for index, name in enumerate(group_names(firsts, by))}
    moments = unnamed(changes[time.name]).cast(time.dtype, strict=False)
    named = zip(group_names(changes, by), series_names(changes), strict=True)
    positions = []
    for index, (name, column) in enumerate(named):
        found = []
        if name in groups and column in panel.names:
            start, end = panel.edges[groups[name] : groups[name] + 2].tolist()
            found = (unnamed(time)[start:end] == moments[index : index + 1]).arg_true().to_list()
        positions.append(found[0] if found and found[0] > 0 else None)
    # A chart finds its group by the keys, so those take the panel's types where they can.
    keys = (as_type(changes[key.name], key.dtype) for key in panel.keys)
    return changes.with_columns(
        *(key for key in keys if key is not None), position=pl.Series(positions, dtype=pl.Int64)
    )
