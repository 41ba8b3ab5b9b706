"""One call to SciPy's minimiser, with the user's options and an honest verdict."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from .._types import Floats
from ..errors import FitError, InputError

Objective = Callable[[Floats], tuple[float, Floats]]

_WITHOUT_GRADIENT = ("nelder-mead", "powell", "cobyla", "cobyqa")
_WITH_BOUNDS = (*_WITHOUT_GRADIENT, "l-bfgs-b", "slsqp", "tnc", "trust-constr")
_USER_LIMITS = ("maxiter", "maxfun", "maxfev")


class Settings(NamedTuple):
    method: str
    options: Mapping[str, Any]
    """Keyword arguments for ``scipy.optimize.minimize``."""
    scale: float


class Outcome(NamedTuple):
    x: Floats
    loss: float
    iterations: int
    converged: bool
    """False only if a limit that the user set cut the search short."""
    message: str


def optimise(
    objective: Objective, start: Floats, low: Floats, high: Floats, settings: Settings, gain: float
) -> Outcome:
    """Minimise within bounds. ``gain`` brings the objective's curvature to about 1."""
    arguments = {"method": "L-BFGS-B", **settings.options}
    method = str(arguments["method"]).lower()
    if method in _WITH_BOUNDS or callable(arguments["method"]):
        arguments.setdefault("bounds", Bounds(low, high))
    user_options = dict(arguments.get("options") or {})
    if method == "l-bfgs-b":
        strict = {} if "tol" in arguments else {"ftol": 1e-10, "gtol": 1e-6}
        arguments["options"] = {"maxiter": 3000, "maxcor": 20, **strict, **user_options}
    elif method == "slsqp" and "tol" not in arguments:
        arguments["options"] = {"maxiter": 3000, "ftol": 1e-10, **user_options}
    gain *= settings.scale
    base = objective(start)[0]

    def scaled(x: Floats) -> Any:
        inside = np.clip(x, low, high)
        loss, gradient = objective(inside)
        outside = x - inside  # penalised, for methods that know no bounds
        value = gain * (loss - base) + outside @ outside
        gradient = np.where(outside == 0, gain * gradient, 2 * outside)
        return value if method in _WITHOUT_GRADIENT else (value, gradient)

    arguments["jac"] = None if method in _WITHOUT_GRADIENT else True
    try:
        result = minimize(scaled, start, **arguments)
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError) or not settings.options:
            raise
        raise InputError(
            f"optim_options were refused by scipy.optimize.minimize: {error}"
        ) from error

    # The objective has kinks, and the best point may be one: a line search then ends unhappily.
    at_kink = method in ("l-bfgs-b", "bfgs", "cg") and result.status == 2
    converged = bool(result.success or at_kink)
    cut_short = any(limit in user_options for limit in _USER_LIMITS)
    if not (np.isfinite(result.fun) and np.isfinite(result.x).all() and (converged or cut_short)):
        raise FitError(f"the optimiser failed ({result.message}); the parameters are unchanged")
    message = "no further descent" if at_kink else str(result.message)
    loss = base + result.fun / gain
    return Outcome(np.clip(result.x, low, high), loss, result.get("nit", 0), converged, message)
