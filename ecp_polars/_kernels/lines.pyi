from typing import Protocol

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Flag = NDArray[np.int32]

class _Noise(Protocol):
    @property
    def phi(self) -> float: ...
    @property
    def white(self) -> float: ...
    @property
    def variance(self) -> float: ...

class Lines:
    def __init__(
        self,
        values: _Floats,
        times: _Floats,
        weights: _Floats,
        min_sloped: int,
        slope_penalty: float,
    ) -> None: ...
    def noise(
        self, edges: list[int], penalties: tuple[float, float], least_variance: float, stop: _Flag
    ) -> tuple[float, float, float, float]: ...
    def split_costs(self, noise: _Noise, start: int, end: int, min_size: int) -> _Floats: ...
    def line(self, noise: _Noise, start: int, end: int) -> tuple[float, float, float, float]: ...
    def innovations(
        self, noise: _Noise, start: int, end: int, level: float, slope: float
    ) -> _Floats: ...
