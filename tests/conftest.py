import os
import sys
from importlib import import_module

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import sibuya_ext
from sibuya_ext import _core

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(params=_core.instruction_sets())
def kernels(request, monkeypatch):
    """Run the test on every instruction set of this CPU. Build models inside the test."""
    chosen, default = import_module(f"sibuya_ext._core._{request.param}"), _core.kernels
    for name, module in list(sys.modules.items()):
        if name.startswith("sibuya_ext") and vars(module).get("kernels") is default:
            monkeypatch.setattr(module, "kernels", chosen)
    return chosen


@pytest.fixture(autouse=True)
def _repeatable():
    np.random.seed(20100812)
    yield
    sibuya_ext.set_num_threads(None)
