"""E-Agglo: its merges, initial blocks and penalties."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import ecp_polars as ecp
from tests import naive


@pytest.fixture
def excursion(rng):
    return rng.normal(size=300) + np.repeat([0, 6, 0], 100)


@pytest.mark.parametrize("cyclic", [True, False])
def test_merged_and_progression_match_the_twin(rng, cyclic):
    x = rng.normal(size=(95, 2))
    result = ecp.e_agglo(x, block_size=10, alpha=1.3, cyclic=cyclic)
    fits, merged, alive = naive.agglo(x, [*range(0, 95, 10), 95], 1.3, cyclic)
    assert result.fit == pytest.approx(fits)
    assert result.merged[:-1].tolist() == merged[:-1]
    assert result.progression.shape == (10, 10)
    assert [row[row >= 0].tolist() for row in result.progression[:-1]] == alive[:-1]


def test_a_ring_wraps_and_a_line_does_not(excursion):
    ring = ecp.e_agglo(excursion, block_size=20)
    line = ecp.e_agglo(excursion, block_size=20, cyclic=False)
    assert ring.change_points.tolist() == line.change_points.tolist() == [100, 200]
    assert (ring.wraps, ring.labels[::100].tolist()) == (True, [0, 1, 0])
    assert (line.wraps, line.labels[::100].tolist()) == (False, [0, 1, 2])


@pytest.mark.parametrize(
    "label",
    [
        lambda b: -b,
        lambda b: f"week {b}",
        lambda b: date(2020, 1, 1 + b),
        lambda b: (b // 4, b % 4),
        lambda b: None if b == 3 else b,
        lambda b: float("nan") if b == 3 else b / 2,
        lambda b: ("1", 1)[b] if b < 2 else b,
    ],
)
def test_member_takes_labels_of_any_type(excursion, label):
    member = [label(row // 20) for row in range(300)]
    expected = ecp.e_agglo(excursion, block_size=20).fit
    assert np.array_equal(ecp.e_agglo(excursion, member=member).fit, expected)


def test_member_takes_a_polars_series(excursion):
    member = pl.Series(np.arange(300) // 20).cast(pl.String).cast(pl.Categorical)
    assert ecp.e_agglo(excursion, member=member).change_points.tolist() == [100, 200]


@pytest.mark.parametrize(
    ("name", "function"),
    [("count", lambda b: -len(b)), ("mean_length", lambda b: np.diff(b).mean())],
)
def test_named_penalties_equal_their_functions(excursion, name, function):
    named, called = (ecp.e_agglo(excursion, block_size=20, penalty=p) for p in (name, function))
    assert named.fit == pytest.approx(called.fit)


def test_a_penalty_can_forbid_segmentations(excursion):
    result = ecp.e_agglo(excursion, block_size=20, penalty=lambda b: 0 if len(b) == 6 else -np.inf)
    assert len(result.change_points) == 4 + result.wraps


def test_blocks_count_the_callers_rows(excursion):
    excursion[[0, 7, 8, 150]] = excursion[40:60] = np.nan
    result = ecp.e_agglo(excursion, block_size=20)
    assert result.change_points.tolist() == [100, 200]
    assert len(result.fit) == 14


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"member": ["a"] * 100 + ["b"] * 100 + ["a"] * 100}, "'a' comes back at position 200"),
        ({"member": [1, 2]}, "one label for each of the 300 rows"),
        ({"member": [1] * 300, "block_size": 5}, "member and block_size"),
        ({"penalty": "bic"}, "penalty must be one of"),
        ({"penalty": lambda b: None}, "penalty must return one number"),
    ],
)
def test_bad_blocks_and_penalties_are_named(excursion, options, message):
    with pytest.raises(ValueError, match=message):
        ecp.e_agglo(excursion, **options)


def test_too_many_blocks_are_refused_with_a_size_that_fits():
    with pytest.raises(ValueError, match=r"200,000 blocks needs .* block_size=13 or more"):
        ecp.e_agglo(np.arange(200_000), block_size=1)
