"""A source of common shocks, as the user states it."""

import numpy as np
from numpy.typing import ArrayLike

from .._input.scalars import as_vector
from .._types import Floats
from ..jumps import Fixed, Jump, as_jump
from ..rates import Constant, Rate, as_rate
from .value import Value


def plain(value: Rate | Jump) -> float | Rate | Jump:
    """A constant rate or a fixed jump as the number that it is."""
    if type(value) is Constant:
        return value.value
    return value.size if type(value) is Fixed else value


class Shock(Value):
    """A jump process that adds ``loadings[i]`` times each jump to the hazard of name i.

    Parameters
    ----------
    lam : float or Rate
        The rate of the process's clock: for a jump law, the rate at which shocks arrive.
    jump : float or Jump
        A fixed size, a law or a subordinator.
    loadings : array_like, optional
        One non-negative number for each name; 1 for all by default.

    Examples
    --------
    >>> Shock(lam=0.8, jump=1.5, loadings=[1, 0.5])
    Shock(lam=0.8, jump=1.5, loadings=[1, 0.5])
    """

    __module__ = "sibuya_ext"
    _fields = ("lam", "jump", "loadings")
    lam: float | Rate
    jump: float | Jump
    loadings: Floats | None

    def __init__(
        self, lam: float | Rate, jump: float | Jump, loadings: ArrayLike | None = None
    ) -> None:
        self._rate, self._jump = as_rate(lam, "lam"), as_jump(jump, "jump")
        self._set(
            lam=plain(self._rate),
            jump=plain(self._jump),
            loadings=None if loadings is None else as_vector(loadings, "loadings"),
        )

    def _loadings(self, dim: int) -> Floats:
        return np.ones(dim) if self.loadings is None else self.loadings
