"""The public names, their signatures, and the fields of what they return."""

from operator import attrgetter

import polars as pl
import pytest

import ecp_polars as ecp
from tests.released.signatures import assert_still_takes

CLASSES = "AggloResult Change DivisiveResult EcpWarning EnergyTestResult InputError"
FUNCTIONS = {
    "e_divisive": "x",
    "e_agglo": "x",
    "energy_distance": "x, y, alpha=1.0, *, missing='skip'",
    "energy_test": "x, y, *, alpha=1.0, permutations=199, seed=0, missing='skip'",
    "divisive": "data, columns=None, *, alias=None",
    "agglo": "data, columns=None, *, alias=None",
    "change_points": "data, columns=None, *, method='divisive'",
    "segments": "data, columns=None, *, by=None, order_by=None, segment='segment'",
    "plot": "data, columns=None, *, by=None, order_by=None, segment='segment', max_charts=12",
    "plot_fit": "result",
    "html_report": "data, changes, columns=None, *, by=None, order_by=None, title='Change points'",
    "Tracker": (
        "ledger, columns=None, *, by=None, order_by, method='divisive', storage_options=None"
    ),
    "Tracker.update": "self, frame, run_id",
    "Tracker.history": "self",
    "metrics.rand_index": "truth, found, n=None",
    "metrics.adjusted_rand_index": "truth, found, n=None",
    "metrics.f1": "truth, found, margin=5",
    "metrics.covering": "truth, found, n",
    "metrics.hausdorff": "truth, found",
    "datasets.Example": "x, change_points, member",
    "datasets.demo_panel": "rows=360, *, seed=0",
    "datasets.paper_normal": "size=100, *, seed=0",
    "datasets.paper_covariance": "size=250, *, seed=0",
    "datasets.paper_tails": "size=250, *, seed=0",
    "datasets.paper_point_process": "rate=1500, *, seed=0",
}
ON_FRAMES = {
    "divisive": "columns=None, *, alias='segment'",
    "agglo": "columns=None, *, alias='segment'",
    "change_points": "columns=None, *, method='divisive', batch_rows=None",
    "segments": "columns=None, *, by=None, order_by=None, segment='segment'",
    "plot": "columns=None, *, by=None, order_by=None, segment='segment', max_charts=12",
}
ON_COLUMNS = {
    "divisive": "",
    "agglo": "",
    "change_points": "*, method='divisive', details=False",
}


@pytest.mark.parametrize("path", [*CLASSES.split(), *FUNCTIONS, "datasets", "metrics"])
def test_a_name_is_exported(path):
    first, _, second = path.partition(".")
    assert first in ecp.__all__
    assert attrgetter(path)(ecp) is not None
    if first in ("datasets", "metrics") and second:
        assert second in getattr(ecp, first).__all__


@pytest.mark.parametrize("path", FUNCTIONS)
def test_a_function_takes_what_it_took(path):
    assert_still_takes(attrgetter(path)(ecp), FUNCTIONS[path])


@pytest.mark.parametrize(
    ("owner", "methods"),
    [
        (pl.DataFrame, ON_FRAMES),
        (pl.LazyFrame, ON_FRAMES),
        (pl.first, ON_COLUMNS),
        (pl.Series, ON_COLUMNS),
    ],
)
def test_a_namespace_takes_what_it_took(owner, methods):
    for name, released in methods.items():
        assert_still_takes(getattr(owner().ecp, name), released)


@pytest.mark.parametrize(
    "changed",
    [
        lambda x, *, seed=0: ...,
        lambda y, x, *, seed=0: ...,
        lambda x, *, y, seed=0: ...,
        lambda x, y, *, seed=1: ...,
        lambda x, y, *, key=0: ...,
        lambda x, y, z, *, seed=0: ...,
    ],
)
def test_the_comparison_allows_growth_alone(changed):
    released = "x, y, *, seed=0"
    assert_still_takes(lambda x, y, z=1, *, more=2, seed=0, **options: ..., released)
    with pytest.raises((AssertionError, KeyError)):
        assert_still_takes(changed, released)


def test_errors_keep_their_bases():
    assert issubclass(ecp.InputError, ValueError)
    assert issubclass(ecp.EcpWarning, UserWarning)
    with pytest.raises(TypeError) as caught:
        ecp.e_divisive([], no_such_option=1)
    assert isinstance(caught.value, ecp.InputError)


def test_the_tuples_unpack_as_they_did():
    assert " ".join(ecp.Change._fields) == (
        "position p_value statistic column partner kind direction effect_size position_low "
        "position_high"
    )
    assert ecp.datasets.Example._fields == ("x", "change_points", "member")


def test_results_keep_their_fields(step):
    shared = "change_points labels changes search"
    for result, kind, names in [
        (
            ecp.e_divisive(step),
            ecp.DivisiveResult,
            f"{shared} order_found statistics p_values permutations considered_last",
        ),
        (ecp.e_agglo(step), ecp.AggloResult, f"{shared} rule wraps fit merged progression"),
        (ecp.energy_test(step, step), ecp.EnergyTestResult, "statistic p_value permutations"),
    ]:
        assert isinstance(result, kind)
        assert [name for name in names.split() if not hasattr(result, name)] == []
    assert isinstance(ecp.e_divisive(step).changes[0], ecp.Change)
