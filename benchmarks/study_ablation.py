"""What each rule of the method "auto" is for: one family of series, scored with it and without.

The kernels have no switches. So a copy of them is built that has one for each rule.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import ecp_polars as ecp
from benchmarks.kinds import KINDS, frame_of
from benchmarks.labelled import FAMILIES, HOME, MARGIN, family, positions
from benchmarks.measuring import table
from benchmarks.rules import FEW, ROOT, RULES, STEADY, TURING
from benchmarks.scenarios import CHANGED, QUIET
from benchmarks.trials import draw, pool
from ecp_polars._kernels import kernels

SWITCH = """
cdef int RULE_OFF = -1

def turn_off(number):
    global RULE_OFF
    RULE_OFF = number
"""
RUNS = 100
SIMULATED = QUIET | CHANGED | KINDS


def score(name: str, runs: int = RUNS) -> float:
    """Return the share of a family that comes out right."""
    if name in SIMULATED:
        scenario = SIMULATED[name]
        return float(
            np.mean([scenario.is_met_by(_found(name, x)) for x in draw(scenario.draw, runs)])
        )
    if name == TURING:
        return float(np.mean([one.cover(positions(one.frame)) for one in family("turing")]))
    pairs = [(one, positions(one.frame)) for each in FAMILIES for one in family(each)]
    if name == STEADY:
        later = [[row + 3 for row in positions(one.frame[3:])] for one, _ in pairs]
        answers = [(found, again) for (_, found), again in zip(pairs, later, strict=True)]
        both = [*answers, *(pair[::-1] for pair in answers)]
        return float(np.mean([any(abs(a - b) <= MARGIN for b in y) for x, y in both for a in x]))
    if name == FEW:
        return float(np.mean([len(found) <= one.most_changes for one, found in pairs]))
    hits = sum(one.obvious_found(found) for one, found in pairs)
    return hits / sum(len(one.obvious) for one, _ in pairs)


def _found(name: str, values: Any) -> list[int]:
    if name in KINDS:
        return positions(frame_of(name, values))
    return list(ecp.e_auto(values, threads=1).change_points)


def _row(index: int) -> list[str]:
    rule, scores = RULES[index], []
    for number in (-1, index):
        kernels.turn_off(number)  # type: ignore[attr-defined]
        with warnings.catch_warnings(action="ignore"):
            scores.append(f"{score(rule.family):.0%}")
    return [rule.what, rule.family, *scores]


def _build_with_switches(copy: Path) -> None:
    for folder in ("cython_ext", "ecp_polars"):
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("*.so"))
    shutil.copy(ROOT / "setup.py", copy)
    for number, rule in enumerate(RULES):
        switched = f"(({rule.off}) if RULE_OFF == {number} else ({rule.on}))"
        rule.path(copy).write_text(rule.path(copy).read_text().replace(rule.on, switched))
    with (copy / "cython_ext/builds/kernels.pxi").open("a") as source:
        source.write(SWITCH)
    # Every build gives the same answers, so the baseline will do.
    command = [sys.executable, "setup.py", "-q", "build_ext", "--build-lib", "."]
    environment = os.environ | {"ARCHFLAGS": " "}
    subprocess.run(command, cwd=copy, env=environment, check=True, stdout=subprocess.DEVNULL)


def ablation() -> None:
    with tempfile.TemporaryDirectory() as folder:
        _build_with_switches(Path(folder))
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        subprocess.run(
            [sys.executable, "-m", __spec__.name], cwd=folder, env=environment, check=True
        )


if __name__ == "__main__":
    scored = [k for k, rule in enumerate(RULES) if rule.family in SIMULATED or HOME.exists()]
    table(["rule", "family", "with it", "without"], pool.map(_row, scored))
