from typing import Protocol

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Flag = NDArray[np.int32]
_Fitted = tuple[list[int], float, float, float, float, float]

class _Fit(Protocol):
    @property
    def phi(self) -> float: ...
    @property
    def white(self) -> float: ...
    @property
    def variance(self) -> float: ...
    @property
    def price(self) -> float: ...

class Lines:
    def __init__(
        self,
        values: _Floats,
        times: _Floats,
        weights: _Floats,
        min_size: int,
        min_sloped: int,
        rules: tuple[float, ...],
    ) -> None: ...
    def best(self, jitter: float, stop: _Flag) -> tuple[_Fitted, float]: ...
    def score(self, edges: list[int], stop: _Flag) -> _Fitted: ...
    def divide(self, fit: _Fit, fixed: list[int], stop: _Flag) -> list[int]: ...
    def costs(self, fit: _Fit, start: int, end: int) -> _Floats: ...
    def line(
        self, fit: _Fit, start: int, end: int, price: float
    ) -> tuple[float, float, float, float]: ...
    def innovations(
        self, fit: _Fit, start: int, end: int, level: float, slope: float
    ) -> _Floats: ...
