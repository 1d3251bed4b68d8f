"""The warning about the published methods' assumptions. Any other warning fails a test."""

import warnings

import numpy as np
import polars as pl
import pytest

import ecp_polars as ecp
from benchmarks import simulate

T = np.arange(480)
BROKEN = {
    "dependence='auto'": lambda rng: simulate.ar(rng, 480, 0.6).ravel(),
    "a trend": lambda rng: rng.normal(0.03 * T),
    "every 7 rows.*season=": lambda rng: rng.normal(3 * (T % 7 >= 5)),
    "every 24 rows": lambda rng: rng.normal(np.sin(T * np.pi / 12)),
    r"every 1[12]\d rows": lambda rng: rng.normal(3 * np.sin(T * np.pi / 60)),
    "position 475, too near the end.*min_size=": lambda rng: rng.normal(10 * (T >= 475)),
    "position 2[01]., too near a reported": lambda rng: rng.normal(8 * (T >= 200) + 8 * (T >= 212)),
    "position 20[05], too near": lambda rng: rng.normal(20 * (T // 5 == 40)),
    "scale='robust'": lambda rng: rng.normal(0, [1, 10], (480, 2)),
}
WELL_BEHAVED = [
    lambda rng: rng.normal(size=100),
    lambda rng: rng.standard_cauchy(300),
    lambda rng: rng.poisson(0.3, 300),
    lambda rng: rng.normal(0, [1, 4], (200, 2)),
    lambda rng: rng.normal(simulate.steps(480, 60, 2)),
    lambda rng: rng.normal(T // 60 * 3),
    lambda rng: rng.normal(10 * (T >= 450)),
    lambda rng: rng.normal(np.outer(T >= 240, [30, 0])),
    lambda rng: np.column_stack([rng.normal(size=480), rng.normal(0, 1 + 19 * (T >= 300))]),
]


def messages(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments, **options)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize("reason", BROKEN)
def test_each_reason_is_named_with_the_remedies(rng, reason):
    with pytest.warns(ecp.EcpWarning, match=f"{reason}.*e_auto.*method='auto'") as caught:
        ecp.e_divisive(BROKEN[reason](rng))
    assert len(caught) == 1


def test_tested_agglo_warns_too(rng):
    with pytest.warns(ecp.EcpWarning, match="a trend"):
        ecp.e_agglo(BROKEN["a trend"](rng))


@pytest.mark.parametrize("make", WELL_BEHAVED)
def test_well_behaved_series_get_no_warning(rng, make):
    assert sum(len(messages(ecp.e_divisive, make(rng))) for _ in range(50)) <= 1


@pytest.mark.parametrize(
    ("reason", "options"),
    [
        ("dependence='auto'", {"dependence": "auto"}),
        ("dependence='auto'", {"dependence": 20}),
        ("every 24 rows", {"season": 24}),
        ("scale='robust'", {"scale": "robust"}),
        ("position 475, too near the end.*min_size=", {"min_size": 5}),
    ],
)
def test_a_reason_that_is_dealt_with_is_not_named(rng, reason, options):
    assert messages(ecp.e_divisive, BROKEN[reason](rng), **options) == []


def test_a_season_gets_a_warning_even_with_block_shuffling(rng):
    [message] = messages(ecp.e_divisive, BROKEN["every 24 rows"](rng), dependence="auto")
    assert "season=" in message
    assert "dependence=" not in message


def test_the_period_counts_missing_rows(rng):
    x = np.where(rng.random(480) < 0.07, np.nan, rng.normal(3 * np.sin(T * np.pi / 12)))
    with pytest.warns(ecp.EcpWarning, match="every 24 rows"):
        ecp.e_divisive(x)


def test_a_panel_has_one_warning_with_every_reason(rng):
    reasons = ["a trend", "a trend", "every 7 rows.*season=", "dependence='auto'"]
    values = np.concatenate([BROKEN[reason](rng) for reason in reasons])
    frame = pl.DataFrame({"g": np.arange(len(values)) // 480, "x": values})
    [message] = messages(frame.ecp.change_points, "x", by="g")
    assert "g=0: The values have a trend" in message
    assert "g=2: The values repeat" in message
    assert "dependence='auto'" in message
    assert message.count("method='auto'") == 1
    assert "e_auto" not in message


def test_an_expression_has_one_warning_for_all_its_groups(rng):
    x = [rng.normal(0.05 * np.arange(300)), rng.normal(12 * (np.arange(300) >= 295))]
    frame = pl.DataFrame({"g": np.repeat([0, 1], 300), "x": np.concatenate(x)})
    with pytest.warns(ecp.EcpWarning, match="method='auto'") as caught:
        frame.select(pl.col("x").ecp.divisive().over("g"))
    assert len(caught) == 1


def test_the_demo_panel_gets_no_warning(panel):
    assert messages(panel.ecp.change_points, by="service", order_by="time") == []
