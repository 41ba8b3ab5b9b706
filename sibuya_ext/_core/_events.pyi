from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

class Kind(IntEnum):
    FIXED = 0
    GAMMA_LAW = 1
    GAMMA_PROCESS = 2
    STABLE_PROCESS = 3

def kill_times(
    kind: Kind,
    a: float,
    b: float,
    loadings: NDArray[np.float64],
    rows: int,
    bit_generator: np.random.BitGenerator,
) -> NDArray[np.float64]: ...
