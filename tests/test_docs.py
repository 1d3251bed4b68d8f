"""The docs' examples run, their links lead somewhere, and their options are the code's."""

import os
import re
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

from ecp_polars.frames.request import PanelKeywords
from ecp_polars.methods.options import (
    AggloKeywords,
    AggloOptions,
    DivisiveKeywords,
    DivisiveOptions,
)
from ecp_polars.tables.options import ReadKeywords, ReadOptions
from ecp_polars.tracking.options import TrackerKeywords, TrackerOptions

ROOT = Path(__file__).parents[1]
pages = pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)


@pages
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    names, output = {}, ""
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S):
        if language == "python":
            exec(compile(code, page, "exec"), names)
        elif language == "text":
            assert code == output
        elif code.startswith("ecp-polars"):
            output = subprocess.check_output(["bash", "-ec", code], text=True)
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


@pytest.mark.parametrize(
    ("options", "keywords"),
    [
        (DivisiveOptions, DivisiveKeywords),
        (AggloOptions, AggloKeywords),
        (TrackerOptions, TrackerKeywords),
        (ReadOptions, ReadKeywords),
    ],
)
def test_every_option_is_typed_and_listed_with_its_default(options, keywords):
    text = (ROOT / "docs" / "options.md").read_text().replace('"', "'")
    assert {field.name: field.type for field in fields(options)} == keywords.__annotations__
    for field in fields(options):
        default = "" if options is ReadOptions else f" | `{field.default!r}`"
        assert f"`{field.name}`{default}" in text
    assert all(f"`{name}`" in text for name in PanelKeywords.__annotations__)
