"""The installed command writes the same bytes to a pipe on every system."""

import os
import shutil
import subprocess
import sysconfig

import polars as pl
import pytest

COMMAND = shutil.which("ecp-polars", path=sysconfig.get_path("scripts"))
KEY = "東京 é"


@pytest.fixture
def detect(step):
    def run(key, *flags, **environment):
        piped = pl.DataFrame({"g": key, "x": step}).write_csv().encode()
        command = [COMMAND, "detect", "-", "--by", "g", *flags]
        environment = os.environ | environment
        return subprocess.run(command, input=piped, capture_output=True, env=environment)

    return run


def test_line_ends_and_control_codes_in_a_cell_survive(detect):
    key = f"{KEY}\nb\x1ac"  # Windows' text mode takes the last code as the end of a file.
    output = detect(key, "--format", "csv").stdout
    assert pl.read_csv(output)["g"].to_list() == [key]
    assert b"\r" not in output


def test_a_table_and_a_message_keep_their_letters(detect):
    table, error = detect(KEY).stdout, detect(KEY, "--columns", KEY).stderr
    assert KEY in table.decode()
    assert KEY in error.decode()
    assert b"\r" not in table + error


def test_an_encoding_that_is_asked_for_is_used(detect):
    assert b"\\u6771\\u4eac \xe9" in detect(KEY, PYTHONIOENCODING="cp1252").stdout
