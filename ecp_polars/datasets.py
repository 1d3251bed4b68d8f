"""Simulated data with known changes: the examples of James and Matteson's paper, and a panel.

The distributions are the paper's. The draws are NumPy's, so results differ from the paper's.
"""

from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ecp_polars.options.docstrings import with_parameter_docs
from ecp_polars.series.arrays import Floats, Integers

__all__ = [
    "Example",
    "demo_panel",
    "paper_covariance",
    "paper_normal",
    "paper_point_process",
    "paper_tails",
]


class Example(NamedTuple):
    """A series, its true change points, and each row's initial block for E-Agglo in the paper."""

    x: Floats
    change_points: Integers
    member: Integers


def paper_normal(size: int = 100, *, seed: int = 0) -> Example:
    """Draw `size` rows each of N(0, 1), N(0, 3^2), N(2, 1) and N(2, 4^2).

    Parameters
    ----------
    size
        The rows in each segment.
    seed
        The seed of the random numbers.

    Examples
    --------
    >>> paper_normal().change_points
    array([100, 200, 300])
    """
    rng = np.random.default_rng(seed)
    parts = [rng.normal(mean, sd, size) for mean, sd in [(0, 1), (0, 3), (2, 1), (2, 4)]]
    return _example_from_segments(parts, block_size=10)


@with_parameter_docs(paper_normal)
def paper_covariance(size: int = 250, *, seed: int = 0) -> Example:
    """Draw three standard normal columns, correlated at 0.9 in the middle third only.

    Examples
    --------
    >>> paper_covariance().x.shape
    (750, 3)
    """
    before, middle, after = np.random.default_rng(seed).normal(size=(3, size, 3))
    mixing = np.linalg.cholesky(0.9 + 0.1 * np.eye(3))
    return _example_from_segments([before, middle @ mixing.T, after], block_size=50)


@with_parameter_docs(paper_normal)
def paper_tails(size: int = 250, *, seed: int = 0) -> Example:
    """Draw two normal columns, Student's t with 2 degrees of freedom in the middle third.

    Examples
    --------
    >>> paper_tails(size=100).change_points
    array([100, 200])
    """
    rng = np.random.default_rng(seed)
    before, middle, after = rng.normal(size=(3, size, 2))
    middle /= np.sqrt(rng.chisquare(2, (size, 1)) / 2)
    return _example_from_segments([before, middle, after], block_size=50)


@with_parameter_docs(paper_normal)
def paper_point_process(rate: float = 1500, *, seed: int = 0) -> Example:
    """Draw points in the plane, `rate` to a unit of time, from a mixture whose weights change.

    Time runs from 0 to 7, with changes at 1, 3 and 4.5. Each initial block lasts 1/12 of a unit.

    Parameters
    ----------
    rate
        The mean number of points in a unit of time.

    Examples
    --------
    >>> len(paper_point_process().change_points)
    3
    """
    rng = np.random.default_rng(seed)
    means = np.array([[-7, -7], [0, 0], [5.5, 0]])
    covariances = np.array([[[25, 0], [0, 25]], [[9, 0], [0, 1]], [[9, 0.9], [0.9, 9]]])
    mixing = np.linalg.cholesky(covariances)
    weights = np.array([[1 / 3] * 3, [0.2, 0.5, 0.3], [0.35, 0.3, 0.35], [0.2, 0.3, 0.5]])
    changes = [1, 3, 4.5]
    time = np.sort(rng.uniform(0, 7, rng.poisson(7 * rate)))
    component = rng.multinomial(1, weights[np.searchsorted(changes, time)]).argmax(axis=1)
    noise = rng.normal(size=(len(time), 2))
    x = means[component] + np.einsum("nij,nj->ni", mixing[component], noise)
    return Example(x, np.searchsorted(time, changes), (time * 12).astype(np.int64))


@with_parameter_docs(paper_normal)
def demo_panel(rows: int = 360, *, seed: int = 0) -> pl.DataFrame:
    """Draw daily `latency` and `errors` of four services, `rows` days each from 2025-01-01.

    `checkout` slows down halfway. `search` becomes erratic after two thirds. `login` has an
    incident from a quarter to a half of the way. `images` never changes.

    Parameters
    ----------
    rows
        The days of each service.

    Examples
    --------
    >>> demo_panel().schema.names()
    ['service', 'time', 'latency', 'errors']
    """
    rng = np.random.default_rng(seed)
    elapsed = np.arange(rows) / rows
    incident = (elapsed >= 1 / 4) & (elapsed < 1 / 2)
    # The mean and spread of latency, and the rate of errors.
    services: dict[str, tuple[Any, Any, Any]] = {
        "checkout": (np.where(elapsed >= 1 / 2, 145, 120), 8, 2),
        "images": (45, 4, 1),
        "login": (np.where(incident, 80, 60), 5, np.where(incident, 6, 1)),
        "search": (200, np.where(elapsed >= 2 / 3, 40, 10), 3),
    }
    time = [datetime(2025, 1, 1) + timedelta(days=day) for day in range(rows)]
    frames = [
        pl.DataFrame(
            {
                "service": [name] * rows,
                "time": time,
                "latency": rng.normal(mean, spread, rows).round(2),
                "errors": rng.poisson(rate, rows),
            }
        )
        for name, (mean, spread, rate) in services.items()
    ]
    return pl.concat(frames).sort("time", "service")


def _example_from_segments(parts: list[Floats], block_size: int) -> Example:
    x = np.concatenate(parts)
    changes = np.cumsum([len(part) for part in parts[:-1]])
    return Example(x, changes, np.arange(len(x)) // block_size)
