"""The tracker, run after every row: its delay after a change, and its rate of false alerts."""

import tempfile
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import polars as pl

import ecp_polars as ecp
from benchmarks import simulate as sim
from benchmarks.measuring import table
from benchmarks.simulate import Floats
from benchmarks.trials import draw, pool

LOOKBACK, YEAR, SERIES, PARTS = 300, 365, 200, 2
START = LOOKBACK + 5  # the row at which something happens
STREAM = "auto, appended"
METHODS = ("auto", STREAM, "divisive")


def _noise(rng: np.random.Generator, n: int, rho: float = 0) -> Floats:
    return 100 + sim.ar(rng, n=n, rho=rho)[:, 0]


def _growth(rng: np.random.Generator, n: int) -> Floats:
    """Grow by 1 to 10 SD a year."""
    return _noise(rng, n) + rng.uniform(1, 10) * np.arange(n) / YEAR


def _weekly_growth(rng: np.random.Generator, n: int) -> Floats:
    week = rng.normal(scale=rng.uniform(1, 4), size=7)
    return _growth(rng, n) + week[np.arange(n) % 7]


QUIET: dict[str, Callable[..., Floats]] = {
    "independent": _noise,
    "AR(1) 0.6": partial(_noise, rho=0.6),
    "slow growth": _growth,
    "growth and a weekly pattern": _weekly_growth,
}


def _replay(method: str, first_only: bool, frame: pl.DataFrame) -> pl.DataFrame:
    """Return a panel's alerts, each with the number of `rows` that its run had.

    With `first_only`, a series leaves the panel once it has alerted.
    """
    alerts = []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        name, time = "auto" if method == STREAM else method, pl.col("t")
        tracker = ecp.Tracker(
            folder, "x", by="g", order_by="t", method=name, lookback=LOOKBACK, threads=1
        )
        for n in range(LOOKBACK + 1, frame["t"].max() + 2):
            if method == STREAM:
                rows = frame.filter(time == n - 1 if alerts else time < n)
                new = tracker.append(rows, n, acknowledged=True).alerts
            else:
                new = tracker.update(frame.filter(time < n), n)
            alerts.append(new.with_columns(rows=n))
            if first_only:
                frame = frame.join(alerts[-1], on="g", how="anti")
            if frame.is_empty():
                break
    return pl.concat(alerts)


def alerts_of(series: list[Floats], method: str, first_only: bool = False) -> pl.DataFrame:
    g, t = np.divmod(np.arange(len(series) * len(series[0])), len(series[0]))
    frame = pl.DataFrame({"g": g, "t": t, "x": np.concatenate(series)})
    parts = [frame.filter(g % PARTS == part) for part in range(PARTS)]
    return pl.concat(pool.map(partial(_replay, method, first_only), parts))


def quiet_years() -> None:
    def row(name: str) -> list[object]:
        series = draw(partial(QUIET[name], n=LOOKBACK + YEAR), SERIES)
        alerted = [alerts_of(series, m, first_only=True)["g"].n_unique() for m in METHODS]
        return [name, *(f"{count / SERIES:.1%}" for count in alerted)]

    table(["quiet series", *METHODS], map(row, QUIET))


def _filling_in(settle: int | None) -> list[object]:
    """Run on quiet series whose newest five rows have from 50% to 90% of their final value."""
    g, t = np.divmod(np.arange(SERIES * (LOOKBACK + 30)), LOOKBACK + 30)
    x = np.concatenate(draw(partial(_noise, n=LOOKBACK + 30), SERIES))
    frame, time, alerted = pl.DataFrame({"g": g, "t": t, "x": x}), pl.col("t"), set[int]()
    with tempfile.TemporaryDirectory() as folder:
        tracker = ecp.Tracker(folder, "x", by="g", order_by="t", method="auto", settle=settle)
        for n in range(LOOKBACK, LOOKBACK + 31):
            share = (0.5 + 0.1 * (n - 1 - time)).clip(0, 1)
            run = tracker.run(frame.filter(time < n).with_columns(pl.col("x") * share), n)
            alerted |= set(run.alerts["g"])
    return [settle, *(f"{k / SERIES:.1%}" for k in (len(alerted), run.health.counts["revised"]))]


def unsettled_rows() -> None:
    table(["settle", "alerted", "reported as revised"], map(_filling_in, (None, 5)))


def _shifted(size: float, lengths: np.ndarray, watched: int) -> list[Floats]:
    series = draw(partial(_noise, n=START + watched), SERIES)
    for x, length in zip(series, lengths, strict=True):
        x[START : START + length] += size
    return series


def _timing(alerts: pl.DataFrame, truth: np.ndarray, direction: str) -> list[object]:
    """Summarise each series' first alert in a `direction` after its true change, at row `truth`."""
    alerts = alerts.with_columns(truth=truth[alerts["g"]])
    first = alerts.filter(pl.col("rows") > pl.col("truth"), change_direction=direction)
    first = first.unique("g", keep="first")
    if first.is_empty():
        return ["0.0%", "", "", "", ""]
    waits = first["rows"] - first["truth"]
    shares = [first.height, (first["t"] == first["truth"]).sum(), first["change_undoes"].count()]
    alerted, exact, undoing = (f"{count / SERIES:.1%}" for count in shares)
    return [alerted, waits.median(), waits.max(), exact, undoing]


def delays() -> None:
    lengths, start = 12 + np.arange(SERIES) % 4, np.full(SERIES, START)
    rows = []
    for method in METHODS:
        step = alerts_of(_shifted(10, start, 40), method)
        incident = alerts_of(_shifted(10, lengths, 60), method)
        modest = alerts_of(_shifted(1.5, start, 100), method)
        spike = alerts_of(_shifted(10, np.ones(SERIES, int), 40), method)
        rows += [
            [method, "a step of 10 SD", *_timing(step, start, "up")],
            [method, "an incident of 10 SD and 12 to 15 rows", *_timing(incident, start, "up")],
            [method, "its recovery", *_timing(incident, start + lengths, "down")],
            [method, "a step of 1.5 SD", *_timing(modest, start, "up")],
            [method, "a lone spike of 10 SD", *_timing(spike, start, "up")],
        ]
    header = ["method", "event", "alerted", "median delay", "longest delay", "exact row named"]
    table([*header, "names what it undoes"], rows)
