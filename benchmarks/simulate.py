"""Series whose truth is known, for the study, the benchmarks and the tests. Shapes are (n, d)."""

from collections.abc import Iterable

import numpy as np
import polars as pl
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
BURN_IN = 200


def ar(rng: Generator, n: int, rho: float, d: int = 1) -> Floats:
    """AR(1) with unit variance."""
    return _filtered(rng.normal(size=(n + BURN_IN, d)), rho)


def moving_average(rng: Generator, n: int) -> Floats:
    """MA(2) with coefficients 0.8 and 0.5."""
    return _linear_filter([1, 0.8, 0.5], [1], rng.normal(size=(n + 2, 1)))[2:]


def garch(rng: Generator, n: int) -> Floats:
    """GARCH(1, 1) with coefficients 0.1 and 0.85."""
    x, variance = rng.normal(size=n + BURN_IN), 1.0
    for i in range(len(x)):
        x[i] *= variance**0.5
        variance = 0.05 + 0.1 * x[i] ** 2 + 0.85 * variance
    return x[BURN_IN:, None]


def with_outliers(rng: Generator, n: int) -> Floats:
    """AR(1) at 0.6 driven by Student's t(3), with 2% of the rows moved by 30."""
    x = _filtered(rng.standard_t(3, (n + BURN_IN, 1)), 0.6)
    return x + rng.choice([-30, 0, 30], (n, 1), p=[0.01, 0.98, 0.01])


def seasonal(rng: Generator, n: int, period: int) -> Floats:
    """A wave of amplitude 4 with a square bump, in noise that is doubled for half of each cycle."""
    phase = (np.arange(n) % period / period)[:, None]
    return rng.normal(4 * np.sin(2 * np.pi * phase) + 2 * (phase < 0.25), 1 + (phase >= 0.5))


def steps(n: int, every: int, size: float) -> Floats:
    """A level that goes up by `size` after `every` rows, then down again, and so on."""
    return (np.arange(n) // every % 2 * float(size))[:, None]


def excursion(rng: Generator, n: int, start: int, length: int, size: float) -> Floats:
    """Normal noise, shifted for a while."""
    x = rng.normal(size=(n, 1))
    x[start : start + length] += size
    return x


def changed(rng: Generator, n: int, kind: str, strength: float) -> tuple[Floats, list[int]]:
    """Change one thing for 30% of the rows. At strength 1 it is found about half of the time."""
    start = int(rng.integers(n // 5, 2 * n // 5))
    x = rng.normal(size=(n, 2 if kind == "correlation" else 1))
    part, size = x[start : start + 3 * n // 10], strength * (5000 / n) ** 0.5
    if kind == "mean":
        part += 0.16 * size
    elif kind == "spread":
        part *= 1 + 0.26 * size
    elif kind == "tails":
        freedom = 2 + 1.6 / size  # rescaled, so that the variance stays
        part[:] = rng.standard_t(freedom, part.shape) * (1 - 2 / freedom) ** 0.5
    else:
        rho = min(0.46 * size, 0.95)
        part[:, 1] = rho * part[:, 0] + (1 - rho**2) ** 0.5 * part[:, 1]
    return x, [start, start + len(part)]


def panel(rng: Generator, groups: int, rows: int, shifted: int, size: float) -> pl.DataFrame:
    """Columns g, t and x. The first `shifted` groups move by `size` halfway."""
    g, t = np.divmod(np.arange(groups * rows), rows)
    return pl.DataFrame({"g": g, "t": t, "x": rng.normal(size * (g < shifted) * (t >= rows // 2))})


def finds(found: ArrayLike, truth: Iterable[int], margin: int) -> bool:
    """Say whether there is a change within `margin` of each true one or, with none, any at all."""
    points = np.asarray(found)
    return len(points) > 0 and all(np.abs(points - row).min() <= margin for row in truth)


def _filtered(innovations: Floats, rho: float) -> Floats:
    return _linear_filter([(1 - rho**2) ** 0.5], [1, -rho], innovations)[BURN_IN:]


def _linear_filter(numerator: list[float], denominator: list[float], x: Floats) -> Floats:
    # At the top of the file, this import would add to every peak of memory that is measured.
    from scipy.signal import lfilter

    return lfilter(numerator, denominator, x, axis=0)
