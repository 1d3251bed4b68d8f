"""The segment fits, against dense generalised least squares."""

import math
from itertools import accumulate

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

seeds = st.integers(0, 2**32)
noises = st.sampled_from([(0, 0), (0.6, 0), (0.95, 0), (0.9, 2.0), (0.999, 10.0)])


def lines_of(values, times=None, slope_penalty=8):
    times = np.arange(len(values), dtype=float) if times is None else times
    return values, times, slope_penalty


def noise_of(phi, white, variance):
    return {"phi": phi, "white": white, "variance": variance, "deviance": 0}


def ar1(rng, n, phi):
    """Simulate an AR(1) process whose innovations have unit variance."""
    return np.fromiter(accumulate(rng.normal(size=n), lambda last, new: phi * last + new), float)


def covariance(times, phi, white):
    return phi ** np.abs(times[:, None] - times) / (1 - phi**2) + white * np.eye(len(times))


def least_squares(values, times, phi, white, sloped):
    """Return the sum of squares, the coefficients and their covariance."""
    design = np.vander(times - times[0], 1 + sloped, increasing=True)
    precision = np.linalg.inv(covariance(times, phi, white))
    variances = np.linalg.inv(design.T @ precision @ design)
    coefficients = variances @ design.T @ precision @ values
    residuals = values - design @ coefficients
    return residuals @ precision @ residuals, coefficients, variances


@given(seeds, noises, st.booleans())
def test_a_line_is_generalised_least_squares_across_gaps(probe, seed, noise, sloped):
    rng = np.random.default_rng(seed)
    times = rng.choice([1.0, 1, 1, 2, 7], 40).cumsum()
    values = rng.normal(0.1 * times)
    lines, fit = lines_of(values, times, 0 if sloped else math.inf), noise_of(*noise, 1)
    line = probe("best_line", lines, fit, 5, 35)
    squares, coefficients, variances = least_squares(values[5:35], times[5:35], *noise, sloped)
    expected = [squares, coefficients[0], variances[0, 0]]
    found = [line["cost"], line["level"], line["level_variance"]]
    assert found == pytest.approx(expected, 1e-4, 1e-4)
    assert line["slope"] == pytest.approx(coefficients[1] if sloped else 0, abs=1e-6)
    innovations = probe("innovations", lines, fit, 5, 35, line)
    assert innovations @ innovations == pytest.approx(squares, 1e-4)


@given(seeds, noises)
def test_the_scan_from_both_ends_gives_the_cost_of_each_split(probe, seed, noise):
    values = np.random.default_rng(seed).normal(size=30).cumsum()
    lines, fit = lines_of(values), noise_of(*noise, 0.5)

    def cost(start, end):
        return probe("best_line", lines, fit, start, end)["cost"]

    expected = [cost(2, cut) + cost(cut, 28) for cut in range(5, 26)]
    assert probe("split_costs", lines, fit, 2, 28, 3) == pytest.approx(expected, 1e-4)


@pytest.mark.parametrize(("phi", "white"), [(0, 0), (0.5, 0), (0.9, 0), (0.95, 1)])
def test_the_noise_is_recovered_beside_the_changes(probe, rng, phi, white):
    values = rng.normal(ar1(rng, 4000, phi), white) + np.repeat([0, 20, 0], [1500, 100, 2400])
    noise = probe("best_noise", lines_of(values), np.array([0, 1500, 1600, 4000]))
    assert noise["phi"] == pytest.approx(phi, abs=0.05)
    assert noise["white"] * noise["variance"] == pytest.approx(white, abs=0.15)


def test_the_criterion_is_the_restricted_likelihood(probe, rng):
    values, times = ar1(rng, 60, 0.8), np.arange(60.0)
    noise = probe("best_noise", lines_of(values, slope_penalty=1e3), np.array([0, 60]))
    phi, white = noise["phi"], noise["white"]
    criterion = noise["deviance"] - (9 if white else 3)  # the penalty of its family
    squares, _, variances = least_squares(values, times, phi, white, sloped=False)
    determinant = np.linalg.slogdet(covariance(times, phi, white))[1]
    determinant -= math.log(60 * variances[0, 0])
    assert phi > 0
    assert criterion == pytest.approx(59 * math.log(squares / 60) + determinant, abs=1e-3)
