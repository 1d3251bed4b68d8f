from typing import Literal

import numpy as np
from numpy.typing import NDArray

_Kind = Literal["level", "spread", "shape", "dependence"]
_Margin = tuple[_Kind, bool, float, float, tuple[float, float], tuple[float, float]]

def clear_evidence(variables: int) -> float: ...
def contrast(
    points: NDArray[np.float64], cut: int, stop: NDArray[np.int32]
) -> tuple[int, int, _Kind, bool, float, int, int, list[_Margin]]: ...
