"""The command's flags and exit codes, and the environment variables."""

import json
import os
import re
import subprocess
import sys
from importlib.metadata import entry_points
from unittest.mock import Mock

import numpy as np
import polars as pl
import pytest

import ecp_polars as ecp
from tests.released.keywords import METHODS, PANEL, READER

COMMAND = [sys.executable, "-m", "ecp_polars"]
OWN = {"method": "divisive", "format": "table"} | dict.fromkeys(
    ["columns", "report", "fail_on_change", "batch_rows", "no_progress", "no_cyclic"]
)
FLAGS = OWN | PANEL | METHODS["divisive"] | METHODS["agglo"] | READER


@pytest.fixture
def run(capsys):
    main = entry_points(group="console_scripts")["ecp-polars"].load()

    def run(*arguments):
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        return code, capsys.readouterr().out

    return run


@pytest.fixture
def file(step, tmp_path):
    pl.DataFrame({"x": step}).write_csv(tmp_path / "step.csv")
    return tmp_path / "step.csv"


@pytest.mark.parametrize("name", FLAGS)
def test_a_flag_is_listed_with_its_default(run, name):
    entries = [" ".join(e.split()) for e in re.split(r"\n(?=  -)", run("detect", "--help")[1])]
    flag = name.replace("_", "-")
    [entry] = [e for e in entries if re.match(rf"(--[\w-]+, )?--{flag}[ ,]", e)]
    if FLAGS[name] not in (None, ()):
        assert re.search(r"Default: (\S+)\.(?: |$)", entry)[1] == str(FLAGS[name])


@pytest.mark.parametrize(
    "flags",
    [
        "--method divisive --k 1 --alpha 0.5 --min-size 20 --no-progress --threads 1",
        "--method agglo --block-size 50 --penalty count --no-cyclic --rule published",
        "--sig-level 0.01 --permutations 299 --eps 0.01 --half 100 --seed 1 --fdr 0.05",
        "--columns x --missing raise --dependence 2 --season 5 --scale robust --search fast",
        "--every 200i --period 200i",
        "--input-format csv --encoding utf-8 --separator ; --decimal . --header-row 1",
        "--null-values gone --null-values lost --date-order dmy --date-format %Y --sheet one",
    ],
)
def test_flags_take_the_values_that_they_took(run, file, flags):
    code, out = run("detect", file, "--format", "json", *flags.split())
    assert (code, [change["position"] for change in json.loads(out)]) == (0, [100])


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("--format", "table csv json"),
        ("--date-order", "dmy mdy ymd"),
        ("--decimal", ". ,"),
        ("--input-format", "parquet ipc csv ndjson xlsx delta"),
    ],
)
def test_choices_are_still_offered(run, tmp_path, name, values):
    # A choice that is refused gives 2, before the file is looked for.
    assert {run("detect", tmp_path / "absent", name, v)[0] for v in values.split()} == {1}


def test_the_exit_codes(run, file, monkeypatch):
    assert run("--version") == (0, f"ecp-polars {ecp.__version__}\n")
    assert run("detect", file)[0] == 0
    assert run("detect", file, "--fail-on-change", "--k", "0")[0] == 0
    assert run("detect", file.with_name("absent.csv"))[0] == 1
    assert run("detect", file, "--alpha", "3")[0] == 2
    assert run("detect", file, "--no-such-flag")[0] == 2
    assert run("detect", file, "--fail-on-change")[0] == 3
    interrupted = {"isatty.return_value": False, "buffer.read.side_effect": KeyboardInterrupt}
    monkeypatch.setattr(sys, "stdin", Mock(**interrupted))
    assert run("detect")[0] == 130


def test_the_exit_code_of_a_closed_pipe(file):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, "detect", file], stdout=writer)
    os.close(writer)
    assert done.returncode == 141


def test_the_memory_budget_has_its_variable_and_default(monkeypatch):
    monkeypatch.delenv("ECP_POLARS_MEMORY_MB", raising=False)
    with pytest.raises(ecp.InputError, match="2,048 MB"):
        ecp.e_agglo(np.arange(20_000), block_size=1)
    monkeypatch.setenv("ECP_POLARS_MEMORY_MB", "1")
    with pytest.raises(ecp.InputError, match="ECP_POLARS_MEMORY_MB"):
        ecp.e_agglo(np.arange(1000), block_size=1)


@pytest.mark.parametrize(("name", "runs"), [("baseline", True), ("mmx", False)])
def test_the_instruction_set_has_its_variable(file, name, runs):
    environment = os.environ | {"ECP_POLARS_ISA": name}
    done = subprocess.run([*COMMAND, "detect", file], env=environment, capture_output=True)
    assert (done.returncode == 0, b"ECP_POLARS_ISA" not in done.stderr) == (runs, runs)
