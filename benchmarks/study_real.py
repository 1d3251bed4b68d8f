"""Short real series that statsmodels and vega-datasets ship. Draws docs/real.png."""

from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import ecp_polars as ecp
from benchmarks.measuring import table
from benchmarks.study_auto import HEADER
from benchmarks.trials import ours, theirs


def _series() -> dict[str, Any]:
    from statsmodels import datasets
    from vega_datasets import local_data

    def load(name: str) -> Any:
        return getattr(datasets, name).load_pandas().data

    macro, stocks, jobs = load("macrodata"), local_data.stocks(), local_data.us_employment()
    return {
        "Nile flow": load("nile").volume,
        "US real interest rate": macro.realint,
        "US GDP growth": np.diff(np.log(macro.realgdp)),
        "US inflation": macro.infl,
        "US construction jobs": jobs.construction,
        "Apple share price": stocks[stocks.symbol == "AAPL"].price,
        "Mauna Loa CO2": load("co2").co2.interpolate()[::4],
        "Sunspots": load("sunspots").SUNACTIVITY,
        "Seattle temperature": local_data.seattle_weather().temp_max[:800],
        "US unemployment": macro.unemp,
    }


def real_series() -> None:
    rows, frames = [], []
    for name, values in _series().items():
        x = np.array(values, float)
        found = [ours([x], ecp.e_auto), ours([x]), ours([x], dependence="auto"), *theirs([x])]
        rows.append([name, len(x), *(len(each[0]) for each in found)])
        percent = np.linspace(0, 100, len(x))
        frames.append(pl.DataFrame({"name": name, "% of the series": percent, "value": x}))
    table(["series", "rows", *HEADER], rows)
    layout: dict[str, Any] = {"by": "name", "order_by": "% of the series"}
    labelled = ecp.auto(pl.concat(frames), "value", **layout)
    ecp.plot(labelled, "value", **layout).save(Path(__file__).parents[1] / "docs" / "real.png")
