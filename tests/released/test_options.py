"""Every route takes every released keyword, with the same default."""

import sys
from dataclasses import fields

import numpy as np
import polars as pl
import pytest

import ecp_polars as ecp
import ecp_polars.cli.main
from tests.released.keywords import CHOICES, METHODS, PANEL, READER, TRACKER

pytestmark = pytest.mark.filterwarnings("ignore::ecp_polars.EcpWarning")
methods = pytest.mark.parametrize("method", METHODS)


def declared_defaults(name):
    """No signature shows these, so they are read from their class, in whichever module it is."""
    modules = [module for path, module in sys.modules.items() if path.startswith("ecp_polars.")]
    [options] = {vars(module)[name] for module in modules if name in vars(module)}
    return {field.name: field.default for field in fields(options)}


@pytest.fixture
def history(tmp_path_factory):
    def of(values, **options):
        tracker = ecp.Tracker(tmp_path_factory.mktemp("ledger"), "x", order_by="t", **options)
        tracker.update(pl.DataFrame({"x": values}).with_row_index("t"), "run")
        return tracker.history()

    return of


@pytest.mark.parametrize(
    ("name", "released"),
    [
        ("DivisiveOptions", METHODS["divisive"]),
        ("AggloOptions", METHODS["agglo"]),
        ("TrackerOptions", TRACKER),
        ("ReadOptions", READER),
    ],
)
def test_the_defaults_stand(name, released):
    declared = declared_defaults(name)
    assert {option: declared[option] for option in released} == released


@methods
def test_arrays_and_columns_take_every_option(method, step):
    options, column = METHODS[method], pl.Series("x", step)
    find = getattr(ecp, f"e_{method}")
    assert repr(find(step, **options)) == repr(find(step))
    labels = find(step).labels.tolist()
    assert getattr(column.ecp, method)(**options).to_list() == labels
    assert getattr(ecp, method)(column, **options).to_list() == labels
    assert pl.select(getattr(pl.lit(column).ecp, method)(**options))["x"].to_list() == labels
    assert column.ecp.change_points(method=method, **options).to_list() == [100]
    described = ecp.change_points(column, method=method, details=True, **options)
    assert described[0]["position"] == 100


@methods
def test_frames_take_every_option(method, step):
    frame, options = pl.DataFrame({"x": step}), METHODS[method] | PANEL
    labelled, changes = getattr(frame.ecp, method)(), frame.ecp.change_points(method=method)
    assert getattr(frame.ecp, method)(**options).equals(labelled)
    assert getattr(ecp, method)(frame, **options).equals(labelled)
    assert frame.ecp.change_points(method=method, **options).equals(changes)
    assert ecp.change_points(frame, method=method, batch_rows=None, **options).equals(changes)


@methods
def test_the_tracker_takes_every_option(method, step, history):
    found = history(step, method=method, fdr=None, **METHODS[method], **TRACKER)
    assert found["position"].to_list() == [100]


@pytest.mark.parametrize(("name", "value"), [(n, v) for n in CHOICES for v in CHOICES[n]])
def test_a_choice_is_still_offered(name, value, step, history):
    blocks = {"method": "agglo", "block_size": 50} if name in ("penalty", "rule") else {}
    assert "position" in history(step, **blocks, **{name: value}).columns


def test_the_tracker_tests_at_one_percent(history):
    for seed in range(200):
        x = np.random.RandomState(seed).normal(size=120) + np.repeat([0, 0.5], 60)
        if 0.01 < ecp.e_divisive(x).p_values[0] <= 0.02:
            break
    assert history(x, dependence=None, sig_level=0.02).height == 1
    assert history(x, dependence=None).height == 0
    assert history(x + np.repeat([0, 9], 60), dependence=None, permutations=99).height == 1
    with pytest.raises(ecp.InputError, match=r"sig_level=0\.01\b"):
        history(x, permutations=98)


def test_the_tracker_allows_for_dependence(history):
    wandering = np.convolve(np.random.RandomState(0).normal(size=620), np.ones(20), "valid")
    assert history(wandering).equals(history(wandering, dependence="auto"))
    assert history(wandering).height < history(wandering, dependence=None).height
