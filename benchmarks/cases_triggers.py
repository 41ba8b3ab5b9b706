"""Dependent triggers, against the same model with independent ones and against copulae."""

from collections.abc import Callable
from functools import partial

import numpy as np
from copulae import ClaytonCopula, GaussianCopula

from sibuya_ext import FrechetTriggers, SibuyaCopula, jumps

Call = Callable[[], object]

MU = np.linspace(0.1, 1.0, 10)


def cases() -> list[tuple[str, Call, str, Call]]:
    found: list[tuple[str, Call, str, Call]] = []
    for label, lam, jump, triggers, rows in [
        ("Frechet, H = 1", 1.0, 1.0, FrechetTriggers(0.5), 20_000),
        ("Clayton, H = 1", 1.0, 1.0, ClaytonCopula(2, 10), 20_000),
        ("Clayton, H = 1e-6", 1e6, 1e-6, ClaytonCopula(2, 10), 5_000),
        ("Clayton, gamma process", 1.0, jumps.GammaProcess(1), ClaytonCopula(2, 10), 2_000),
        ("Clayton, stable process", 1.0, jumps.StableProcess(0.6), ClaytonCopula(2, 10), 500),
    ]:
        ours = SibuyaCopula(mu=MU, lam=lam, jump=jump, triggers=triggers)
        plain = SibuyaCopula(mu=MU, lam=lam, jump=jump)
        found.append(
            (
                f"random with triggers: {label}, d = 10",
                partial(ours.random, rows, 0),
                "independent triggers",
                partial(plain.random, rows, 0),
            )
        )
    gaussian = GaussianCopula(2)
    gaussian.params = 0.5
    points = np.random.default_rng(0).random((30, 2))
    for label, jump in [("fixed", 1.0), ("exponential", jumps.Exponential(1))]:
        ours = SibuyaCopula(mu=[0.1, 0.5], jump=jump, triggers=gaussian)
        found.append(
            (
                f"cdf with Gaussian triggers: {label} jumps, d = 2",
                partial(ours.cdf, points),
                "GaussianCopula.cdf",
                partial(gaussian.cdf, points),
            )
        )
    return found
