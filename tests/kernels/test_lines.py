"""The segment fits, against dense generalised least squares."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.scenarios import ar, levels
from ecp_polars._kernels.lines import Lines
from ecp_polars.model.trend import Noise

GO = np.zeros(1, np.int32)
seeds = st.integers(0, 2**32)
noises = st.sampled_from([(0, 0), (0.6, 0), (0.95, 0), (0.9, 2.0), (0.999, 10.0)])


def lines_of(values, times=None, slope_penalty=8):
    times = np.arange(len(values), dtype=float) if times is None else times
    return Lines(values, times, np.ones(len(values)), 5, slope_penalty)


def covariance(times, phi, white):
    return phi ** np.abs(times[:, None] - times) / (1 - phi**2) + white * np.eye(len(times))


def least_squares(values, times, phi, white, sloped):
    """Return the sum of squares, the coefficients and their covariance."""
    design = np.vander(times - times[0], 1 + sloped, increasing=True)
    precision = np.linalg.inv(covariance(times, phi, white))
    doubts = np.linalg.inv(design.T @ precision @ design)
    coefficients = doubts @ design.T @ precision @ values
    rest = values - design @ coefficients
    return rest @ precision @ rest, coefficients, doubts


@given(seeds, noises, st.booleans())
def test_a_line_is_generalised_least_squares_across_gaps(seed, noise, sloped):
    rng = np.random.default_rng(seed)
    times = rng.choice([1.0, 1, 1, 2, 7], 40).cumsum()
    values = rng.normal(0.1 * times)
    lines, fit = lines_of(values, times, 0 if sloped else math.inf), Noise(*noise, 1)
    cost, level, slope, doubt = lines.line(fit, 5, 35)
    squares, coefficients, doubts = least_squares(values[5:35], times[5:35], *noise, sloped)
    assert [cost, level, doubt] == pytest.approx(
        [squares, coefficients[0], doubts[0, 0]], 1e-4, 1e-4
    )
    assert slope == pytest.approx(coefficients[1] if sloped else 0, abs=1e-6)
    innovations = lines.innovations(fit, 5, 35, level, slope)
    assert innovations @ innovations == pytest.approx(squares, 1e-4)


@given(seeds, noises)
def test_the_scan_from_both_ends_gives_the_cost_of_each_split(seed, noise):
    values = np.random.default_rng(seed).normal(size=30).cumsum()
    lines, fit = lines_of(values), Noise(*noise, 0.5)

    def cost(start, end):
        return lines.line(fit, start, end)[0]

    expected = [cost(2, cut) + cost(cut, 28) for cut in range(5, 26)]
    assert lines.split_costs(fit, 2, 28, 3) == pytest.approx(expected, 1e-4)


@pytest.mark.parametrize(("rho", "white"), [(0, 0), (0.5, 0), (0.9, 0), (0.95, 1)])
def test_the_noise_is_recovered_beside_the_changes(rng, rho, white):
    values = rng.normal(ar(rng, 4000, rho), white) + levels(4000, [1500, 1600], [20, 0])
    phi, relative, variance, _ = lines_of(values).noise([0, 1500, 1600, 4000], (3, 9), 1e-20, GO)
    assert phi == pytest.approx(rho, abs=0.05)
    assert relative * variance == pytest.approx(white, abs=0.15)


def test_the_criterion_is_the_restricted_likelihood(rng):
    values, times = ar(rng, 60, 0.8), np.arange(60.0)
    phi, white, _, criterion = lines_of(values, slope_penalty=1e3).noise([0, 60], (0, 0), 1e-20, GO)
    squares, _, doubts = least_squares(values, times, phi, white, sloped=False)
    determinant = np.linalg.slogdet(covariance(times, phi, white))[1] - math.log(60 * doubts[0, 0])
    assert phi > 0
    assert criterion == pytest.approx(59 * math.log(squares / 60) + determinant, abs=1e-3)
