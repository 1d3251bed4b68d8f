"""The method "auto" on arrays: what it finds, how it describes it, and its options."""

import warnings
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecp_polars as ecp
from benchmarks import scenarios
from benchmarks.scenarios import CHANGED, QUIET, ar, levels
from tests.methods.rates import min_count

ROWS = np.arange(300)


def rows(x, **options):
    return ecp.e_auto(x, **options).change_points.tolist()


@pytest.mark.parametrize(
    ("x", "expected"),
    [
        ([], []),
        ([1.0], []),
        ([0, 0, 9, 9], []),
        ([np.nan] * 20, []),
        ([7] * 50, []),
        ([0] * 5 + [1] * 5, [5]),
        ([0] * 97 + [1] * 3, [97]),
        ([0] * 40 + [1] * 3 + [0] * 40, [40, 43]),
        ([0] * 40 + [1] * 3 + [2] * 40, [40, 43]),
        ([0] * 40 + [1] + [0] * 40, []),
        ([0] * 40 + [1e300, 1e300] + [0] * 40, []),
        ([0] * 80 + [5], []),
        ([0, 1] * 100, []),
        ([True] * 30 + [False] * 30, [30]),
        (0.1 * ROWS, []),
        (1e9 + 0.1 * ROWS, []),
        (1.02**ROWS, []),
        (0.1 * ROWS + 5 * (ROWS >= 100), [100]),
        (ROWS - 50 * (ROWS >= 150), [150]),
        (np.interp(ROWS, [148, 153], [0, 1]), [151]),
        (np.sin(ROWS / 3), []),
        (scenarios.SHOP_WEEK[ROWS % 7], []),
        (scenarios.SHOP_WEEK[ROWS % 7] + 0.2 * (ROWS >= 150), [150]),
        (levels(300, [50, 120, 200], [1e6, 1e6 + 1, 3]), [50, 120, 200]),
        (np.array([2**62] * 30 + [2**62 + 1] * 30), [30]),
        (np.array([-1.7e308] * 30 + [1.7e308] * 30), [30]),
        (np.array([0] * 30 + [5e-324] * 30), [30]),
        (np.c_[np.ones(60), [0] * 25 + [1] * 35, [0] * 25 + [3] * 35], [25]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(too short|no rows)")
def test_series_without_noise(x, expected):
    result = ecp.e_auto(x)
    assert (
        result.change_points.tolist() == [change.position for change in result.changes] == expected
    )
    assert len(result.labels) == len(x)
    assert result.model


def test_a_bend_without_noise_is_one_change_of_trend():
    result = ecp.e_auto(np.abs(ROWS - 120.0))
    [change] = result.changes
    assert (change.kind, change.direction) == ("trend", "up")
    assert change.position in (120, 121)
    assert result.slopes[0] == pytest.approx([-1, 1])


@pytest.mark.parametrize("name", ["3 SD after 60 SD", "growth begins", "spread times 2.5"])
@pytest.mark.parametrize(("unit", "offset"), [(1e-290, 0), (1e290, 0), (-3, 0), (1, -1e12)])
def test_the_units_do_not_matter(rng, name, unit, offset):
    x = CHANGED[name].draw(rng)
    assert rows(unit * x + offset) == pytest.approx(rows(x), abs=1)


@pytest.mark.parametrize("name", ["3 SD after 60 SD", "3 SD in one of 4 unlike columns"])
def test_the_threads_do_not_matter(rng, name):
    x = np.concatenate([CHANGED[name].draw(rng) for _ in range(8)])
    x[len(x) // 2 :] *= 3
    assert ecp.e_auto(x, threads=1).changes == ecp.e_auto(x, threads=2).changes != []


values = st.one_of(st.floats(allow_infinity=False), st.integers(-2, 2), st.just(np.nan))
runs = st.lists(
    st.tuples(values, st.integers(1, 25), st.sampled_from([0, 0, 1e-9, 1])), max_size=12
)


@given(runs, st.integers(1, 3), st.integers(2, 6))
@pytest.mark.filterwarnings("ignore:.*(too short|no rows)")
@pytest.mark.filterwarnings("ignore:.*went untested")
@pytest.mark.filterwarnings("ignore:.*values are missing")
def test_any_series_gets_a_consistent_answer(runs, d, min_size):
    rng = np.random.default_rng(0)
    parts = [level + noise * rng.normal(size=(n, d)) for level, n, noise in runs]
    x = np.concatenate([np.empty((0, d)), *parts])
    result = ecp.e_auto(x, min_size=min_size)
    edges = [0, *result.change_points, len(x)]
    assert len(edges) == 2 or np.diff(edges).min() >= min_size
    for change in result.changes:
        assert change.position_low <= change.position <= change.position_high < len(x)
        assert 0 < change.p_value <= 0.05
        assert 0 <= change.effect_size <= 100


@pytest.mark.parametrize(
    ("name", "kind", "direction", "coverage"),
    [
        # The coverage of the interval is that in docs/evidence.md, or else the nominal 95%.
        ("3 SD down on a rising drift", "level", "down", 0.99),
        ("sales fall by 8%", "level", "down", 0.95),
        ("a jump in a random walk", "level", "up", 0.95),
        ("a rare count becomes common", "level", "up", 0.87),
        ("growth begins", "trend", "up", 0.94),
        ("spread times 2.5", "spread", "up", 0.99),
        ("a daily wave triples", "spread", "up", 0.95),
        ("correlation 0 to 0.7, 4 columns", "dependence", "up", 1),
    ],
)
def test_a_change_gets_the_right_kind_and_interval(rng, name, kind, direction, coverage):
    scenario, runs = CHANGED[name], 40
    found = [ecp.e_auto(scenario.draw(rng)).changes for _ in range(runs)]
    single = [changes[0] for changes in found if len(changes) == 1]
    assert len(single) >= min_count(0.92, runs)  # the lowest documented rate of detection
    named = sum((c.kind, c.direction) == (kind, direction) for c in single)
    assert named >= min_count(0.98, len(single))  # the lowest documented rate of the right kind
    covered = sum(c.position_low <= scenario.changes[0] <= c.position_high for c in single)
    assert covered >= min_count(coverage, len(single))


def test_the_effect_size_of_a_step_ignores_a_trend_and_an_outlier(rng):
    x = rng.normal(0.2 * ROWS - 5 * (ROWS >= 200))
    x[20] = 1e6
    result = ecp.e_auto(x)
    assert result.changes[0].effect_size == pytest.approx(5, abs=0.7)
    assert result.slopes == pytest.approx(np.full((1, 2), 0.2), abs=0.01)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("normal, 500 rows", ["independent noise"]),
        ("AR(1) 0.85", ["autocorrelation 0."]),
        ("AR(1) 0.92 under white noise", ["a level that drifts"]),
        ("a drift of 10 SD", ["rising 0.03", "autocorrelation"]),
        ("growing sales with a week", ["every 7 rows", "growing 0.15% a row", "in proportion"]),
        ("bursts", ["outliers"]),
        ("4 unlike columns", ["column 0: noise with autocorrelation", "column 1: rising"]),
    ],
)
def test_the_model_says_what_was_assumed(rng, name, words):
    model = ecp.e_auto(QUIET[name].draw(rng)).model
    assert all(part in model for part in words), model


@pytest.mark.filterwarnings("ignore:.*(too short|no rows)")
def test_the_model_says_what_was_not_tested():
    assert ecp.e_auto([1, 2, 9]).model == "not tested, with 3 of the 6 values needed"
    assert ecp.e_auto([4] * 9).model == "constant"


@pytest.mark.filterwarnings("ignore:.*values are missing")
def test_a_gap_in_a_trend_is_not_a_step(rng):
    x = rng.normal(0.2 * ROWS)
    x[100:160] = np.nan
    assert rows(x) == []
    assert rows(x + 8 * (ROWS >= 230)) == [230]


@pytest.mark.filterwarnings("ignore:.*values are missing")
def test_a_sparse_or_late_column_hides_no_change_in_any_column(rng):
    x = rng.normal(size=(300, 4))
    x[:, 0] += 6 * (ROWS >= 100)
    x[:, 1] += 9 * (ROWS >= 270)
    x[:240, 1] = x[ROWS % 12 > 0, 2] = x[:, 3] = np.nan
    with pytest.warns(ecp.EcpWarning, match="Of 4 columns, 1 had fewer than the 6 values"):
        assert [(c.position, c.column) for c in ecp.e_auto(x).changes] == [(100, 0), (270, 1)]


@pytest.mark.filterwarnings("ignore:.*values are missing")
def test_a_change_is_described_when_another_lies_in_its_columns_gap(rng):
    x = rng.normal(size=(400, 3))
    x[:, 1:] = scenarios.correlated(rng, 400, 2, levels(400, [200], [0.95]))
    x[:, 0] += 20 * (np.arange(400) >= 230)
    x[100:230, 0] = np.nan
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        changes = ecp.e_auto(x).changes
    assert [change.column for change in changes if change.position == 230] == [0]
    assert all(np.isfinite(change.effect_size) for change in changes)


def test_min_size_makes_shorter_excursions_outliers(rng):
    x = rng.normal(levels(300, [50, 60, 200], [20, 0, 8]))
    assert rows(x) == [50, 60, 200]
    assert rows(x, min_size=20) == [200]
    assert rows(rng.normal(levels(300, [50, 52], [20, 0])), min_size=2) == [50, 52]


def test_effect_floor_hides_a_shift_that_only_many_rows_reveal(rng):
    x = rng.normal(levels(20_000, [12_000], [0.25]))
    assert rows(x) == []
    assert rows(x, effect_floor=0.1) == pytest.approx([12_000], abs=300)


def test_small_shifts_that_recur_are_left_out_beside_a_large_change(rng):
    cuts = [300, 520, 900, 1150, 1500]
    x = rng.normal(levels(2000, cuts, [1.5, 0, 1.5, 0, 60]))
    assert rows(x) == [1500]
    assert rows(x, effect_floor=0) == pytest.approx(cuts, abs=12)


def test_a_ramp_into_an_outage_is_found_among_many_small_steps(rng):
    small = levels(3000, range(150, 3000, 230), [2, 0] * 6 + [2])
    outage = np.interp(np.arange(3000), [1400, 1405, 1519, 1520], [0, -60, -60, 0])
    assert rows(rng.normal(small + outage)) == pytest.approx([1403, 1520], abs=2)


def outage_with_spikes(rng):
    """A small rise, an outage whose first row is halfway down, and a spike just before its end."""
    level = np.repeat([88.0, 92, 58, 25, 92], [70, 94, 1, 125, 10])
    level[[*rng.choice(np.arange(170, 285), 9, replace=False), 288]] = 36
    return level * np.exp(rng.normal(scale=0.025, size=300))


def test_a_row_halfway_into_an_outage_does_not_add_a_step(rng):
    for _ in range(20):
        changes = ecp.e_auto(outage_with_spikes(rng)).changes
        assert [change.direction for change in changes if 155 < change.position < 170] == ["down"]


def test_a_spike_just_before_a_recovery_does_not_bring_it_forward(rng):
    assert [rows(outage_with_spikes(rng))[-1] for _ in range(20)] == [290] * 20


def test_a_large_step_does_not_hide_a_change_of_spread(rng):
    level = levels(3000, [2600], [80])
    assert rows(rng.normal(level, 1 + levels(3000, [1700], [2]))) == pytest.approx(
        [1700, 2600], abs=10
    )


def test_a_step_is_placed_on_a_steep_rise(rng):
    x = rng.normal(np.linspace(0, 400, 1000))
    assert rows(x + levels(1000, [600], [2.5])) == pytest.approx([600], abs=3)
    assert rows(x + levels(1000, [600], [7])) == [600]


def test_a_period_that_is_nearly_whole_is_not_rounded(rng):
    x = rng.normal(10 * np.sin(2 * np.pi * np.arange(600) / 8.03))
    assert ecp.e_auto(x).model == "a pattern every 8.03 rows, independent noise"


def test_a_given_season_replaces_the_learnt_one(rng):
    x = rng.normal(10 * (ROWS % 100 < 50))
    assert rows(x) == [50, 100, 150, 200, 250]
    result = ecp.e_auto(x, season=100)
    assert (result.change_points.tolist(), result.model[:24]) == ([], "a pattern every 100 rows")
    with pytest.warns(ecp.EcpWarning, match="do not span season=200 twice"):
        assert len(rows(x, season=200)) == 5


def test_dependence_none_makes_the_noise_independent(rng):
    x = ar(rng, 600, 0.9)
    assert rows(x) == []
    assert "independent" in ecp.e_auto(x, dependence=None).model


@pytest.mark.parametrize(
    "options", [{"alpha": 0.5}, {"search": "exact"}, {"eps": 1e-3}, {"dependence": 4}]
)
def test_the_options_of_the_test_apply(rng, options):
    assert rows(rng.normal(0, 1 + levels(1200, [700], [3])), **options) == pytest.approx(
        [700], abs=8
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effect_floor": -1}, "effect_floor must be a number of at least 0"),
        ({"effect_floor": "high"}, "effect_floor must be a number"),
        ({"min_size": 1}, "min_size must be at least 2"),
        ({"season": "1w"}, "needs a frame's order_by"),
        ({"season": timedelta(7)}, "needs a frame's order_by"),
        ({"k": 2}, "no option 'k'"),
        ({"missing": "raise"}, "Row 3 of x is missing"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ecp.InputError, match=message):
        ecp.e_auto([0, 1, 2, np.nan, 4, 5, 6], **options)
