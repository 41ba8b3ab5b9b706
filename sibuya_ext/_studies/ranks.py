"""The data's pattern of ties, which simulated samples are made to share."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._types import Floats

Ranks = NDArray[np.int32]


def places_of(values: Floats) -> Ranks:
    """Where each value stands in its sorted column, from 0. Both are columns by rows."""
    places = np.empty(values.shape, np.int32)
    steps = np.arange(values.shape[1], dtype=np.int32)
    for column, out in zip(values, places):
        out[np.argsort(column)] = steps
    return places


def at_places(by_place: np.ndarray, places: Ranks) -> np.ndarray:
    """Each row's entry of a table of columns by places."""
    return np.array([entries.take(column) for entries, column in zip(by_place, places)])


class Ties(NamedTuple):
    """For each column and place in it, the first and last place that hold the same value."""

    first: Ranks
    last: Ranks

    @classmethod
    def of(cls, values: Floats) -> "Ties":
        first, last = np.empty(values.shape, np.int32), np.empty(values.shape, np.int32)
        for i, column in enumerate(np.sort(values, axis=1)):
            first[i] = np.searchsorted(column, column, "left")
            last[i] = np.searchsorted(column, column, "right") - 1
        return cls(first, last)

    @property
    def rows(self) -> int:
        return self.first.shape[1]

    @property
    def fractions(self) -> Floats:
        """The pseudo-observation at each place, from average ranks."""
        return (0.5 * self.first + 0.5 * self.last + 1) / (self.rows + 1)

    def imposed_on(self, places: Ranks) -> Ranks:
        """Ranks of a sample of any size, tied over the same quantiles as the data."""
        size = places.shape[1]
        steps = np.arange(size, dtype=np.int64)
        matching = steps * self.rows // size
        first, last = self.first[:, matching].astype(np.int64), self.last[:, matching]
        ranks = np.where(first < last, -(-first * size // self.rows), steps)
        return at_places(ranks.astype(np.int32), places)
