"""How often `gof` rejects at 5%: under the null, with and without ties, and against Gumbel.

Run ``python benchmarks/gof_size.py``. Few replicates suffice for the level, which is right
whenever ``(reps + 1) / 20`` is a whole number; more replicates add power.
"""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np
from copulae import GaussianCopula, GumbelCopula
from joblib import Parallel, delayed

from sibuya_ext import MarshallOlkinCopula, SibuyaCopula, gof

TIES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "none": lambda u: u,
    "10 values a column": lambda u: np.ceil(10 * u),
    "40% zeros": lambda u: np.maximum(u - 0.4, 0.0),
}


def settings() -> list[tuple[Any, type, str, float]]:
    """The truth, the family under test, the ties, and a share of the data sets."""
    sibuya, gumbel = MarshallOlkinCopula((0.4, 0.8)), GumbelCopula(1.6, dim=2)
    gaussian = GaussianCopula(dim=3)
    gaussian.params = np.array([0.6, 0.3, 0.5])
    return [
        *((sibuya, SibuyaCopula, ties, 1.0) for ties in TIES),
        (gumbel, GumbelCopula, "none", 1.0),
        (gumbel, GumbelCopula, "10 values a column", 1.0),
        (gaussian, GaussianCopula, "10 values a column", 0.5),
        (gumbel, SibuyaCopula, "none", 0.25),
        (gumbel, SibuyaCopula, "10 values a column", 0.25),
        (sibuya, GumbelCopula, "none", 0.25),
    ]


def rejects(truth: Any, family: type, ties: str, rows: int, reps: int, seed: int) -> bool:
    return gof(family, TIES[ties](truth.random(rows, seed)), reps, seed=seed + 1).pvalue <= 0.05


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=300, help="data sets for each null setting")
    parser.add_argument("--rows", type=int, default=300)
    parser.add_argument("--reps", type=int, default=19)
    parser.add_argument("--jobs", type=int, default=None)
    options = parser.parse_args()

    print("| data from | d | family tested | ties | data sets | rejected |")
    print("|---|---|---|---|---|---|")
    for number, (truth, family, ties, share) in enumerate(settings()):
        sets = max(round(share * options.sets), 1)
        verdicts = Parallel(options.jobs)(
            delayed(rejects)(
                truth, family, ties, options.rows, options.reps, 10**6 * number + 2 * i
            )
            for i in range(sets)
        )
        source = "Sibuya" if isinstance(truth, SibuyaCopula) else truth.name
        cells = [source, truth.dim, family().name, ties, sets, f"{np.mean(verdicts):.1%}"]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main()
