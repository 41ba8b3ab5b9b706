"""Drawing from copulae's own classes, which reseed and read NumPy's global state."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._types import Floats
from ..errors import InputError

_GLOBAL_STATE = threading.RLock()


@contextmanager
def borrowed_global_state(seed: int) -> Iterator[None]:
    """Seed NumPy's global state for one of our threads at a time, and put it back afterwards."""
    with _GLOBAL_STATE:
        saved = np.random.get_state(legacy=False)
        try:
            np.random.seed(seed)
            yield
        finally:
            np.random.set_state(saved)


def draw_from(copula: Any, n: int, rng: np.random.Generator) -> Floats:
    """``n`` rows from any fitted copulae family, as an array that depends on ``rng`` alone."""
    outer, inner = rng.integers(2**32, size=2).tolist()
    with borrowed_global_state(outer):
        draws = np.asarray(copula.random(n, inner), dtype=np.float64).reshape(n, copula.dim)
    if not ((draws >= 0) & (draws <= 1)).all():
        raise InputError(
            f"the {copula.name} copula drew NaN or values outside [0, 1]; check its parameters"
        )
    return draws
