"""Calibrate three shocks to five-year iTraxx Europe tranches, on two dates.

The quotes are from Creditex, as printed in John Hull's Options, Futures, and Other Derivatives.
Three shocks have six parameters, and there are five quotes.

Usage: python credit_itraxx.py [OUTPUT_FOLDER]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from sibuya_ext import credit
from sibuya_ext.errors import DataWarning

TRANCHES = [(0.03, 0.06), (0.06, 0.09), (0.09, 0.12), (0.12, 0.22)]
# The 0-3% upfront, with 500 bp running; then the other tranches and the index, in basis points.
MARKET = {
    "2007-01-31": (0.1034, [41.59, 11.95, 5.60, 2.00], 23),
    "2008-01-31": (0.3098, [316.9, 212.4, 140.0, 73.6], 77),
}


def calibrate(upfront: float, spreads: list[float], index: float) -> credit.Calibration:
    quotes = [credit.TrancheQuote(0, 0.03, spread=0.05, upfront=upfront)]
    quotes += [credit.TrancheQuote(*ends, bp / 1e4) for ends, bp in zip(TRANCHES, spreads)]
    return credit.calibrate_tranches(
        quotes, names=125, index_spread=index / 1e4, recovery=0.4, rate=0.04, maturity=5, shocks=3
    )


def main(folder: Path) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    labels = [f"{100 * low:.0f}-{100 * high:.0f}%" for low, high in [(0, 0.03), *TRANCHES]]
    for date, quotes in MARKET.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # the misfit is printed below
            fit = calibrate(*quotes)
        print(f"{date}\n{fit}\n")
        left.plot(labels, 100 * fit.table["error"], "o", label=date)
        at_least = np.cumsum(fit.basket.default_count(5)[::-1])[::-1]
        right.semilogy(at_least, label=date)
    left.axhline(0, color="grey", linewidth=0.8, zorder=0)
    left.set(xlabel="tranche", ylabel="error, in % of the quote", title="Misfit")
    right.axvspan(0.22 / 0.6 * 125, 125, color="0.93", label="above the quoted tranches")
    right.set(xlabel="k", ylabel="chance of k or more defaults", title="Defaults in five years")
    right.set(xlim=(0, 125), ylim=(1e-5, 1.5))
    left.legend()
    right.legend()
    figure.savefig(folder / "credit_itraxx.png", dpi=100)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
