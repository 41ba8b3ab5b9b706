"""Sample paths of the survival processes p_i(t) = exp(-M_i(t) - sum_f h_fi J_f(t))."""

import numpy as np

from .._input.limits import require_memory
from .._types import Floats
from ..jumps import JumpLaw, Subordinator, _GammaSized
from .jump_base import Jump, checked_sizes, scaled
from .structure import Structure


def poisson(mean: Floats, rng: np.random.Generator) -> Floats:
    """Poisson counts as floats. Past 1e15 the normal law differs by less than rounding."""
    counts = rng.poisson(np.minimum(mean, 1e15)).astype(np.float64)
    huge = mean > 1e15
    counts[huge] = np.rint(mean[huge] + np.sqrt(mean[huge]) * rng.standard_normal(huge.sum()))
    return counts


def increments(jump: Jump, spans: Floats, rng: np.random.Generator) -> Floats:
    """The growth of the jump process over each of a flat array of spans of its own clock."""
    atoms = jump._atoms()
    if atoms is not None:
        parts = (scaled(size, poisson(weight * spans, rng)) for size, weight in zip(*atoms))
        return sum(parts, np.zeros(spans.size))
    if isinstance(jump, Subordinator):
        return checked_sizes(jump.increment(spans, rng), spans.size, jump)
    counts = poisson(spans, rng)
    if isinstance(jump, _GammaSized):
        return rng.gamma(jump._shape * counts, jump._scale)
    assert isinstance(jump, JumpLaw)
    require_memory(3 * counts.sum(), f"drawing every jump of {type(jump).__name__}")
    total = int(counts.sum())
    owners = np.repeat(np.arange(spans.size), counts.astype(np.intp))
    sizes = checked_sizes(jump.sample(total, rng), total, jump)
    return np.bincount(owners, sizes, spans.size).astype(np.float64)


def hazard_paths(structure: Structure, t: Floats, n: int, rng: np.random.Generator) -> Floats:
    """-log p_i at the increasing times t: paths by times by names."""
    own = structure.own.value(np.tile(t, (structure.dim, 1))).T
    hazards = np.tile(own, (n, 1, 1))
    for factor in structure.factors:
        spans = np.tile(np.diff(factor.clock.value(t), prepend=0.0), n)
        level = increments(factor.jump, spans, rng).reshape(n, t.size).cumsum(axis=1)
        hazards[:, :, factor.members] += level[:, :, None] * factor.loadings
    return hazards
