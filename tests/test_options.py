"""Every declared option and method has a type, a flag, a help text and a line in the docs."""

import inspect
import re
from dataclasses import dataclass, fields
from pathlib import Path
from typing import get_args

import polars as pl
import pytest

import ecp_polars as ecp
from ecp_polars.cli.arguments import parser
from ecp_polars.cli.main import main
from ecp_polars.frames.arguments.settings import (
    PanelKeywords,
    PanelOptions,
    TableKeywords,
    TableOptions,
)
from ecp_polars.frames.compare.options import CompareKeywords, CompareOptions
from ecp_polars.methods.changes.detection import EnergyDetection
from ecp_polars.methods.options import MethodOptions
from ecp_polars.methods.table import METHODS, Method, MethodKeywords, MethodName, method_arguments
from ecp_polars.options.docstrings import arguments_of
from ecp_polars.reading.options import ReadKeywords, ReadOptions
from ecp_polars.runtime.notices import Notice
from ecp_polars.series.preparation import prepare
from ecp_polars.tracking.options import TrackerKeywords, TrackerOptions

METHOD_OPTIONS = [method.options for method in METHODS.values()]
OPTIONS_WITH_FLAGS = [*METHOD_OPTIONS, PanelOptions, TableOptions, ReadOptions]


def types_of(options):
    return {field.name: field.type for field in fields(options)}


@pytest.mark.parametrize("name", METHODS)
def test_a_methods_options_are_typed(name):
    options = METHODS[name].options
    unpacked = inspect.signature(getattr(ecp, f"e_{name}")).parameters["options"].annotation
    assert options.method == name
    assert get_args(unpacked)[0].__annotations__ == types_of(options)


def test_the_other_keywords_are_typed():
    assert get_args(MethodName) == tuple(METHODS)
    assert MethodKeywords.__annotations__ == {a.name: a.type for a in method_arguments()}
    assert PanelKeywords.__annotations__ == types_of(PanelOptions)
    assert TableKeywords.__annotations__ == types_of(TableOptions)
    assert TrackerKeywords.__annotations__ == types_of(TrackerOptions)
    assert CompareKeywords.__annotations__ == types_of(CompareOptions)
    assert ReadKeywords.__annotations__ == types_of(ReadOptions)


@pytest.mark.parametrize("options", OPTIONS_WITH_FLAGS)
def test_every_option_is_a_flag(options):
    for name, kind in types_of(options).items():
        value = [] if bool in (kind, *get_args(kind)) else ["1"]
        given = parser().parse_args(["detect", "file", "--" + name.replace("_", "-"), *value])
        assert getattr(given, name) in (1, "1", ["1"])


@pytest.mark.parametrize("options", [*OPTIONS_WITH_FLAGS, TrackerOptions])
def test_every_option_is_explained_and_listed_with_its_default(options):
    page = (Path(__file__).parents[1] / "docs" / "options.md").read_text("utf-8").replace('"', "'")
    assert sorted(option.name for option in arguments_of(options)) == sorted(options.names())
    for option in arguments_of(options):
        default = "" if options in (PanelOptions, ReadOptions) else f" | `{option.default!r}`"
        assert option.meaning, option.name
        assert f"`{option.name}`{default}" in page


def test_frames_and_expressions_refuse_each_others_arguments(step):
    with pytest.raises(TypeError, match="Leave out details="):
        pl.DataFrame({"x": step}).ecp.change_points(details=True)
    with pytest.raises(TypeError, match="batch_rows= belongs to the methods of a frame"):
        pl.col("x").ecp.change_points(batch_rows=10)


@dataclass(frozen=True, kw_only=True)
class HalvingOptions(MethodOptions):
    """The options of a method that always splits in the middle.

    Attributes
    ----------
    min_size
        Chosen from the data.
    dependence
        Ignored.
    """

    method = "halving"
    shortest_segment = 10

    min_size: int | None = None
    dependence: str | None = None


def halve(series, options, workers):
    series.notices.append(Notice("guess", "This is a guess."))
    middle = series.rows([series.n // 2]).tolist()
    return EnergyDetection(series, middle, [1e-6], [None])


@pytest.fixture
def halving(monkeypatch):
    """Register a new method, as "Another method" in docs/architecture.md describes."""

    def prepared(columns, options, clock):
        return prepare(columns, options, clock, alpha=1, min_size=options.shortest_segment)

    monkeypatch.setitem(METHODS, "halving", Method(HalvingOptions, prepared, halve))
    return {"method": "halving"}


def test_a_registered_method_works_on_frames_series_and_the_tracker(halving, step, tmp_path):
    frame = pl.DataFrame({"x": step}).with_row_index("t")
    tracker = ecp.Tracker(tmp_path, "x", order_by="t", **halving)
    for call in [
        lambda: frame.ecp.change_points("x", fdr=0.05, **halving),
        lambda: frame.ecp.change_points("x", every="200i", **halving),
        lambda: frame["x"].ecp.change_points(details=True, **halving).struct.unnest(),
        lambda: tracker.update(frame, "run"),
    ]:
        with pytest.warns(ecp.EcpWarning, match="a guess"):
            assert call().select("position", "change_kind").rows() == [(100, "level")]


def test_the_command_offers_a_registered_method_with_its_defaults(halving, step, tmp_path, capsys):
    pl.DataFrame({"x": step}).write_csv(tmp_path / "x.csv")
    assert main(["detect", str(tmp_path / "x.csv"), "--method", "halving"]) == 0
    assert re.search(r"^100 +x rose", capsys.readouterr().out, re.MULTILINE)
    meanings = {option.name: option.meaning for option in method_arguments()}
    assert "For the method 'halving': Chosen from the data." in meanings["min_size"]
    assert "For the method 'halving', the default is None." in meanings["min_size"]
    assert meanings["alpha"].endswith("Only for the method 'divisive' or 'agglo' or 'auto'.")
