"""The Fourier transform, the calendar and the regression, against NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st


@pytest.mark.parametrize("n", [1, 2, 3, 7, 16, 31, 365, 1024, 1440, 4099, 20_001])
def test_a_transform_of_any_length(probe, rng, n):
    values = rng.normal(size=n)
    real, imaginary = probe("fft", values)
    assert real + 1j * imaginary == pytest.approx(np.fft.fft(values), abs=1e-10)


@pytest.mark.parametrize(("n", "size"), [(1, 16), (4, 16), (16, 16), (99, 256), (5000, 65536)])
def test_a_periodogram(probe, rng, n, size):
    values = rng.normal(size=n)
    expected = np.abs(np.fft.rfft(values, size)) ** 2
    assert probe("padded_periodogram", values, size) == pytest.approx(expected, abs=1e-8)
    unpadded = np.abs(np.fft.rfft(values)) ** 2
    assert probe("periodogram", values) == pytest.approx(unpadded, abs=1e-8)


@given(st.integers(-1_000_000, 3_000_000))
def test_the_month_of_a_day_and_its_first_day(probe, day):
    for near in range(day, day + 35):
        month = np.datetime64(near, "D").astype("datetime64[M]")
        assert probe("month_of", near) == (
            month.astype(int),
            month.astype("datetime64[D]").astype(int),
        )


def test_ridge_regression_with_a_column_that_repeats(probe, rng):
    columns, weights = rng.normal(size=(4, 50))[[0, 1, 2, 3, 3]], rng.uniform(0.5, 2, 50)
    values = rng.normal(columns[0] - 2 * columns[3])
    gram = (columns * weights) @ columns.T + 0.1 * np.eye(5)
    expected = np.linalg.solve(gram, (columns * weights) @ values)
    assert probe("ridge_coefficients", columns, values, weights) == pytest.approx(
        expected, rel=1e-5
    )
