import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

def lag_one(points: _Floats, edges: list[int]) -> float: ...
def residuals(
    values: _Floats, edges: list[int], sharp: float, stop: NDArray[np.int32]
) -> _Floats: ...
def survey(
    points: _Floats, edges: list[int], min_size: int
) -> list[tuple[float, float, float, float, float, float, float, int, int]]: ...
