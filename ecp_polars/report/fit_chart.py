"""The Altair chart of E-Agglo's goodness of fit."""

from typing import TYPE_CHECKING

import numpy as np

from ecp_polars.errors import InputTypeError, require
from ecp_polars.methods.agglo.result import AggloResult
from ecp_polars.report.charts import CHANGE_COLOUR, LEVEL_COLOUR

if TYPE_CHECKING:
    import altair as alt

MAX_FIT_POINTS = 2000  # of the curve, which is a few to each pixel
MAX_LINEAR_CLUSTERS = 100  # above this the axis is logarithmic, since the best count is small


def plot_fit(result: AggloResult) -> "alt.LayerChart":
    """Draw E-Agglo's goodness of fit against the number of clusters, and mark its maximum.

    Parameters
    ----------
    result
        What `e_agglo` returned.

    Examples
    --------
    >>> import ecp_polars as ecp
    >>> example = ecp.datasets.paper_normal()
    >>> ecp.plot_fit(ecp.e_agglo(example.x, member=example.member))
    alt.LayerChart(...)
    """
    altair = require("altair", "plot")
    if not isinstance(result, AggloResult):
        raise InputTypeError(f"plot_fit takes what e_agglo returns, not {type(result).__name__}.")
    count = len(result.fit)
    clusters, best = [], 0
    if count:
        clusters = np.geomspace(1, count, MAX_FIT_POINTS).round().astype(int).tolist()
        best = count - int(result.fit.argmax())
    records = [
        {"clusters": int(k), "fit": float(result.fit[count - k]), "best": bool(k == best)}
        for k in sorted({*clusters, best} - {0})
        if np.isfinite(result.fit[count - k])
    ]
    spacing = "log" if count > MAX_LINEAR_CLUSTERS else "linear"
    scale = altair.Scale(type=spacing, nice=False, zero=False)
    curve = altair.Chart().encode(
        x=altair.X("clusters:Q", scale=scale),
        y=altair.Y("fit:Q", title="goodness of fit", scale=altair.Scale(zero=False)),
        tooltip=["clusters:Q", "fit:Q"],
    )
    chart: alt.LayerChart = altair.layer(
        curve.mark_line(color=LEVEL_COLOUR),
        curve.transform_filter("datum.best").mark_circle(color=CHANGE_COLOUR, size=90, opacity=1),
        data={"values": records},
    ).properties(width=520, height=240)
    return chart
