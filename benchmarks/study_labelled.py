"""The method "auto" beside the last release and the peers, on labelled real series."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import polars as pl

from benchmarks.labelled import FAMILIES, HOME, Labelled, family, positions
from benchmarks.measuring import table
from benchmarks.peers import run_peer
from benchmarks.study_auto import MIN_SIZE
from benchmarks.trials import Found


def _ours(series: list[Labelled]) -> Found:
    return [positions(one.frame) for one in series]


def _published(series: list[Labelled]) -> Found:
    return [positions(one.frame, "divisive") for one in series]


def _released(series: list[Labelled]) -> Found:
    def with_times(frame: pl.DataFrame) -> np.ndarray:
        time = pl.col("time").dt.epoch("s") if frame["time"].dtype.is_temporal() else "time"
        return frame.select(time, "value").cast(pl.Float64).to_numpy()

    return list(run_peer("released", [with_times(one.frame) for one in series])["found"])


def _peer(name: str, series: list[Labelled]) -> Found:
    values = [one.frame["value"].to_numpy() for one in series]
    return list(run_peer(name, values, MIN_SIZE)["found"])


FINDERS: dict[str, Callable[[list[Labelled]], Found]] = {
    '`"auto"`': _ours,
    "the last release": _released,
    "published test": _published,
    **{name: partial(_peer, name) for name in ("ruptures", "skchange", "otava")},
}


def _rows() -> Iterator[list[object]]:
    for name in FAMILIES:
        series = family(name)
        answers = [list(zip(series, find(series), strict=True)) for find in FINDERS.values()]
        obvious = sum(len(one.obvious) for one in series)
        hits = [sum(one.obvious_found(found) for one, found in pairs) for pairs in answers]
        yield [name, f"obvious changes found, of {obvious}", *hits]
        few = [sum(len(found) <= one.most_changes for one, found in pairs) for pairs in answers]
        yield ["", f"series with few changes, of {len(series)}", *few]
        yield ["", "changes in all", *(sum(len(found) for _, found in pairs) for pairs in answers)]
    series = family("turing")
    found_by = [find(series) for find in FINDERS.values()]
    for name, what, score in (("Turing", "cover", Labelled.cover), ("", "F1", Labelled.f1)):
        yield [name, what, *(f"{np.mean(list(map(score, series, f))):.3f}" for f in found_by)]


def labelled_series() -> None:
    if HOME.exists():
        table(["series", "score", *FINDERS], _rows())
    else:
        print(f"Skipped, since {HOME} does not exist.\n")
