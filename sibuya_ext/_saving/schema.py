"""The keys and types of stored state. The classes' own constructors then check the values.

A schema is a type or a union of types, a list of one schema for the items, a dict with a schema
for each key, a tuple of alternatives, or `LABEL`.
"""

from types import NoneType
from typing import Any, get_args

from .._families.base import Family
from .._families.hierarchical import HierarchicalSibuyaCopula
from .._input.limits import require_memory
from .._model.default_model import DefaultModel
from .._model.shock import Shock
from .._model.stored import check_format
from .._model.value import Value
from .._triggers import FrechetTriggers
from ..errors import InputError
from ..jumps import Jump
from ..rates import Rate

LABEL = object()
_NUMBER = int | float
_NAMES = (NoneType, [LABEL])

_ARGUMENTS = {
    "lam": _NUMBER | Rate,
    "jump": _NUMBER | Jump,
    "loadings": (NoneType, [_NUMBER]),
    **{field: [_NUMBER] for field in ("knots", "values", "sizes", "probabilities")},
}
_LIFETIME_FIT = {
    "rows": int,
    "failures": int,
    "ties": int,
    "log_lik": _NUMBER,
    "labels": [str],
    "estimate": [_NUMBER],
    "stderr": [_NUMBER],
}
_MODEL = {
    "format": int,
    "mu": [_NUMBER | Rate],
    "shocks": [Shock],
    "triggers": (
        NoneType | FrechetTriggers | Family,
        {"family": str, "params": [_NUMBER], "columns": _NAMES},
    ),
    "names": _NAMES,
    "shares": (NoneType, [[_NUMBER]]),
    "fit": (NoneType, _LIFETIME_FIT),
}
_ESTIMATES = {"estimate": [_NUMBER], "boundary": [bool]}
_INTERVALS = {key: [_NUMBER] for key in ("stderr", "lower", "upper")}
_COPULA_FIT = {
    "name": str,
    "method": str,
    "rows": int,
    "log_lik": _NUMBER | None,
    "converged": bool,
    "iterations": int,
    "message": str,
    "intervals": str | None,
    "labels": [str],
    "table": (_ESTIMATES, _ESTIMATES | _INTERVALS),
}
_COPULA = {
    "format": int,
    "model": DefaultModel,
    "lacks": str | None,
    "columns": _NAMES,
    "fit": (NoneType, _COPULA_FIT),
}


def damaged(where: str, fault: str) -> InputError:
    return InputError(f"the stored model is damaged: {where} {fault}")


def check_state(kind: type, state: dict[str, Any], where: str) -> None:
    if issubclass(kind, Value):
        check(state, {field: _ARGUMENTS.get(field, _NUMBER) for field in kind._fields}, where)
        return
    check_format(state)
    sectors = {"sectors": [LABEL]} if kind is HierarchicalSibuyaCopula else {}
    check(state, _MODEL if kind is DefaultModel else _COPULA | sectors, where)
    if kind is DefaultModel:
        # A shock without loadings is short to write, yet takes a value for every name.
        require_memory(len(state["mu"]) * len(state["shocks"]), "the stored model")
    elif sectors:
        labels, model = state["sectors"], state["model"]
        if len(labels) != model.dim or len({*labels}) > len(model.shocks):
            raise damaged(f"{where}.sectors", "do not match the model's names and shocks")


def check(value: Any, schema: Any, where: str) -> None:
    if isinstance(schema, tuple):
        fitting = [option for option in schema if _has_shape(value, option)]
        check(value, fitting[0] if fitting else schema[-1], where)
    elif isinstance(schema, list):
        check(value, list, where)
        for i, item in enumerate(value):
            check(item, schema[0], f"{where}[{i}]")
    elif isinstance(schema, dict):
        _check_entries(value, schema, where)
    elif schema is LABEL:
        check(value, str | int | float | bool | tuple | None, where)
        if isinstance(value, tuple):
            check(list(value), [LABEL], where)
    elif not _has_shape(value, schema):
        wanted = " or ".join(kind.__name__ for kind in get_args(schema) or [schema])
        raise damaged(where, f"must be of type {wanted}, not {type(value).__name__}")


def _check_entries(value: Any, schema: dict[str, Any], where: str) -> None:
    check(value, dict, where)
    if value.keys() != schema.keys():
        key = min(value.keys() ^ schema.keys())
        fault = "lacks the key" if key in schema else "has the unknown key"
        raise damaged(where, f"{fault} {key!r:.80}")
    for key, part in schema.items():
        check(value[key], part, f"{where}.{key}")


def _has_shape(value: Any, schema: Any) -> bool:
    """Whether the value is right at its top level. True is not a number here."""
    if isinstance(schema, list):
        return isinstance(value, list)
    if isinstance(schema, dict):
        return isinstance(value, dict) and value.keys() == schema.keys()
    if isinstance(value, bool):
        return bool in (get_args(schema) or [schema])
    return isinstance(value, schema)
