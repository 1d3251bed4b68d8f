"""The published methods on missing values, extreme units, unusual types and bad input."""

from decimal import Decimal
from functools import partial

import numpy as np
import polars as pl
import pytest

import ecp_polars as ecp

METHODS = {"divisive": ecp.e_divisive, "agglo": partial(ecp.e_agglo, block_size=10)}


@pytest.fixture(params=METHODS)
def find(request):
    return lambda x, **options: METHODS[request.param](x, **options).change_points.tolist()


def test_a_nan_keeps_the_callers_positions(find, step):
    step[[0, 17, 150]] = np.nan
    assert find(step) == find(step, missing="interpolate") == [100]
    with pytest.raises(ValueError, match="Row 0 of x is missing"):
        find(step, missing="raise")


def test_a_skipped_row_takes_the_label_before_it(step):
    step[[0, 100, 101]] = np.nan
    assert ecp.e_divisive(step).labels.tolist() == [0] * 102 + [1] * 98


def test_interpolation_averages_the_neighbours(step):
    holed = step.copy()
    holed[50], step[50] = np.nan, (step[49] + step[51]) / 2
    filled = ecp.e_divisive(holed, missing="interpolate")
    assert filled.statistics == pytest.approx(ecp.e_divisive(step).statistics)


def test_skipping_a_tenth_warns_once_at_the_callers_line(find, step):
    step[5::10] = np.nan
    with pytest.warns(ecp.EcpWarning, match="20 of 200 rows") as caught:
        assert find(step) == [100]
    assert [warning.filename for warning in caught] == [__file__]


def test_nothing_but_nan(find):
    with pytest.warns(ecp.EcpWarning):
        assert find(np.full(100, np.nan)) == []


@pytest.mark.parametrize("x", [[], [1.0], np.empty((0, 3)), np.full(200, 0.1), np.ones((90, 2))])
@pytest.mark.filterwarnings("ignore:.*(too short|no rows)")
def test_empty_and_constant_series_have_no_change(find, x):
    assert find(x) == []
    assert ecp.e_divisive(x, k=2).labels.tolist() == [0] * len(x)


@pytest.mark.parametrize("alpha", [0.5, 1, 2])
def test_noiseless_steps(find, alpha):
    assert find(np.repeat([0.1, 0.7, 0.3], [70, 90, 60]), alpha=alpha) == [70, 160]


def test_counts_with_a_run_of_zeros(rng):
    counts = np.concatenate([1 + rng.poisson(5, 100), np.zeros(100, int), 1 + rng.poisson(5, 100)])
    assert ecp.e_divisive(counts).change_points.tolist() == [100, 200]


def test_segments_of_exactly_min_size(step):
    assert ecp.e_divisive(step[70:130]).change_points.tolist() == [30]
    with pytest.warns(ecp.EcpWarning, match="59 of the 60 rows"):
        too_short_notices = ecp.e_divisive(step[70:129])
    assert (len(too_short_notices.change_points), len(too_short_notices.p_values)) == (0, 0)


def test_a_short_excursion_gives_both_ends(rng):
    x = rng.normal(size=1000)
    x[500:530] += 6
    assert ecp.e_divisive(x).change_points.tolist() == [500, 530]


@pytest.mark.parametrize("height", [50, 1e9, -1e100])
def test_a_lone_spike_is_not_a_change_and_hides_none(step, height):
    step[40] = height
    assert ecp.e_divisive(step).change_points.tolist() == [100]
    assert ecp.e_divisive(step[:100]).change_points.tolist() == []


@pytest.mark.parametrize("alpha", [0.5, 1, 2])
@pytest.mark.parametrize(("unit", "offset"), [(1, 1e13), (1e300, 0), (1e-300, 0), (-1e-9, 1)])
def test_units_and_offsets(find, step, unit, offset, alpha):
    x = np.column_stack([step, step[::-1]]) * unit + offset
    assert find(x, alpha=alpha) == find(x[:, 0], alpha=alpha) == [100]


def test_statistics_are_in_the_callers_units(step):
    small, large = (ecp.e_divisive(step * unit, alpha=1.5) for unit in (1, 1e6))
    assert large.statistics == pytest.approx(small.statistics * 1e9)
    assert large.p_values.tolist() == small.p_values.tolist()


def read_only(x):
    x.flags.writeable = False
    return x


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x.astype(np.int8),
        lambda x: (200 - x).astype(np.uint8),
        lambda x: x.astype(np.int64) + 2**62,
        lambda x: (x + 9).astype(np.uint64) + np.uint64(2**63),
        lambda x: x > 5,
        lambda x: x.astype(np.float32),
        lambda x: x.astype(">f8"),
        lambda x: x.astype(int).astype("m8[ms]"),
        lambda x: np.repeat(x, 3)[::3],
        lambda x: x[::-1],
        lambda x: np.asfortranarray(np.column_stack([x, x, np.full(200, 1e300)])),
        lambda x: [None, *map(Decimal, x[1:])],
        lambda x: np.ma.masked_invalid(np.append(np.inf, x[1:])),
        lambda x: pl.DataFrame({"x": x}),
        read_only,
    ],
)
def test_array_types(find, step, convert):
    assert find(convert(step)) == [100]


def test_the_input_is_not_modified(find, step):
    before = step.copy()
    find(step)
    assert np.array_equal(step, before)


@pytest.mark.parametrize(
    ("x", "error", "message"),
    [
        ([[0, 1], [2, -np.inf]], ValueError, "Row 1, column 1 of x is infinite"),
        (["1", "2"], TypeError, "real numbers"),
        ([1j, 2], TypeError, "real numbers"),
        (np.zeros((2, 2, 2)), ValueError, r"shape \(n,\) or \(n, d\)"),
        (np.zeros((5, 0)), ValueError, r"shape \(n,\) or \(n, d\)"),
        ([[1, 2], [3]], ValueError, "same length"),
    ],
)
def test_bad_data_is_named(find, x, error, message):
    with pytest.raises(error, match=message):
        find(x)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"permutations": 9}, ValueError, "Pass permutations=19 or more"),
        ({"sig_level": 0.001}, ValueError, "Pass permutations=999 or more"),
        ({"alpha": 0}, ValueError, "alpha must be above 0 and at most 2"),
        ({"alpha": float("nan")}, ValueError, "alpha"),
        ({"alpha": "1"}, TypeError, "alpha must be a number"),
        ({"min_size": 1}, ValueError, "min_size must be at least 2"),
        ({"min_size": 2.5}, TypeError, "min_size must be an integer"),
        ({"k": -1}, ValueError, "k must be at least 0"),
        ({"eps": 0.5}, ValueError, "eps"),
        ({"threads": 0}, ValueError, "threads"),
        ({"missing": "drop"}, ValueError, "'skip', 'raise', 'interpolate'"),
        ({"sig_lvl": 0.1}, TypeError, "Did you mean 'sig_level'"),
    ],
)
def test_bad_options_are_named(options, error, message):
    with pytest.raises(error, match=message):
        ecp.e_divisive([], **options)
