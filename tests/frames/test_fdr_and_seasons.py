"""False discoveries across groups, and seasons by the calendar."""

from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from benchmarks import simulate


@pytest.mark.slow
def test_fdr_finds_the_shifted_groups_and_few_others(rng):
    frames = (simulate.panel(rng, 420, 200, shifted=20, size=1.2) for _ in range(8))
    found = [frame.ecp.change_points("x", by="g", fdr=0.05)["g"].unique() for frame in frames]
    assert min((groups < 20).sum() for groups in found) >= 18
    assert np.mean([(groups >= 20).mean() for groups in found]) <= 0.05


@pytest.mark.parametrize("method", ["divisive", "agglo"])
def test_fdr_refines_a_lone_p_value_and_is_the_same_in_batches(rng, method):
    frame = simulate.panel(rng, 300, 100, shifted=1, size=3)
    options = {"by": "g", "fdr": 0.05, "method": method}
    changes = frame.ecp.change_points("x", **options)
    assert changes["g"].to_list() == [0]
    assert changes["p_value"].item() <= 0.05 / 300
    assert frame.lazy().ecp.change_points("x", batch_rows=7000, **options).collect().equals(changes)


def test_fdr_needs_a_test(panel):
    with pytest.raises(ValueError, match="fdr needs p-values"):
        panel.ecp.divisive(by="service", k=1, fdr=0.05)


@pytest.mark.parametrize(
    ("times", "season", "phase"),
    [
        (
            pl.datetime_range(
                datetime(2024, 3, 20),
                datetime(2024, 4, 10),
                "1h",
                time_zone="Europe/Paris",
                eager=True,
            ),
            "1d",
            pl.col("t").dt.hour(),
        ),
        (
            pl.date_range(date(2024, 1, 1), date(2024, 12, 1), eager=True),
            timedelta(weeks=1),
            pl.col("t").dt.weekday(),
        ),
        (
            pl.date_range(date(2000, 1, 1), date(2020, 1, 1), "1mo", eager=True),
            "1y",
            pl.col("t").dt.month(),
        ),
    ],
)
def test_a_duration_follows_local_time_across_gaps(rng, times, season, phase):
    frame = times.alias("t").to_frame().filter(rng.random(len(times)) < 0.85)
    pattern = rng.normal(0, 20, 32)[frame.select(phase).to_series()]
    frame = frame.with_columns(x=rng.normal(pattern + 4 * (np.arange(frame.height) >= 111)))
    changes = frame.ecp.change_points("x", order_by="t", season=season, sig_level=0.01)
    assert changes["position"].to_list() == [111]
    assert changes["effect_size"].item() == pytest.approx(4, abs=0.8)


def test_a_duration_and_its_count_of_rows_agree(panel):
    by_time, by_rows = (
        panel.ecp.change_points(by="service", order_by="time", season=s) for s in ("1w", 7)
    )
    assert by_time.equals(by_rows)
