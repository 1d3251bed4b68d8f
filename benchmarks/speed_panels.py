"""Many series: threads and memory."""

import json
import os
import pickle
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import polars as pl

import ecp_polars as ecp
from benchmarks.measuring import in_new_process, table, timed
from benchmarks.simulate import panel
from ecp_polars._kernels import kernels
from ecp_polars.frames.analysis import scheduling
from ecp_polars.methods.jobs import analyse_jobs


def panel_of(groups: int, rows: int, size: float = 2) -> pl.DataFrame:
    """Draw groups that move by `size` halfway."""
    return panel(np.random.default_rng(0), groups, rows, groups, size)


# Groups, their rows, the size of their change, and options.
PANELS: list[tuple[int, int, float, dict[str, Any]]] = [
    (20_000, 100, 0, {}),
    (20_000, 100, 0, {"dependence": "auto"}),
    (20_000, 100, 0, {"dependence": "auto", "season": 7}),
    (20_000, 100, 0, {"method": "auto"}),
    (5000, 300, 2, {}),
    (5000, 300, 2, {"method": "auto"}),
    (200, 3000, 2, {}),
    (200, 3000, 2, {"method": "auto"}),
]


def _name(groups: int, rows: int, size: float, options: dict[str, Any]) -> list[str]:
    kind = "with a change" if size else "quiet"
    listed = ", ".join(f"`{name}={json.dumps(value)}`" for name, value in options.items())
    return [f"{groups:,} x {rows:,}, {kind}", listed]


def _bare_scans(threads: int) -> None:
    """Do work that needs no Python, which shows what the machine's second core is worth."""
    stop, x = np.zeros(1, np.int32), np.random.default_rng(0).normal(size=(1, 2000))
    search, shuffler = kernels.ExactSearch(x, 1, 30, False), kernels.Shuffler(2000, [0])
    search.observe(None, stop)
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda _: search.screen(shuffler, 0, np.empty(64), stop), range(48)))


def _cpu_seconds() -> float:
    """Return the CPU time of this process, and of its helper processes that have ended."""
    return sum(os.times()[:4])


def panels() -> None:
    def row(groups: int, rows: int, size: float, options: dict[str, Any]) -> list[object]:
        frame = panel_of(groups, rows, size)
        call = partial(ecp.change_points, frame, "x", by="g", order_by="t", **options)
        one, two, bare_one, bare_two = timed(
            *(partial(work, threads=threads) for work in (call, _bare_scans) for threads in (1, 2)),
            repeats=5 if size else 11,
        )
        before = _cpu_seconds()
        [seconds] = timed(partial(call, threads=2), repeats=1)
        busy = (_cpu_seconds() - before) / seconds
        return [*_name(groups, rows, size, options), one, two, one / two, bare_one / bare_two, busy]

    header = ["groups x rows", "options", "one thread, s", "two, s", "gain", "gain of bare scans"]
    table([*header, "cores busy"], (row(*case) for case in PANELS))


def _serial_share(frame: pl.DataFrame, options: dict[str, Any]) -> tuple[float, float]:
    """Time a call on one thread, and return the shares of two parts of it.

    One is what only the caller's interpreter can do, pickling for helpers included. The other is
    the series that need an interpreter, though any will do.
    """
    spent: Counter[str] = Counter()

    def clocked(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            start = time.perf_counter()
            result = function(*arguments)
            spent[name] += time.perf_counter() - start
            return result

        return call

    def through_pickles(*arguments: Any) -> Any:
        pickle.dumps(arguments[:-1])
        return pickle.loads(clocked("series", lambda: pickle.dumps(analyse_jobs(*arguments)))())

    with (
        patch.object(kernels, "sieve", clocked("sieve", kernels.sieve)),
        patch.object(kernels, "analyse_batch", clocked("auto", kernels.analyse_batch)),
        patch.object(scheduling, "analyse_jobs", through_pickles),
    ):
        call = partial(ecp.change_points, frame, "x", by="g", order_by="t", threads=1, **options)
        [seconds] = timed(call, repeats=1)
    return 1 - spent.total() / seconds, spent["series"] / seconds


def serial_shares() -> None:
    def row(groups: int, rows: int, size: float, options: dict[str, Any]) -> list[object]:
        frame = panel_of(groups, rows, size)
        runs = [_serial_share(frame, options) for _ in range(3)]
        serial, in_python = np.median(runs, axis=0).tolist()
        limits = [1 / (serial + (1 - serial) / cores) for cores in (16, 64)]
        return [*_name(groups, rows, size, options), f"{serial:.1%}", f"{in_python:.0%}", *limits]

    header = ["groups x rows", "options", "serial", "in any interpreter"]
    table(
        [*header, "most gain on 16 cores", "on 64"],
        (row(*case) for case in PANELS[:6] + PANELS[7:]),
    )


def _scan(path: Path, batch_rows: int | None) -> float:
    changes = pl.scan_parquet(path).pipe(
        ecp.change_points, "x", by="g", order_by="t", batch_rows=batch_rows, permutations=19
    )
    return timed(changes.collect, repeats=1)[0]


def batches() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for groups in (4000, 40_000):
            path = Path(folder, f"{groups}.parquet")
            panel_of(groups, 400).write_parquet(path, row_group_size=100_000)
            rows += [
                [f"{400 * groups:,}", size, *in_new_process(_scan, path, size)]
                for size in (200_000, None)
            ]
    table(["rows", "`batch_rows`", "seconds", "peak MB"], rows)
