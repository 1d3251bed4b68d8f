import numpy as np
import polars as pl
import pytest

import ecp_polars as ecp


@pytest.fixture
def tracker(tmp_path):
    """Make a tracker of the column x, by g and ordered by t, on the test's ledger."""

    def make(ledger=tmp_path / "ledger", columns="x", **options):
        return ecp.Tracker(
            ledger, columns, **{"by": "g", "order_by": "t", "lookback": 300} | options
        )

    return make


@pytest.fixture(scope="session")
def table():
    """Make 900 rows of one group whose mean rises and falls in turn by `size`, at `changes`."""

    def make(*changes, size=3, g="a", seed=1):
        x = np.random.default_rng(seed).normal(size=900)
        for sign, change in zip([1, -1, 1], changes, strict=False):
            x[change:] += sign * size
        return pl.DataFrame({"g": g, "t": np.arange(900), "x": x})

    return make
