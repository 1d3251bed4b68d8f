"""The docs' examples run and print what is shown, and their links lead somewhere."""

import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import warnings
from contextlib import redirect_stdout
from itertools import pairwise
from pathlib import Path

import polars as pl
import pytest

from ecp_polars import EcpWarning
from ecp_polars.cli.main import main

ROOT = Path(__file__).parents[1]
pages = pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)


def printed_by_python(code, page, names, *, is_shown):
    """A warning is part of the output if the page shows the output, and an error otherwise."""
    with redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        if is_shown:
            warnings.simplefilter("always", EcpWarning)
            warnings.showwarning = lambda message, kind, *_: print(f"{kind.__name__}: {message}")
        exec(compile(code, page, "exec"), names)
    return printed.getvalue()


def printed_by_shell(code):
    """Run each line. One that needs nothing of a shell runs in this process, which is quicker."""
    with redirect_stdout(io.StringIO()) as printed:
        for line in code.replace("\\\n", "").splitlines():
            if re.fullmatch(r"ecp-polars [\w ./,=-]+", line):
                exit_code = main(shlex.split(line)[1:])
            else:
                done = subprocess.run(["bash", "-ec", line], stdout=subprocess.PIPE, text=True)
                exit_code = done.returncode
                print(done.stdout, end="")
            assert exit_code == (3 if "--fail-on-change" in line else 0)
    return printed.getvalue()


def check_crontab(code):
    """Run each job as cron would. It must get as far as the tracker's closing line."""
    jobs = re.findall(r"^(?:[\d*]+ ){5}(.*)", code, re.M)
    assert jobs
    for job in jobs:
        assert "%" not in job  # cron reads % as a line break
        mail = subprocess.check_output(["sh", "-c", job], text=True)
        assert re.search(r"^ecp-polars: \d+ series and", mail, re.M)


@pages
def test_examples_run(page, tmp_path, monkeypatch):
    """Each `text` block must equal what the code block before it prints."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S)
    names, output = {}, None
    with pl.Config():  # restores the table format, which a page may change
        for (language, code), (following, _) in pairwise([*blocks, ("", "")]):
            if language == "python":
                output = printed_by_python(code, page, names, is_shown=following == "text")
            elif language == "text":
                assert code == output
            elif language == "crontab":
                check_crontab(code)
            elif re.search(r"^ecp-polars ", code, re.M):
                output = printed_by_shell(code)
    targets = set(re.findall(r"(?:^|`)make ([\w-]+)", page.read_text(), re.M))
    assert targets <= set(re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.M))


@pages
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
