"""The columns that are added to the caller's rows, in the caller's order: segments and fits."""

from collections.abc import Collection

import numpy as np
import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.analysis.audit import Omission
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.analysis.spans import PanelFindings
from ecp_polars.runtime.notices import Untested
from ecp_polars.series.arrays import Integers

FITTED_PARTS = ("expected", "low", "high")  # the fields of a `Fit` that `fitted=True` adds


def segment_labels(panel: Panel, change_rows: Integers, omissions: list[Omission]) -> pl.Series:
    """Number the segments from 0 in each group. A group skipped for an error gets nulls."""
    count = np.zeros(len(panel.order), np.uint32)  # the changes up to each row, in all groups
    count[change_rows] = 1
    count.cumsum(out=count)
    numbers = np.empty_like(count)
    numbers[panel.order] = count - np.repeat(count[panel.edges[:-1]], np.diff(panel.edges))
    labels = pl.Series(numbers)
    for group, _, reason in omissions:
        if reason.topic == Untested.ERROR:
            labels.scatter(panel.order[panel.edges[group] : panel.edges[group + 1]], None)
    return labels


def fitted_columns(
    panel: Panel, findings: PanelFindings, existing_names: Collection[str]
) -> list[pl.Series]:
    """Return each variable's expected value, and the low and high ends of its band."""
    fits = np.full((3, *panel.measured.shape), np.nan)
    for index, [span] in findings.series_with_outputs():
        if span.outputs.fitted is not None:
            *_, expected, low, high = span.outputs.fitted
            variables = findings.spans.series[index].variables
            fits[:, variables, span.start : span.end] = expected, low, high
    # The sum undoes the shift of any huge integers.
    fits[:, :, panel.order] = fits + np.nan_to_num(panel.measured - panel.values)
    columns = [
        pl.Series(f"{name}_{part}", fits[index, variable], nan_to_null=True)
        for variable, name in enumerate(panel.names)
        if variable not in panel.expanded.categories
        for index, part in enumerate(FITTED_PARTS)
    ]
    for column in columns:
        if column.name in existing_names:
            raise InputError(f"fitted=True adds {column.name!r}, which the frame has. Rename that.")
    return columns
