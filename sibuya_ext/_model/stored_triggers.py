"""copulae's standard families as plain data, since their own pickles hold NumPy's private paths."""

from typing import Any

import numpy as np
from copulae import (
    ClaytonCopula,
    FrankCopula,
    GaussianCopula,
    GumbelCopula,
    IndepCopula,
    StudentCopula,
)

from .._input.scalars import as_vector
from .._input.tables import as_names
from ..errors import InputError

_FAMILIES = {
    family.__name__: family
    for family in (
        ClaytonCopula,
        FrankCopula,
        GaussianCopula,
        GumbelCopula,
        IndepCopula,
        StudentCopula,
    )
}


def plain_triggers(triggers: Any) -> Any:
    """A dict for a standard family. Any other triggers are left to store themselves."""
    family = type(triggers)
    if family not in _FAMILIES.values():
        return triggers
    parts = triggers.params if family is StudentCopula else [triggers.params]
    params = [] if family is IndepCopula else np.hstack(parts).astype(np.float64).tolist()
    columns = None if triggers._columns is None else as_names(triggers._columns, "triggers")
    return {"family": family.__name__, "params": params, "columns": columns}


def restored_triggers(state: Any, dim: int) -> Any:
    """The inverse of `plain_triggers`. Sizes are checked before copulae allocates anything."""
    if not isinstance(state, dict):
        return state
    if state["family"] not in _FAMILIES:
        raise InputError(f"the triggers' family {state['family']!r:.80} is unknown")
    family = _FAMILIES[state["family"]]
    params = np.array(as_vector(state["params"], "the triggers' params", -np.inf, infinite=True))
    pairs = dim * (dim - 1) // 2
    size = {GaussianCopula: pairs, StudentCopula: pairs + 1, IndepCopula: 0}.get(family, 1)
    if params.size != size or (state["columns"] is not None and len(state["columns"]) != dim):
        raise InputError(f"the triggers do not match the model's {dim} names")
    triggers = family(dim=dim)
    if family is not IndepCopula:
        triggers.params = params if family in (GaussianCopula, StudentCopula) else params.item()
    triggers._columns = state["columns"]
    return triggers
