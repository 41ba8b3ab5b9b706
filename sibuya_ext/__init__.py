"""Sibuya copulas (Hofert and Vrins) for the copulae ecosystem."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

from . import _core  # noqa: F401  (first, so that an unbuilt folder says what is wrong)

# isort: split
from . import errors, jumps, rates
from ._config import set_num_threads, show_config
from ._families.conditional import Conditional
from ._families.hierarchical import HierarchicalSibuyaCopula
from ._families.sibuya import LevyFrailtyCopula, MarshallOlkinCopula, SibuyaCopula
from ._families.survival import SurvivalSibuyaCopula
from ._model.default_model import DefaultModel
from ._model.parameters import ModelParams, SibuyaParams
from ._model.shock import Shock
from ._version import __version__

if _TYPE_CHECKING:
    from . import credit, plot
    from ._saving import load, save
    from ._studies import Comparison, GofResult, compare, gof
    from ._triggers import FrechetTriggers

__all__ = [
    "Comparison",
    "Conditional",
    "DefaultModel",
    "FrechetTriggers",
    "GofResult",
    "HierarchicalSibuyaCopula",
    "LevyFrailtyCopula",
    "MarshallOlkinCopula",
    "ModelParams",
    "Shock",
    "SibuyaCopula",
    "SibuyaParams",
    "SurvivalSibuyaCopula",
    "__version__",
    "compare",
    "credit",
    "errors",
    "gof",
    "jumps",
    "load",
    "plot",
    "rates",
    "save",
    "set_num_threads",
    "show_config",
]

# Loaded on first use, to keep the import quick: the public name, and the module that holds it.
_LAZY = {
    "Comparison": "._studies",
    "FrechetTriggers": "._triggers",
    "GofResult": "._studies",
    "compare": "._studies",
    "credit": ".credit",
    "gof": "._studies",
    "load": "._saving",
    "plot": ".plot",
    "save": "._saving",
}


def __getattr__(name: str) -> _Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = _import_module(_LAZY[name], __name__)
    return module if _LAZY[name] == f".{name}" else getattr(module, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY})
