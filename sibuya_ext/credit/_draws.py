"""Uniform draws from any copula.

copulae's Frank sampler is wrong beyond two names, and its Archimedean samplers overflow when the
dependence is strong. Those families are drawn by this package.
"""

from typing import Any

import copulae
import numpy as np

from .. import SibuyaCopula, SurvivalSibuyaCopula
from .._input.foreign import draw_from
from .._triggers.adapt import archimedean
from .._types import Floats
from ..errors import InputError, NotFittedError

OURS = (SibuyaCopula, SurvivalSibuyaCopula)
_ARCHIMEDEAN = (copulae.ClaytonCopula, copulae.FrankCopula, copulae.GumbelCopula)


def draw(copula: Any, n: int, rng: np.random.Generator) -> Floats:
    if isinstance(copula, OURS):
        return np.asarray(copula.random(n, rng))
    if type(copula) in _ARCHIMEDEAN and not np.isnan(copula.params):
        return np.exp(-archimedean(type(copula), copula.params, copula.dim).draw(n, rng).T)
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
