"""Choosing a build of the kernels at import, which needs a new process each time."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ecp_polars
from ecp_polars._kernels import available

pytestmark = pytest.mark.slow

SCRIPT = """
import numpy as np, ecp_polars as ecp
print(ecp._kernels.kernels.__name__)
rng = np.random.default_rng(0)
for d, alpha in [(1, 1), (3, 1), (2, 2), (20, 1), (1, 0.6)]:
    for x in (rng.normal(size=(400, d)), rng.poisson(0.3, (400, d))):
        r = ecp.e_divisive(x, alpha=alpha, sig_level=0.6)
        print(*(a.tolist() for a in (r.order_found, r.statistics, r.p_values, r.permutations)))
        print(ecp.e_agglo(x, alpha=alpha, block_size=7).fit.tolist())
from benchmarks.scenarios import CHANGED, QUIET
for scenario in (QUIET | CHANGED).values():
    r = ecp.e_auto(scenario.draw(rng))
    print(r.changes, r.model, r.fit.high.sum(), end=" ")
"""


def run_with(name):
    environment = os.environ | {"ECP_POLARS_ISA": name}
    return subprocess.run(
        [sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True
    )


def test_every_instruction_set_can_be_forced_and_gives_the_same_answers():
    answers = set()
    for name in available():
        module, _, answer = run_with(name).stdout.partition("\n")
        assert module.endswith(name)
        assert answer.count("\n") == 20
        answers.add(answer)
    assert len(answers) == 1


def test_an_unusable_instruction_set_is_named():
    assert "ECP_POLARS_ISA=mmx cannot run" in run_with("mmx").stderr


@pytest.mark.parametrize("unbuilt", ["*", "baseline"])
def test_a_clone_without_kernels_says_what_to_do(tmp_path, unbuilt):
    clone = tmp_path / "ecp_polars"
    kernels = shutil.ignore_patterns(f"{unbuilt}.*.so", f"{unbuilt}.*.pyd")
    shutil.copytree(Path(ecp_polars.__file__).parent, clone, ignore=kernels)
    done = subprocess.run(
        [sys.executable, "-c", "import ecp_polars"], cwd=tmp_path, capture_output=True, text=True
    )
    error = done.stderr.splitlines()[-1]
    assert error.startswith(f"ImportError: The kernels of ecp_polars are not built in {clone}")
    assert "another folder" in error
    assert "pip install -e ." in error
    assert "circular" not in done.stderr
