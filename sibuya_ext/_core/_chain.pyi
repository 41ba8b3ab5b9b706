import numpy as np
from numpy.typing import NDArray

def all_failed(
    deadlines: NDArray[np.float64], steps: NDArray[np.float64]
) -> NDArray[np.float64]: ...
