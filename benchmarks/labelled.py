"""Real series whose obvious changes are labelled. The data is not in this repository."""

import json
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

import ecp_polars as ecp
from ecp_polars.methods.table import MethodName

HOME = Path(__file__).parents[2] / "shared" / "real"
FAMILIES = ("daily", "hourly", "benchmarks", "monitoring")
MARGIN = 5  # rows, unless a label has its own


class Labelled(NamedTuple):
    """A series, and what a reader of its chart expects."""

    name: str
    frame: pl.DataFrame  # `time` and `value`
    obvious: list[
        tuple[int, int]
    ]  # the row and the margin of each change that nobody would overlook
    most_changes: int  # the most that a reader would accept
    annotations: list[list[int]]  # the changes that each annotator saw, in the Turing dataset
    is_quiet: bool  # whether a planted change would be its only obvious one

    def obvious_found(self, found: Sequence[int]) -> int:
        """Count the obvious changes that have one of those `found` near them."""
        return sum(any(abs(at - row) <= margin for at in found) for row, margin in self.obvious)

    def cover(self, found: Sequence[int]) -> float:
        """Return the covering of van den Burg and Williams (2020)."""
        n = self.frame.height
        return float(np.mean([ecp.metrics.covering(rows, found, n) for rows in self.annotations]))

    def f1(self, found: Sequence[int]) -> float:
        """Return their F1. Precision pools the annotators, and recall is their mean."""
        found = [0, *found]
        precision = _matched({row for rows in self.annotations for row in rows}, found) / len(found)
        recall = np.mean(
            [_matched(set(rows), found) / (len(rows) + 1) for rows in self.annotations]
        )
        return float(2 * precision * recall / (precision + recall))


def _matched(annotations: set[int], found: list[int]) -> int:
    """Pair each annotated row, and row 0, with the nearest unpaired change. Count the pairs."""
    free = list(found)
    for annotated in sorted({0, *annotations}):
        if near := [row for row in free if abs(row - annotated) <= MARGIN]:
            free.remove(near[int(np.abs(np.array(near) - annotated).argmin())])
    return len(found) - len(free)


@cache
def family(name: str) -> list[Labelled]:
    """Read one of the `FAMILIES`, or "turing"."""
    series = []
    for key, label in json.loads((HOME / name / "labels.json").read_text()).items():
        path = HOME / name / f"{key}.csv"
        table = pl.read_csv(path, try_parse_dates=True, infer_schema_length=None)
        frame = table.select(time=pl.first(), value=pl.col("value").cast(pl.Float64))
        obvious = [
            (m, MARGIN) if isinstance(m, int) else (m[0], m[1]) for m in label.get("must", [])
        ]
        most, annotations = label.get("most", 0), label.get("marks", [])
        series.append(Labelled(key, frame, obvious, most, annotations, label.get("quiet", False)))
    return series


def positions(frame: pl.DataFrame, method: MethodName = "auto") -> list[int]:
    """Find the changes of `value` in the order of `time`, with no options."""
    changes = ecp.change_points(frame, "value", order_by="time", method=method, threads=1)
    return changes["position"].to_list()
