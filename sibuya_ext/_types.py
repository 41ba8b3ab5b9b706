"""Type aliases."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Seed = int | np.integer | np.random.SeedSequence | np.random.Generator | None
