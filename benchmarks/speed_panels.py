"""Many series: threads and memory."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import ecp_polars as ecp
from benchmarks.measuring import alone, table, timed


def panel_of(groups: int, rows: int, first: int = 0) -> pl.DataFrame:
    g, t = np.divmod(np.arange(groups * rows), rows)
    x = np.random.default_rng(first).normal(2.0 * (t >= rows // 2))
    return pl.DataFrame({"g": g + first, "t": t, "x": x})


def panels() -> None:
    def row(name: str, frame: pl.DataFrame) -> list[object]:
        arrays = [part["x"].to_numpy() for part in frame.partition_by("g")]
        labels, changes, loop = timed(
            partial(ecp.divisive, frame, "x", by="g", order_by="t"),
            partial(ecp.change_points, frame, "x", by="g", order_by="t"),
            lambda: [ecp.e_divisive(x, threads=1).change_points for x in arrays],
            repeats=3,
        )
        return [name, labels, changes, loop, labels / loop]

    frames = {
        "1,000 groups of 300 rows": panel_of(1000, 300),
        "10,000 groups of 300 rows": panel_of(10_000, 300),
        "1,000 of 300 and one of 15,000": pl.concat(
            [panel_of(1000, 300), panel_of(1, 15_000, 1000)]
        ),
    }
    header = [
        "panel",
        "`divisive`, s",
        "`change_points`, s",
        "one-thread loop, s",
        "`divisive` / loop",
    ]
    table(header, (row(*case) for case in frames.items()))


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
                [f"{400 * groups:,}", size, *alone(_scan, path, size)] for size in (200_000, None)
            ]
    table(["rows", "`batch_rows`", "seconds", "peak MB"], rows)
