from typing import Literal

import numpy as np
from numpy.typing import NDArray

def contrast(
    points: NDArray[np.float64], cut: int, stop: NDArray[np.int32]
) -> tuple[int, int, Literal["level", "spread", "shape", "dependence"], bool, float, int, int]: ...
