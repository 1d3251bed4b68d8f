"""`help()` shows every argument and an example. The examples run as doctests."""

import inspect
import pydoc
import re
import subprocess
import sys
from dataclasses import is_dataclass
from typing import get_args

import polars as pl
import pytest

import ecp_polars as ecp
from ecp_polars.airflow import operators, sensors
from ecp_polars.airflow.operators.base import BaseChangePointOperator
from ecp_polars.airflow.operators.options import OPTION_NAMES
from ecp_polars.airflow.sensors.base import BaseNewRowsSensor
from ecp_polars.frames.compare.options import CompareKeywords
from ecp_polars.frames.functions import (
    FrameAggloKeywords,
    FrameAutoKeywords,
    FrameDivisiveKeywords,
    FrameKeywords,
)
from ecp_polars.frames.raw.explain import ExplainKeywords
from ecp_polars.methods.table import METHODS
from ecp_polars.options.docstrings import parameter_descriptions
from ecp_polars.reading.options import ReadOptions


def is_called_by_users(value):
    """Say whether users call this. Result types, exceptions and modules do not count."""
    if isinstance(value, type):
        return not (is_dataclass(value) or issubclass(value, tuple | Exception))
    return callable(value)


def public_names():
    for module in (ecp, ecp.metrics, ecp.datasets, operators, sensors):
        yield from ((name, getattr(module, name)) for name in module.__all__)
    objects = {"Tracker": ecp.Tracker, "Ledger": ecp.Ledger, "Run": ecp.Run}
    objects |= {"Expr.ecp": pl.col("x").ecp}
    objects |= {
        f"{kind.__name__}.ecp": kind().ecp for kind in (pl.DataFrame, pl.LazyFrame, pl.Series)
    }
    for path, obj in objects.items():
        yield from ((f"{path}.{n}", getattr(obj, n)) for n in dir(obj) if n[0] != "_")


PUBLIC = {name: value for name, value in public_names() if is_called_by_users(value)}
OPERATOR_ARGUMENTS = set(inspect.signature(BaseChangePointOperator.__init__).parameters) - {
    "self",
    "kwargs",
}
SENSOR_ARGUMENTS = set(inspect.signature(BaseNewRowsSensor.__init__).parameters) - {"kwargs"}
# The arguments that `**keywords` accepts, for the callables that do not annotate it.
UNTYPED = {
    "auto": FrameAutoKeywords.__annotations__,
    "divisive": FrameDivisiveKeywords.__annotations__,
    "agglo": FrameAggloKeywords.__annotations__,
    "change_points": FrameKeywords.__annotations__,
    "compare": CompareKeywords.__annotations__,
    "explain": ExplainKeywords.__annotations__,
    "ChangeGateOperator": [],
    "NewRowsSensor": ReadOptions.names(),
    "SqlNewRowsSensor": [*SENSOR_ARGUMENTS, *ReadOptions.names()],
} | dict.fromkeys(
    ["ChangePointOperator", "SqlChangePointOperator", "sharded_change_points"],
    OPERATOR_ARGUMENTS | OPTION_NAMES | {"outlets"},
)


def arguments(name):
    target = PUBLIC[name]
    parameters = inspect.signature(target.__init__ if isinstance(target, type) else target)
    for parameter in parameters.parameters.values():
        if parameter.kind != parameter.VAR_KEYWORD:
            yield parameter.name
        elif name in UNTYPED:
            yield from UNTYPED[name]
        else:
            yield from get_args(parameter.annotation)[0].__annotations__


@pytest.mark.parametrize("name", PUBLIC)
def test_help_explains_each_argument_and_has_an_example(name):
    described, shown = (
        parameter_descriptions(PUBLIC[name]),
        pydoc.render_doc(PUBLIC[name], renderer=pydoc.plaintext),
    )
    assert set(described) == set(arguments(name)) - {"self"}
    assert [argument for argument, meaning in described.items() if not meaning] == []
    assert all(meaning.splitlines()[0] in shown for meaning in described.values())
    assert re.search(
        rf"Examples\n-+\n>>> .*\b{name.split('.')[-1]}\b", inspect.getdoc(PUBLIC[name]), re.S
    )


def test_help_gives_the_defaults_of_each_entry_point():
    assert "sig_level : default 0.05\n" in pl.DataFrame().ecp.divisive.__doc__
    assert "sig_level : default 0.01\n" in ecp.Tracker.__doc__
    assert "dependence : default 'auto'\n" in operators.ChangePointOperator.__doc__


def test_help_names_every_method():
    assert all(
        f'"{name}"' in parameter_descriptions(ecp.change_points)["method"] for name in METHODS
    )


def test_everything_runs_without_docstrings(step, tmp_path):
    pl.DataFrame({"x": step}).write_csv(tmp_path / "x.csv")
    command = [sys.executable, "-OO", "-m", "ecp_polars", "detect"]
    assert b"--min-size" in subprocess.check_output([*command, "--help"])
    assert b"x rose" in subprocess.check_output([*command, tmp_path / "x.csv", "--min-size", "20"])
