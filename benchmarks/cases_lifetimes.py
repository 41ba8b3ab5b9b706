"""The likelihood of lifetimes and its fit, against a plain sort of the same times."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sibuya_ext import DefaultModel, Shock

Call = Callable[[], object]


def cases() -> list[tuple[str, Call, str, Call]]:
    found: list[tuple[str, Call, str, Call]] = []
    for dim, rows in [(2, 200_000), (125, 4_000)]:
        model = DefaultModel(np.linspace(0.1, 0.5, dim), [Shock(0.8, 1.0)])
        times = model.sample(rows, seed=0)
        yardstick = "numpy.argsort of all times", partial(np.argsort, times, axis=None)
        size = f"d = {dim}, n = {rows:,}"
        found.append((f"lifetimes log_lik, {size}", partial(model.log_lik, times), *yardstick))
        found.append((f"lifetimes fit, {size}", partial(DefaultModel.fit, times), *yardstick))
    return found
