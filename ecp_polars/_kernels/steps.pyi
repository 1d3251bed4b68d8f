import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Integers = NDArray[np.int64]

def partition(values: _Floats, weights: _Floats, penalty: float, min_size: int) -> _Integers: ...
def rivals(
    contrasts: _Floats,
    unexplained: _Floats,
    noise: _Floats,
    local: _Floats,
    windows: _Integers,
    edges: _Integers,
) -> _Floats: ...
def relocate(values: _Floats, edges: _Integers, reaches: _Integers, min_size: int) -> None: ...
