# The avx2 and avx512 modules have this interface too. cython_ext/ documents it.

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Integers = NDArray[np.int64]
_Flag = NDArray[np.int32]

VECTOR_LANES: int

class Shuffler:
    n: int
    block: int
    def __init__(
        self, n: int, key: Iterable[int], block: int = 1, strata: _Integers | None = None
    ) -> None: ...
    def order(self, replicate: int) -> NDArray[np.int32]: ...

class _Search:
    position: int
    statistic: float
    refined: float
    tolerance: float
    mean_distance: float
    margin: float
    ready: bool
    def observe(self, allowed: NDArray[np.uint8] | None, stop: _Flag) -> None: ...
    def screen(self, shuffler: Shuffler, first: int, out: _Floats, stop: _Flag) -> None: ...

class ExactSearch(_Search):
    def __init__(
        self, points: _Floats, alpha: float, min_size: int, store_distances: bool
    ) -> None: ...
    def replicate(self, shuffler: Shuffler, number: int, stop: _Flag) -> float: ...

class GridSearch(_Search):
    def __init__(
        self,
        features: NDArray[np.float32],
        codes: NDArray[np.uint8] | None,
        mean_square: float,
        unit: float,
        min_size: int,
        density: int,
    ) -> None: ...

def embed(
    points: _Floats,
    landmarks: _Floats,
    alpha: float,
    weights: NDArray[np.float32],
    first: int,
    last: int,
    out: NDArray[np.float32],
    stop: _Flag,
) -> None: ...
def pull_in_extremes(values: _Floats) -> None: ...
def distance_matrix(x: _Floats, y: _Floats, alpha: float) -> _Floats: ...
def block_sums(
    points: _Floats,
    edges: _Integers,
    alpha: float,
    first: int,
    last: int,
    sums: _Floats,
    stop: _Flag,
) -> None: ...
def agglomerate(
    sums: _Floats, edges: _Integers, cyclic: bool, stop: _Flag
) -> tuple[_Floats, _Integers]: ...
