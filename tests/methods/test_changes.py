"""What changed: kinds, sizes and intervals, on simulations whose truth is known."""

from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import ecp_polars as ecp


def joined(rng, before, after, n=250):
    return np.concatenate([before(rng, n), after(rng, n)])


def described(x):
    """Describe the cut in the middle, wherever a search would have put it."""
    [change] = ecp.e_divisive(x, k=1, min_size=len(x) // 2).changes
    return change


def normal(rng, n):
    return rng.normal(size=n)


def pair(rho):
    return lambda rng, n: rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], n)


def cross(rng, n):
    x = rng.normal(size=n)
    return np.c_[x, x * rng.choice([-1, 1], n)]


@pytest.mark.parametrize(
    ("before", "after", "kind", "direction"),
    [
        (normal, lambda r, n: r.normal(-0.7, 1, n), "level", "down"),
        (normal, lambda r, n: r.normal(0, 2, n), "spread", "up"),
        (normal, lambda r, n: r.standard_t(2, n), "shape", "up"),
        (normal, lambda r, n: r.choice([-1, 1], n) + r.normal(0, 0.1, n), "shape", "down"),
        (lambda r, n: r.lognormal(0, 1, n), lambda r, n: r.lognormal(0.7, 1, n), "level", "up"),
        (lambda r, n: r.random(n) < 0.02, lambda r, n: r.random(n) < 0.2, "level", "up"),
        (pair(0), pair(0.9), "dependence", "up"),
        (pair(-0.9), pair(0), "dependence", "down"),
        (pair(0), cross, "dependence", "up"),
    ],
)
def test_kinds_and_directions(rng, before, after, kind, direction):
    changes = [described(joined(rng, before, after)) for _ in range(50)]
    assert Counter((c.kind, c.direction) for c in changes)[kind, direction] >= 42


@pytest.mark.parametrize(
    ("example", "options", "kinds"),
    [
        ("normal", {"k": 3}, ["spread", "level", "spread"]),
        ("covariance", {"k": 2}, ["dependence", "dependence"]),
        ("tails", {"k": 2}, ["shape", "shape"]),
    ],
)
def test_kinds_in_the_papers_examples(example, options, kinds):
    frame = pl.read_csv(Path(__file__).parents[1] / "data" / "reference" / f"paper_{example}.csv")
    changes = frame.ecp.change_points(r"^x\d$", **options)
    assert changes["change_kind"].to_list() == kinds


def test_the_effect_of_a_shift_is_cohens_d_whatever_the_units_and_outliers(rng):
    x = np.c_[np.ones(4000), rng.normal(0, 5e6, 4000), rng.normal(0, 1e6, 4000)]
    x[2000:, 2] += 1.5e6
    x[3000, 2] = 1e12
    change = described(x)
    assert (change.column, change.partner, change.kind) == (2, None, "level")
    assert change.effect_size == pytest.approx(1.5, abs=0.1)


@pytest.mark.parametrize(("mean", "sd", "widest"), [(1, 1, 25), (3, 1, 3), (0, 3, 30)])
def test_intervals_cover_the_change_and_are_short(rng, mean, sd, widest):
    series = (joined(rng, normal, lambda r, n: r.normal(mean, sd, n), 150) for _ in range(200))
    changes = [ecp.e_divisive(x, k=1).changes[0] for x in series]
    assert np.mean([c.position_low <= 150 <= c.position_high for c in changes]) >= 0.92
    assert np.mean([c.position_high - c.position_low for c in changes]) < widest
