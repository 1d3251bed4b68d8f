"""The paper's three tables: the mean Rand index when the middle third has another distribution."""

from collections.abc import Callable
from functools import partial

import numpy as np

import ecp_polars as ecp
from benchmarks.measuring import table
from benchmarks.simulate import Floats
from benchmarks.trials import PEERS, draw, mean, ours, theirs

Middle = Callable[[np.random.Generator, Floats, float], Floats]


def _correlated(_: np.random.Generator, x: Floats, rho: float) -> Floats:
    return x @ np.linalg.cholesky([[1, rho], [rho, 1]]).T


# The name, the number of columns, the values of the parameter, and the middle third.
CASES: list[tuple[str, int, list[float], Middle]] = [
    ("mean", 1, [1, 2, 4], lambda _, x, mu: x + mu),
    ("variance", 1, [2, 5, 10], lambda _, x, variance: x * variance**0.5),
    ("standard deviation", 1, [2, 5, 10], lambda _, x, sd: x * sd),
    ("t, degrees of freedom", 1, [16, 8, 2], lambda rng, x, nu: rng.standard_t(nu, x.shape)),
    ("two columns, mean", 2, [1, 2, 3], lambda _, x, mu: x + mu),
    ("two columns, correlation", 2, [0.5, 0.7, 0.9], _correlated),
]


def _series(n: int, d: int, middle: Middle, value: float, rng: np.random.Generator) -> Floats:
    x = rng.normal(size=(3, n // 3, d))
    x[1] = middle(rng, x[1], value)
    return x.reshape(n, d)


def _row(name: str, d: int, middle: Middle, value: float) -> list[str]:
    columns: list[list[str]] = [[], [], []]
    for n in [150, 300, 600] if d == 1 else [300, 600, 900]:
        series = draw(partial(_series, n, d, middle, value), 1000)
        score = partial(ecp.metrics.rand_index, [n // 3, 2 * n // 3], n=n)
        results = [
            ours(series),
            ours(series, ecp.e_agglo, block_size=10),
            ours(series, ecp.e_agglo),
        ]
        for column, found in zip(columns, results, strict=True):
            column.append(mean(score, found))
        if n == 300:
            peers = [mean(score, found) for found in theirs(series)]
    return [f"{name} {value}", *map(", ".join, columns), *peers]


def tables() -> None:
    header = ["middle third", "E-Divisive", "E-Agglo, published", "E-Agglo, tested", *PEERS]
    table(header, (_row(name, d, middle, v) for name, d, values, middle in CASES for v in values))
