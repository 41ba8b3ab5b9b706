"""How often the 95% intervals of ``uncertainty`` hold the true parameter."""

import argparse

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from sibuya_ext import SibuyaCopula

CASES = [([0.4, 0.8], np.inf), ([0.5, 0.5], np.inf), ([0.5, 0.7, 0.9], 1.0)]


def covered(truth: SibuyaCopula, n: int, reps: int, seed: int) -> pd.Series:
    table = SibuyaCopula(truth.dim).fit(truth.random(n, seed)).uncertainty(reps=reps, seed=seed)
    values = np.r_[truth.theta, truth.params.share, truth.params.jump]
    inside = (table["lower"] <= values) & (values <= table["upper"])
    return inside if truth.dim > 2 else inside[:2]  # two names identify theta alone


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--reps", type=int, default=100)
    parser.add_argument("--rows", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    for share, jump in CASES:
        truth = SibuyaCopula(len(share))
        truth.params = (share, jump)
        jobs = (delayed(covered)(truth, options.rows, options.reps, s) for s in range(options.runs))
        rates = pd.DataFrame(Parallel(options.jobs)(jobs)).mean()
        print(
            truth, *(f"  {name}: {rate:.1%}" for name, rate in rates.items()), sep="\n", flush=True
        )


if __name__ == "__main__":
    main()
