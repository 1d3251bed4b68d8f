"""The GitHub Actions workflow in docs/ci.md, with git and pytest-benchmark themselves."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import ecp_polars as ecp

[WORKFLOW] = re.findall(
    r"^```yaml\n(.*?)^```", (Path(__file__).parents[1] / "docs" / "ci.md").read_text(), re.M | re.S
)
# The benchmark advances a fake clock, so that no result depends on this machine's speed.
BENCHMARK = """
import os
import pytest

now = [0.0]

def work():
    now[0] += float(os.environ["SECONDS_A_CALL"])

def clock():
    now[0] += 1e-7
    return now[0]

@pytest.mark.benchmark(timer=clock, max_time=0.1)
def test_parse(benchmark):
    benchmark(work)
"""


@pytest.mark.skipif(not shutil.which("actionlint"), reason="needs actionlint")
def test_actionlint_passes():
    done = subprocess.run(["actionlint", "-"], input=WORKFLOW, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "")


@pytest.mark.slow
def test_a_slowdown_fails_until_it_is_accepted_and_then_blames_nobody(tmp_path):
    project, summary = tmp_path / "project", tmp_path / "summary.md"
    environment = {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "HOME": str(tmp_path),
        "GITHUB_ACTOR": "ci",
        "GITHUB_SHA": "0",
        "GITHUB_STEP_SUMMARY": str(summary),
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
        "PYTEST_PLUGINS": "pytest_benchmark.plugin",
    }

    def shell(script, folder, **more):
        return subprocess.run(
            ["bash", "-ec", script], cwd=folder, env=environment | more
        ).returncode

    def job(name, seconds, accepted="false"):
        """Run the steps that need neither GitHub nor the network, and return the exit code."""
        more = {"SECONDS_A_CALL": str(seconds), "ACCEPTED": accepted}
        steps = [
            s
            for s in yaml.safe_load(WORKFLOW)["jobs"][name]["steps"]
            if s.get("name", "Comment") != "Comment"
        ]
        codes = [shell(s["run"], project / s.get("working-directory", "."), **more) for s in steps]
        assert not any(codes[:-1])
        return codes[-1]

    setup = """
        git init -q --bare remote; git clone -q remote project; cd project
        commit() { git -c user.name=ci -c user.email=ci@example.com commit -q --allow-empty -m x; }
        git switch -q --orphan benchmarks; commit; git push -q origin benchmarks
        git switch -q --orphan main; commit; git clone -q --branch benchmarks ../remote history
    """
    assert shell(setup, tmp_path) == 0
    (project / "test_speed.py").write_text(BENCHMARK)
    times = [0.0100, 0.0101, 0.0099, 0.0102, 0.0100, 0.0098]
    assert [job("record", seconds) for seconds in times] == [0] * len(times)
    history = ecp.read_table(project / "history")
    assert history["value"].to_list() == pytest.approx(times, rel=1e-3)
    assert history.select("benchmark", "unit").unique().rows() == [
        ("test_speed.py::test_parse", "s")
    ]

    assert job("check", 0.1) == 3
    assert "| test_speed.py::test_parse | " in summary.read_text()
    assert job("check", 0.1, accepted="true") == 0
    assert job("record", 0.1) == 0
    assert job("check", 0.101) == 0
