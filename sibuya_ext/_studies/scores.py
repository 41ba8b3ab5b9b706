"""The quadrant log score of held-out rows, and plain summaries of dependence."""

from typing import Any

import numpy as np

from .._core._counts import cell_counts
from .._estimate.moments import kendall
from .._estimate.sample import FINE
from .._types import Floats, Indices
from .candidates import draw
from .grid import Grid, quadrant_counts, some_pairs
from .ranks import Ranks, Ties, places_of

MOST_SCORED_PAIRS = 10_000
MOST_TAU_PAIRS = 500
CHUNK_ROWS = 25_000
TAIL = 0.05


def _simulated_log_chances(
    copula: Any, grid: Grid, pairs: Indices, rng: np.random.Generator
) -> Floats:
    """From 50 draws for each row of data, within 100,000 to 5 million."""
    chunks = int(np.clip(50 * grid.bins.shape[1] // CHUNK_ROWS, 4, 200))
    cells = np.zeros((len(pairs), FINE, FINE), np.int64)
    for _ in range(chunks):
        cells += cell_counts(grid.cut(draw(copula, CHUNK_ROWS, rng)), pairs, FINE)
    return np.log((quadrant_counts(cells) + 0.5) / (chunks * CHUNK_ROWS + 2))


def held_out_scores(copula: Any, grid: Grid, rows: Indices, rng: np.random.Generator) -> Floats:
    pairs = some_pairs(grid.dim, MOST_SCORED_PAIRS)
    return grid.row_scores(_simulated_log_chances(copula, grid, pairs, rng), pairs, rows)


class Observed:
    """Kendall's tau and the joint tails of the data, to set a model's beside."""

    def __init__(self, places: Ranks, ties: Ties) -> None:
        self._ties, self._pairs = ties, some_pairs(len(places), MOST_TAU_PAIRS)
        self._lower_ends = (ties.fractions <= TAIL).sum(axis=1, keepdims=True)
        self._upper_starts = (ties.fractions < 1 - TAIL).sum(axis=1, keepdims=True)
        self._tau = kendall(ties.imposed_on(places), self._pairs)
        self.tails = self._tails(places)

    def _tails(self, places: Ranks) -> dict[str, float]:
        """How often both columns of a pair lie in a tail, averaged over all pairs."""
        dim, size = places.shape
        inside = {
            "upper_tail": places >= self._upper_starts * size / self._ties.rows,
            "lower_tail": places < self._lower_ends * size / self._ties.rows,
        }
        counts = {side: flags.sum(axis=0) for side, flags in inside.items()}
        return {side: float((k * (k - 1)).mean()) / (dim * (dim - 1)) for side, k in counts.items()}

    def beside(self, copula: Any, rng: np.random.Generator) -> dict[str, float]:
        """The same summaries of a large sample from the model, given the data's ties."""
        size = int(np.clip(600_000 // len(self._pairs), 20_000, 200_000))
        places = places_of(draw(copula, size, rng))
        tau = kendall(self._ties.imposed_on(places), self._pairs)
        return {"tau_error": float(np.abs(tau - self._tau).mean()), **self._tails(places)}
