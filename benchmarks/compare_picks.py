"""How often `compare`, with its default families, picks the family that made the data.

Run ``python benchmarks/compare_picks.py``. The smooth data comes from copulae's own samplers.
"""

import argparse
from collections import Counter
from typing import Any

import numpy as np
from copulae import ClaytonCopula, GaussianCopula, GumbelCopula

from sibuya_ext import SibuyaCopula, compare


def truths() -> list[Any]:
    gaussian = GaussianCopula(dim=4)
    gaussian.params = np.array([0.7, 0.5, 0.3, 0.6, 0.4, 0.5])
    return [
        SibuyaCopula(mu=[0.1, 0.3, 0.5, 1.0], lam=1.0, jump=1.5),
        GumbelCopula(1.7, dim=4),
        ClaytonCopula(1.4, dim=4),
        gaussian,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10, help="data sets for each family")
    parser.add_argument("--rows", type=int, default=2000)
    parser.add_argument("--jobs", type=int, default=None)
    options = parser.parse_args()

    print("| data from | picks | Sibuya's gap to the best, in standard errors (median) |")
    print("|---|---|---|")
    for truth in truths():
        picks: Counter[str] = Counter()
        gaps = []
        for run in range(options.runs):
            table = compare(truth.random(options.rows, run), seed=run, n_jobs=options.jobs).table
            picks[table.index[0]] += 1
            gap, error = table.loc["Sibuya", ["gap", "gap_se"]]
            gaps.append(gap / error if gap else 0.0)
        listed = ", ".join(f"{name} {count}" for name, count in picks.most_common())
        print(f"| {truth.name} | {listed} of {options.runs} | {np.median(gaps):.1f} |", flush=True)


if __name__ == "__main__":
    main()
