import numpy as np
from numpy.typing import NDArray

def cell_counts(
    bins: NDArray[np.uint8], groups: NDArray[np.intp], grid: int
) -> NDArray[np.int64]: ...
def concordance(first: NDArray[np.int32], second: NDArray[np.int32]) -> tuple[int, int, int]: ...
