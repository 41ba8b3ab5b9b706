"""What the model asks of a jump process, and what follows from its Laplace exponent alone."""

from abc import ABC, abstractmethod
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from .._input.limits import MAX_SUBSET_SUM_DIM
from .._types import Floats
from ..errors import InputError, UndefinedError


def scaled(size: Any, x: Any) -> Floats:
    """size times x, where infinity times 0 is 0."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where((np.asarray(size) > 0) & (np.asarray(x) > 0), np.multiply(size, x), 0.0)


def quiet_log(x: Any) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(x)


class Jump(ABC):
    """A subordinator with Levy measure nu. Subclass `JumpLaw` or `Subordinator`, not this."""

    __module__ = "sibuya_ext.jumps"

    @abstractmethod
    def exponent(self, x: ArrayLike) -> Any:
        """The Laplace exponent Psi(x), the integral of 1 - exp(-x y) over nu, for an array x."""

    @abstractmethod
    def killing_size(self, total: Floats, rng: np.random.Generator) -> Floats:
        """For each positive ``total`` L, one draw from (1 - exp(-L y)) nu(dy) / Psi(L).

        This is the size of a jump, given that it kills one of some names whose loadings sum to L.
        """

    def _psi(self, x: Any) -> Floats:
        """`exponent`, checked: it may be a user's."""
        points = np.asarray(x, dtype=np.float64)
        with np.errstate(all="ignore"):
            values = np.asarray(self.exponent(points.flatten()), dtype=np.float64)
        if values.shape != (points.size,) or not (np.isfinite(values) & (values >= 0)).all():
            raise InputError(
                f"{type(self).__name__}.exponent must give one finite, non-negative value "
                "for each entry of an array"
            )
        return values.reshape(points.shape)

    def _atoms(self) -> tuple[Floats, Floats] | None:
        """The positive sizes and their probabilities, if there are finitely many."""
        return None

    def _nodes(self, least: float, most: float, names: int) -> tuple[Floats, Floats] | None:
        """Sizes and log weights that integrate over nu the chance of two or more deaths.

        They serve up to ``names`` names with loadings from ``least`` up, summing to ``most``.
        """
        return None

    def _log_single_rate(self, loading: Any, spared: Any) -> Floats:
        """The log rate of shocks that kill one name and spare loadings that sum to ``spared``."""
        return quiet_log(np.maximum(self._psi(spared + loading) - self._psi(spared), 0.0))

    def _log_kill_rate(self, dying: Floats, spared: Any) -> Floats:
        """As `_log_single_rate`, for all the names whose loadings are ``dying``."""
        spared = np.asarray(spared, dtype=np.float64)
        if not dying.all():
            return np.full(spared.shape, -np.inf)
        if dying.size == 1:
            return self._log_single_rate(dying[0], spared)
        least = min(dying.min(), spared[spared > 0].min(initial=np.inf))
        nodes = self._nodes(least, dying.sum() + spared.max(initial=0.0), dying.size)
        if nodes is None:
            return self._log_kill_rate_by_subsets(dying, spared)
        sizes, log_weights = nodes
        loadings, counts = np.unique(dying, return_counts=True)
        deaths = counts @ quiet_log(-np.expm1(-scaled(sizes, loadings[:, None])))
        return logsumexp(log_weights + deaths - scaled(sizes, spared[..., None]), axis=-1)

    def _log_kill_rate_by_subsets(self, dying: Floats, spared: Floats) -> Floats:
        if dying.size > MAX_SUBSET_SUM_DIM:
            raise UndefinedError(
                f"the rate at which {dying.size} names fail together under {type(self).__name__} "
                f"comes from an alternating sum, which cancels beyond {MAX_SUBSET_SUM_DIM} names"
            )
        subsets = np.array(list(product((0.0, 1.0), repeat=dying.size)))
        signs = -((-1.0) ** subsets.sum(axis=1))
        return quiet_log(np.maximum(self._psi(spared[..., None] + subsets @ dying) @ signs, 0.0))

    def _pair_rate(self, first: Any, second: Any) -> Floats:
        """The rate of shocks that kill both of two names with these loadings."""
        return np.maximum(self._psi(first) + self._psi(second) - self._psi(first + second), 0.0)

    def _coefficients(self) -> Floats:
        """What a fit estimates."""
        return np.zeros(0)

    def _upper_bounds(self) -> Floats:
        return np.full(self._coefficients().size, np.inf)

    def _with_coefficients(self, values: Floats) -> "Jump":
        return self


class JumpLaw(Jump):
    """Shocks at the events of a Poisson process, with independent sizes Y.

    For a law of your own, define `exponent`, 1 - E exp(-x Y), and `sample`.

    Examples
    --------
    >>> class Uniform(JumpLaw):
    ...     def exponent(self, x):
    ...         return 1 + np.expm1(-x) / np.where(x > 0, x, 1) - (x == 0)
    ...     def sample(self, size, rng):
    ...         return rng.random(size)
    >>> from sibuya_ext import SibuyaCopula
    >>> SibuyaCopula(mu=[0.1, 0.2], jump=Uniform()).random(3, seed=0).shape
    (3, 2)
    """

    __module__ = "sibuya_ext.jumps"

    @abstractmethod
    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        """``size`` independent jump sizes."""

    def killing_size(self, total: Floats, rng: np.random.Generator) -> Floats:
        """By rejection from `sample`, in 1 / Psi(L) tries. Override it if your jumps are tiny."""
        chance = self._psi(total).min(initial=1.0)
        if chance < 1e-4:
            raise UndefinedError(
                f"only one jump of {type(self).__name__} in {1 / max(chance, 1e-300):.3g} kills a "
                "name, too few for rejection sampling; define killing_size"
            )
        sizes = np.empty(total.size)
        todo = np.arange(total.size)
        for _ in range(int(50 / chance)):
            sizes[todo] = checked_sizes(self.sample(todo.size, rng), todo.size, self)
            todo = todo[rng.standard_exponential(todo.size) >= scaled(sizes[todo], total[todo])]
            if todo.size == 0:
                return sizes
        raise InputError(f"{type(self).__name__}.sample does not agree with its exponent")


class Subordinator(Jump):
    """A jump process that may have infinitely many small jumps.

    For a process of your own, define `exponent` and `killing_size`. Survival paths also need
    `increment`, and dependent triggers `bridge` as well.
    """

    __module__ = "sibuya_ext.jumps"

    def increment(self, span: Floats, rng: np.random.Generator) -> Floats:
        """For each ``span`` of its own clock, one draw of the process's growth over it."""
        raise UndefinedError(f"this needs {type(self).__name__} to define increment")

    def bridge(
        self, growth: Floats, before: Floats, after: Floats, rng: np.random.Generator
    ) -> Floats:
        """The growth over the spans ``before``, given ``growth`` over ``before + after``."""
        raise UndefinedError(f"this needs {type(self).__name__} to define bridge")


def checked_sizes(sizes: Any, count: int, jump: Jump) -> Floats:
    """Draws that may come from a user's class."""
    values = np.asarray(sizes, dtype=np.float64)
    if values.shape != (count,) or not (values >= 0).all():
        raise InputError(f"{type(jump).__name__} must draw {count} non-negative sizes, without NaN")
    return values
