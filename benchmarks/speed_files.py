"""What `read_table` costs, against Polars' own readers on the same file."""

import tempfile
from collections.abc import Callable, Iterator
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import ecp_polars as ecp
from benchmarks.measuring import in_new_process, table, timed

ROWS, SHEET_ROWS, WIDE = 1_300_000, 50_000, (80, 10_000)
Reader = Callable[[Path], Any]


def _panel() -> pl.DataFrame:
    rng = np.random.default_rng(0)
    seconds = pl.Series(np.arange(ROWS) * 10**6).cast(pl.Duration("us"))
    return pl.DataFrame(
        {
            "time": seconds + datetime(2024, 1, 1),
            "service": rng.choice(["checkout", "login", "search", "billing"], ROWS),
            "latency": rng.normal(100, 9, ROWS).round(3),
            "load": rng.random(ROWS).round(4),
            "errors": rng.poisson(30, ROWS),
        }
    )


def _files(path: Path) -> Iterator[tuple[str, Reader, Reader]]:
    """Write each file in turn, and yield what it is, our reader and Polars'."""
    panel = _panel()
    write = partial(panel.write_csv, path, datetime_format="%F %T")
    write()
    yield "a clean CSV", ecp.read_table, pl.read_csv
    yield "against `try_parse_dates`", ecp.read_table, partial(pl.read_csv, try_parse_dates=True)
    two = {"columns": ["time", "latency"]}
    yield "two of its five columns", partial(ecp.read_table, **two), partial(pl.read_csv, **two)
    with path.open("a") as file:
        file.write("Total,,1,1,1\n")
    yield "with a total in its last row", ecp.read_table, pl.read_csv
    panel.with_columns(pl.col("time").dt.epoch("ms")).rename({"time": "id"}).write_csv(path)
    yield "no times", ecp.read_table, pl.read_csv
    write(quote_style="always")
    yield "every cell quoted", ecp.read_table, pl.read_csv
    german = {"separator": ";", "decimal_comma": True}
    write(**german)
    yield "semicolons and decimal commas", ecp.read_table, partial(pl.read_csv, **german)
    pl.DataFrame(np.random.default_rng(0).normal(100, 9, WIDE).round(2)).write_csv(path)
    yield f"{WIDE[1]:,} columns", ecp.read_table, pl.read_csv
    panel.head(ROWS // 2).write_ndjson(path)
    yield "NDJSON", ecp.read_table, pl.read_ndjson
    panel.head(SHEET_ROWS).write_excel(path)
    yield "a workbook", ecp.read_table, pl.read_excel


def _height(read: Reader | None, path: Path) -> int:
    return 0 if read is None else int(read(path).height)


def files() -> None:
    """Memory is the peak of a new process, less that of one which only imports the package."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.xlsx"  # every reader goes by the content
        idle = in_new_process(_height, None, path)[1]

        def rows() -> Iterator[list[object]]:
            for name, *readers in _files(path):
                ours, theirs = timed(*(partial(read, path) for read in readers), repeats=15)
                our_peak, their_peak = (
                    in_new_process(_height, read, path)[1] - idle for read in readers
                )
                yield [
                    name,
                    path.stat().st_size / 1e6,
                    ours,
                    ours / theirs,
                    our_peak,
                    our_peak / their_peak,
                ]

        table(["file", "MB", "seconds", "/ Polars", "peak MB", "/ Polars"], rows())
