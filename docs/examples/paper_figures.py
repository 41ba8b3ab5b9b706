"""Redraw figures 1 and 2 of Hofert and Vrins, "Sibuya copulas": paper_figures.py [FOLDER]."""

import sys
from pathlib import Path

from matplotlib.figure import Figure

from sibuya_ext import SibuyaCopula, plot
from sibuya_ext.rates import Linear


def draw(first_intercept: float) -> Figure:
    """The two figures differ only in the first name's own rate at time 0."""
    copula = SibuyaCopula(
        mu=[Linear(slope=1, intercept=first_intercept), Linear(slope=100, intercept=0)],
        lam=Linear(slope=0.1, intercept=4),
        jump=10,
    )
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    plot.surface(copula, ax=figure.add_subplot(1, 2, 1, projection="3d"))
    plot.scatter(copula, n=1000, seed=1, ax=figure.add_subplot(1, 2, 2))
    lower, upper = (float(values[0]) for values in copula.lambda_)
    figure.suptitle(f"Tail dependence: lower {lower:.2f}, upper {upper:.2f}")
    return figure


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
    folder.mkdir(parents=True, exist_ok=True)
    draw(first_intercept=5).savefig(folder / "figure1.png", dpi=90)
    draw(first_intercept=0).savefig(folder / "figure2.png", dpi=90)
