"""Real series whose plain changes are labelled. They are other people's, and so lie elsewhere."""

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
    plain: list[tuple[int, int]]  # the row and the margin of each change that nobody would overlook
    most: int  # changes that a reader would put up with
    marks: list[list[int]]  # the changes that each annotator saw, in the Turing dataset
    is_quiet: bool  # whether a planted change would be its only plain one

    def plain_found(self, found: Sequence[int]) -> int:
        """Count the plain changes that have one of those `found` near them."""
        return sum(any(abs(at - row) <= margin for at in found) for row, margin in self.plain)

    def cover(self, found: Sequence[int]) -> float:
        """Return the covering of van den Burg and Williams (2020)."""
        n = self.frame.height
        return float(np.mean([ecp.metrics.covering(marks, found, n) for marks in self.marks]))

    def f1(self, found: Sequence[int]) -> float:
        """Return their F1. Precision is against all the marks, and recall the annotators' mean."""
        found = [0, *found]
        precision = _matched({row for marks in self.marks for row in marks}, found) / len(found)
        recall = np.mean([_matched(set(marks), found) / (len(marks) + 1) for marks in self.marks])
        return float(2 * precision * recall / (precision + recall))


def _matched(marks: set[int], found: list[int]) -> int:
    """Give each mark, and row 0, the nearest change that is free. Count the pairs."""
    free = list(found)
    for mark in sorted({0, *marks}):
        if near := [row for row in free if abs(row - mark) <= MARGIN]:
            free.remove(near[int(np.abs(np.array(near) - mark).argmin())])
    return len(found) - len(free)


@cache
def family(name: str) -> list[Labelled]:
    """Read one of the `FAMILIES`, or "turing"."""
    series = []
    for key, label in json.loads((HOME / name / "labels.json").read_text()).items():
        path = HOME / name / f"{key}.csv"
        table = pl.read_csv(path, try_parse_dates=True, infer_schema_length=None)
        frame = table.select(time=pl.first(), value=pl.col("value").cast(pl.Float64))
        plain = [(m, MARGIN) if isinstance(m, int) else (m[0], m[1]) for m in label.get("must", [])]
        most, marks = label.get("most", 0), label.get("marks", [])
        series.append(Labelled(key, frame, plain, most, marks, label.get("quiet", False)))
    return series


def positions(frame: pl.DataFrame, method: MethodName = "auto") -> list[int]:
    """Find the changes of `value` in the order of `time`, with no options."""
    changes = ecp.change_points(frame, "value", order_by="time", method=method, threads=1)
    return changes["position"].to_list()
