"""The tracker on real series, replayed as they grew, and `append` beside `run`."""

import tempfile
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

import ecp_polars as ecp
from benchmarks.labelled import HOME, Labelled, family, positions
from benchmarks.measuring import table
from benchmarks.trials import pool

NEAR = 12  # rows, within which two positions are the same change
FALLS, FALL_DAYS = 100, 5


class Replay(NamedTuple):
    """Some series, and when the tracker runs on them."""

    series: list[Labelled]
    history: int  # the rows of the first run
    step: int  # the rows that each later run adds
    period: tuple[str, int]  # the name and the rows of the unit in which rates are given


def _replays() -> dict[str, Replay]:
    def newest(one: Labelled, rows: int = 1830) -> Labelled:
        cut = max(one.frame.height - rows, 0)
        obvious = [(row - cut, margin) for row, margin in one.obvious]
        return one._replace(frame=one.frame.slice(cut), obvious=obvious)

    daily = [newest(one) for one in family("daily") if one.frame.height > 1100]
    monitoring = [one for one in family("monitoring") if one.frame.height >= 4000]
    return {
        "quiet daily": Replay([one for one in daily if one.is_quiet], 1100, 2, ("year", 365)),
        "other daily": Replay([one for one in daily if not one.is_quiet], 1100, 2, ("year", 365)),
        "monitoring": Replay(monitoring, 1152, 12, ("week", 2016)),
    }


def _panel(frames: list[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(f.with_columns(g=g, row=pl.int_range(pl.len())) for g, f in enumerate(frames))


def _alerts(panel: pl.DataFrame, ends: range, way: str) -> tuple[pl.DataFrame, float]:
    """Return the alerts after the first run, and the share of series that were only checked."""
    runs, row = [], pl.col("row")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        # The series cover different dates, so none is to count as stale.
        options = {"stale_after": "100y", "lookback": 10_000 if way == "analysed" else None}
        tracker = ecp.Tracker(
            folder, "value", by="g", order_by="time", method="auto", threads=1, **options
        )
        for first, end in zip([0, *ends], ends, strict=False):
            call, start = (tracker.append, first) if way == "append" else (tracker.run, 0)
            runs.append(call(panel.filter(row.is_between(start, end - 1)), end, acknowledged=True))
    alerts = pl.concat(run.alerts.with_columns(seen=int(run.run_id)) for run in runs[1:])
    checked = sum(run.health.checked for run in runs) / sum(run.health.analysed for run in runs)
    return alerts, checked


def _replayed(replay: Replay, way: str) -> tuple[pl.DataFrame, float]:
    last = max(one.frame.height for one in replay.series)
    ends = range(replay.history, last + 1, replay.step)
    return _alerts(_panel([one.frame for one in replay.series]), ends, way)


def _rates(replay: Replay, alerts: pl.DataFrame) -> list[object]:
    others, later, obvious, waits = 0, 0, 0, []
    for number, one in enumerate(replay.series):
        told, found = alerts.filter(g=number), np.array(positions(one.frame))
        due = [(row, max(margin, NEAR)) for row, margin in one.obvious if row > replay.history]
        others += sum(all(abs(at - row) > near for row, near in due) for at in told["position"])
        later += sum((abs(found - at) <= NEAR).any() for at in told["position"])
        obvious += len(due)
        for row, near in due:
            seen = told.filter((pl.col("position") - row).abs() <= near)["seen"]
            waits += (seen.head(1) - row).to_list()
    unit, rows = replay.period
    periods = sum(one.frame.height - replay.history for one in replay.series) / rows
    delay = f"{np.median(waits):g}" if waits else ""
    rate = f"{others / periods:.2f} a {unit}"
    return [alerts.height, rate, later, f"{len(waits)} of {obvious}" if obvious else "", delay]


def _agreement(analysed: pl.DataFrame, appended: pl.DataFrame) -> list[object]:
    pairs = analysed.join(appended, on=["g", "change_direction"])
    pairs = pairs.filter((pl.col("position") - pl.col("position_right")).abs() <= NEAR)
    pairs = pairs.sort((pl.col("position") - pl.col("position_right")).abs())
    pairs = pairs.unique("change_id", keep="first").unique("change_id_right", keep="first")
    added = pairs["seen_right"] - pairs["seen"]
    return [analysed.height, appended.height, pairs.height, (added == 0).sum(), added.max() or 0]


def _falls(share: float) -> list[object]:
    """Plant a fall in windows of the quiet daily series, away from the turn of the year."""
    rng, quiet, frames = np.random.default_rng(2026), _replays()["quiet daily"].series, []
    row: list[object] = [f"{share:.0%}"]
    for history in (370, 1070):
        frames.clear()
        while len(frames) < FALLS:
            frame = quiet[rng.integers(len(quiet))].frame
            frame = frame.slice(rng.integers(frame.height - history - 10), history + 10)
            if 15 < frame["time"][history].timetuple().tm_yday < 315:
                factor = np.where(np.arange(frame.height) < history, 1, share)
                frames.append(frame.with_columns(value=frame["value"] * factor))
        alerts, _ = _alerts(_panel(frames), range(history, history + 11), "run")
        found = alerts.filter((pl.col("position") - history).abs() <= 2, change_direction="down")
        for days in (FALL_DAYS, 10):
            row.append(
                f"{found.filter(pl.col('seen') <= history + days)['g'].n_unique() / FALLS:.0%}"
            )
    return row


def real_series() -> None:
    if not HOME.exists():
        print(f"Skipped, since {HOME} does not exist.\n")
        return
    replays = _replays()
    jobs = {
        (name, way): pool.submit(partial(_replayed, replays[name], way))
        for name in reversed(replays)
        for way in ("analysed", "run", "append")
    }
    done = {key: job.result() for key, job in jobs.items()}
    header = ["series", "alerts", "others", "shown later", "obvious told", "median delay"]
    table(header, ([name, *_rates(r, done[name, "run"][0])] for name, r in replays.items()))
    header = ["series", "alerts of `run`", "of `append`", "of both", "at the same run"]
    rows = (
        [name, *_agreement(done[name, "analysed"][0], alerts), f"{checked:.0%}"]
        for name in replays
        for alerts, checked in [done[name, "append"]]
    )
    table([*header, "most rows later", "only checked"], rows)
    header = [f"{days} days, {past}" for past in ("1 year", "3 years") for days in (FALL_DAYS, 10)]
    table(["a fall to", *header], pool.map(_falls, (0.4, 0.5)))
