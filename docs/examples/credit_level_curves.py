"""Redraw figure 3 of Hofert and Vrins: the shocks that give each first-to-default spread.

Usage: python credit_level_curves.py [OUTPUT_FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from sibuya_ext import SibuyaCopula, credit
from sibuya_ext.errors import InputError

HAZARD = float(np.mean([0.05, 0.133, 0.133, 0.142, 0.145]))
SPREADS = [0.10, 0.125, 0.15, 0.20, 0.25, 0.30]
LARGEST_JUMP, LARGEST_LAM = 6.0, 1.0


def basket(lam: float, jump: float) -> credit.Basket:
    return credit.Basket(SibuyaCopula(dim=5, mu=0.05, lam=lam, jump=jump), HAZARD, recovery=0.4)


def level_curve(spread: float) -> tuple[np.ndarray, list[float]]:
    """From the top of the picture to its right edge."""
    first = basket(LARGEST_LAM, 1.0).implied_jump(spread, maturity=5, frequency=None)
    jumps = first + (LARGEST_JUMP - first) * np.linspace(0, 1, 50) ** 3
    return jumps, [basket(1.0, jump).implied_lam(spread, 5, frequency=None) for jump in jumps]


def main(folder: Path) -> None:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    ax = figure.subplots()
    for spread in SPREADS:
        ax.plot(*level_curve(spread), label=f"{spread:g}")
    independent = basket(0.0, 1.0).first_to_default(5, frequency=None).spread
    ax.plot([0, 0, LARGEST_JUMP], [LARGEST_LAM, 0, 0], "k:", label=f"{independent:.4g}")
    ax.set(xlabel="jump $H$", ylabel=r"shock rate $\lambda$", title="First-to-default, five names")
    figure.legend(title="fair spread", loc="outside right upper")
    figure.savefig(folder / "credit_level_curves.png", dpi=100)
    try:
        basket(1.0, np.inf).implied_lam(0.05, 5, frequency=None)
    except InputError as error:
        print(error)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
