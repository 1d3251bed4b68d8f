"""Running our methods and the peers on the same simulated series."""

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

import numpy as np

import ecp_polars as ecp
from benchmarks.peers import run_peer
from benchmarks.simulate import Floats

PEERS = ["ruptures", "changeforest", "otava"]
Found = list[list[int]]

pool = ProcessPoolExecutor(mp_context=get_context("spawn"))


def draw(make: Callable[[np.random.Generator], Any], runs: int) -> list[Any]:
    rng = np.random.default_rng(2026)
    return [make(rng) for _ in range(runs)]


def changes(
    series: Sequence[Floats], method: Any = ecp.e_divisive, **options: Any
) -> list[list[ecp.Change]]:
    """Return the described changes of each series."""
    return list(pool.map(partial(_changes, method, options), series, chunksize=10))


def ours(series: Sequence[Floats], method: Any = ecp.e_divisive, **options: Any) -> Found:
    """Return the change points of each series."""
    return [[change.position for change in each] for each in changes(series, method, **options)]


def theirs(series: Sequence[Floats], runs: int = 100, min_size: int = 30) -> list[Found]:
    """Return each peer's change points in the first `runs` series. Otava takes one column only."""

    def one(peer: str) -> Found:
        applies = peer != "otava" or series[0].size == len(series[0])
        return run_peer(peer, series[:runs], min_size)["found"] if applies else []

    with ThreadPoolExecutor(len(PEERS)) as pool:
        return list(pool.map(one, PEERS))


def mean(score: Callable[[list[int]], float], found: Found, form: str = ".3f") -> str:
    return format(np.mean([score(points) for points in found]), form) if found else ""


def _changes(method: Any, options: dict[str, Any], x: Floats) -> list[ecp.Change]:
    with warnings.catch_warnings(action="ignore"):
        return list(method(x, threads=1, **options).changes)
