import numpy as np
from numpy.typing import NDArray

from .._types import Floats, Indices

def order_defaults(
    paths: Indices, times: Floats, losses: Floats, instant: float
) -> tuple[NDArray[np.intc], Floats]: ...
