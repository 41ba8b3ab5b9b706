"""Uniform draws from any copula.

copulae's Frank sampler is wrong beyond two names, and its Archimedean samplers overflow when the
dependence is strong. Those families are drawn as psi(E / V), from the logarithm of the frailty V.
"""

from typing import Any

import copulae
import numpy as np

from .. import SibuyaCopula, SurvivalSibuyaCopula
from .._input.foreign import draw_from
from .._studies import archimedean
from .._types import Floats
from ..errors import InputError, NotFittedError

OURS = (SibuyaCopula, SurvivalSibuyaCopula)


def _clayton(log_s: Floats, theta: float) -> Floats:
    return np.exp(-np.logaddexp(0.0, log_s) / theta)


def _gumbel(log_s: Floats, theta: float) -> Floats:
    return np.exp(-np.exp(log_s / theta))


def _frank(log_s: Floats, theta: float) -> Floats:
    s = np.exp(log_s)
    return -np.log(np.exp(-s - theta) - np.expm1(-s)) / theta


# The frailty, psi, and the open range of theta that they serve.
_ARCHIMEDEAN = {
    copulae.ClaytonCopula: (archimedean.Clayton(), _clayton, 1e-7, np.inf),
    copulae.GumbelCopula: (archimedean.Gumbel(), _gumbel, 1.0, np.inf),
    copulae.FrankCopula: (archimedean.Frank(), _frank, 1e-7, 700.0),
}


def draw(copula: Any, n: int, rng: np.random.Generator) -> Floats:
    if isinstance(copula, OURS):
        return np.asarray(copula.random(n, rng))
    if type(copula) in _ARCHIMEDEAN:
        (family, psi, low, high), theta = _ARCHIMEDEAN[type(copula)], float(copula.params)
        if low < theta < high:
            with np.errstate(divide="ignore"):
                log_s = np.log(rng.standard_exponential((n, copula.dim)))
            return psi(log_s - family.log_frailty(theta, n, rng)[:, None], theta).clip(0.0, 1.0)
    # Some families mishandle a request for a single row.
    return draw_from(copula, max(n, 2), rng)[:n]


def check_draws(copula: Any) -> None:
    """Refuse a foreign copula that has no parameters, or whose margins are plainly not uniform."""
    try:
        means = draw(copula, 400, np.random.default_rng(0)).mean(axis=0)
    except InputError:
        raise
    except Exception as error:  # copulae's families report missing parameters in many ways
        raise NotFittedError(
            f"copula cannot be sampled ({error}); fit it, or set its parameters"
        ) from error
    worst = int(np.argmax(np.abs(means - 0.5)))
    if abs(means[worst] - 0.5) > 0.12:  # eight standard errors
        raise InputError(
            f"copula does not draw uniform margins: column {worst} has the mean {means[worst]:.2f}"
        )
