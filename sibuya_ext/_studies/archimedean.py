"""Clayton, Gumbel and Frank: a quadrant fit, a cdf and a sampler that hold for any dependence.

copulae's own overflow when dependence is strong, and its Frank sampler is wrong beyond two columns.
Samples follow Marshall and Olkin's construction: each coordinate rises with V / E, for a shared
frailty V and its own exponential E.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from .._types import Floats
from .grid import Grid, log_chances_of, some_pairs

MOST_PAIRS = 2_000
STRONGEST = 0.99
"""The largest strength, which is Kendall's tau or close to it."""


def _log1mexp(x: Floats) -> Floats:
    """log(1 - exp(-x)), for x >= 0."""
    with np.errstate(divide="ignore"):
        return np.where(x < np.log(2), np.log(-np.expm1(-x)), np.log1p(-np.exp(-x)))


def _open_uniform(rng: np.random.Generator, n: int) -> Floats:
    return np.maximum(rng.random(n), 2.0**-54)


class Archimedean(ABC):
    """Points have their coordinates along the first axis."""

    negative_pairs = True

    @abstractmethod
    def theta(self, strength: float) -> float: ...

    @abstractmethod
    def joint(self, theta: float, u: Floats) -> Floats: ...

    @abstractmethod
    def log_frailty(self, theta: float, n: int, rng: np.random.Generator) -> Floats: ...

    def estimate(self, grid: Grid) -> float:
        pairs = some_pairs(grid.dim, MOST_PAIRS)
        frequencies, groups = grid.frequencies(pairs), list(grid.alike(pairs))
        observed = np.array([frequencies[group].sum(axis=0) for group in groups])
        first, second = grid.levels[pairs[[group[0] for group in groups]].T]
        corners = np.array(np.broadcast_arrays(first[:, :, None], second[:, None, :]))

        def loss(strength: float) -> float:
            both = self.joint(self.theta(strength or 1e-9), corners)
            return -float((observed * log_chances_of(both, *corners)).sum())

        weakest = -STRONGEST if self.negative_pairs and grid.dim == 2 else 1e-6
        found = minimize_scalar(loss, bounds=(weakest, STRONGEST), method="bounded")
        return self.theta(float(found.x) or 1e-9)

    def has_cdf(self, dim: int) -> bool:
        return True

    def cdf(self, copula: Any, u: Floats) -> Floats:
        return self.joint(copula.params, u)

    def draw(self, copula: Any, n: int, rng: np.random.Generator) -> Floats:
        return self._draw(copula.params, copula.dim, n, rng)

    def _draw(self, theta: float, dim: int, n: int, rng: np.random.Generator) -> Floats:
        with np.errstate(divide="ignore"):
            return self.log_frailty(theta, n, rng) - np.log(rng.standard_exponential((dim, n)))


class Clayton(Archimedean):
    def theta(self, strength: float) -> float:
        return 2 * strength / (1 - strength)

    def joint(self, theta: float, u: Floats) -> Floats:
        if theta < 0:
            return np.maximum((u**-theta).sum(axis=0) - 1, 0.0) ** (-1 / theta)
        least = u.min(axis=0)
        return least * (((least / u) ** theta).sum(axis=0) - (len(u) - 1) * least**theta) ** (
            -1 / theta
        )

    def log_frailty(self, theta: float, n: int, rng: np.random.Generator) -> Floats:
        # Gamma(a) is Gamma(a + 1) U^(1/a), and that does not underflow in logs.
        return np.log(rng.standard_gamma(1 / theta + 1, n)) - theta * rng.standard_exponential(n)

    def _draw(self, theta: float, dim: int, n: int, rng: np.random.Generator) -> Floats:
        if theta > 0:
            return super()._draw(theta, dim, n, rng)
        u, level = rng.random((2, n))
        return np.array([u, u**-theta * (level ** (-theta / (1 + theta)) - 1)])


class Gumbel(Archimedean):
    negative_pairs = False

    def theta(self, strength: float) -> float:
        return 1 / (1 - strength)

    def joint(self, theta: float, u: Floats) -> Floats:
        x = -np.log(u)
        most = x.max(axis=0)
        return np.exp(-most * ((x / most) ** theta).sum(axis=0) ** (1 / theta))

    def log_frailty(self, theta: float, n: int, rng: np.random.Generator) -> Floats:
        # Kanter's representation of a positive stable variate of index 1 / theta.
        angle, exponential = np.pi * _open_uniform(rng, n), -np.log(_open_uniform(rng, n))
        rest = np.log(np.sin(angle * (1 - 1 / theta)) / exponential)
        return np.log(np.sin(angle / theta)) - theta * np.log(np.sin(angle)) + (theta - 1) * rest


class Frank(Archimedean):
    """Changing the sign of theta turns one coordinate round."""

    def theta(self, strength: float) -> float:
        return 4 * strength / (1 - abs(strength))

    def joint(self, theta: float, u: Floats) -> Floats:
        if theta < 0:
            return u[0] - self.joint(-theta, np.array([u[0], 1 - u[1]]))
        exponent = (len(u) - 1) * _log1mexp(np.array(theta)) - _log1mexp(theta * u).sum(axis=0)
        return -_log1mexp(exponent) / theta

    def log_frailty(self, theta: float, n: int, rng: np.random.Generator) -> Floats:
        # Kemp: a logarithmic variate is geometric, with the ratio 1 - exp(-theta U).
        log_ratio = _log1mexp(theta * _open_uniform(rng, n))
        return np.log(np.floor(1 - rng.standard_exponential(n) / log_ratio))

    def _draw(self, theta: float, dim: int, n: int, rng: np.random.Generator) -> Floats:
        draws = super()._draw(abs(theta) or 1e-9, dim, n, rng)
        draws[1] *= np.copysign(1.0, theta)
        return draws
