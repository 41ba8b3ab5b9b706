"""Slow, literal versions of the model to test against. They share no code with the package."""

import math

import mpmath
import numpy as np
from scipy import stats

from sibuya_ext import SibuyaCopula

FALSE_ALARM = 1e-6
"""The chance that one statistical check fails for a fresh seed. There are some thousands."""

Z = stats.norm.isf(FALSE_ALARM / 2)


def from_shares(share, jump, family=SibuyaCopula):
    copula = family(dim=len(share))
    copula.params = (share, jump)
    return copula


def assert_frequency(hits, probability):
    """An exact binomial test on each column of ``hits``, or on a flat array."""
    hits = np.asarray(hits)
    count, n, p = hits.sum(axis=0), len(hits), np.clip(probability, 0, 1)
    tail = np.minimum(stats.binom.cdf(count, n, p), stats.binom.sf(count - 1, n, p))
    assert np.all(tail > FALSE_ALARM / 2), f"observed {count / n}, expected {probability}"


def assert_same_frequency(first, second):
    p, q = np.mean(first, axis=0), np.mean(second, axis=0)
    pooled = (p * len(first) + q * len(second)) / (len(first) + len(second))
    error = np.sqrt(pooled * (1 - pooled) * (1 / len(first) + 1 / len(second)))
    assert np.all(np.abs(p - q) <= Z * error), f"{p} against {q}"


def below(sample, points):
    """Rows by points: whether the row lies at or below the point."""
    return np.column_stack([(np.asarray(sample) <= point).all(axis=1) for point in points])


def paper_times(mu, lam, jump, n, seed):
    """Default times by the paper's algorithm, for constant rates: every shock, one at a time."""
    rng = np.random.default_rng(seed)
    times = np.empty((n, len(mu)))
    for row in times:
        triggers = rng.random(len(mu)).tolist()
        living, now, level = set(range(len(mu))), 0.0, 0.0
        while living:
            now += rng.exponential() / lam
            for i in [i for i in living if triggers[i] >= math.exp(-(mu[i] * now + level + jump))]:
                if triggers[i] <= math.exp(-(mu[i] * now + level)):
                    row[i] = now
                else:
                    row[i] = (-math.log(triggers[i]) - level) / mu[i]
                living.remove(i)
            level += jump
    return times


def paper_draws(mu, lam, jump, n, seed):
    hazards = np.asarray(mu) + lam * (1 - math.exp(-jump))
    return np.exp(-paper_times(mu, lam, jump, n, seed) * hazards)


def paper_log_cdf(u, mu, lam, jump):
    """The paper's product of jointure functions, with digits enough for its cancellation."""
    with mpmath.workdps(max(mpmath.mp.dps, 90)):
        q = mpmath.exp(-mpmath.mpf(jump))
        logs = [mpmath.log(mpmath.mpf(value)) for value in u]
        times = sorted(-x / (mpmath.mpf(rate) + lam * (1 - q)) for x, rate in zip(logs, mu))
        total = mpmath.fsum(logs)
        for k, (earlier, time) in enumerate(zip([0, *times], times)):
            at_risk = len(times) - k
            total -= lam * (time - earlier) * (1 - q**at_risk - at_risk * (1 - q))
        return total


def alive_by_definition(own, shocks, grid, n, seed):
    """Paths by times by names: whether the simulated hazard is still short of the trigger.

    ``own`` lists integrated rates. A shock is (integrated rate, increment sampler, loadings).
    """
    rng = np.random.default_rng(seed)
    hazards = np.array([[rate(t) for rate in own] for t in grid]) + np.zeros((n, 1, 1))
    for clock, increment, loadings in shocks:
        spans = np.diff([0.0, *(clock(t) for t in grid)])
        level = np.cumsum([increment(span, n, rng) for span in spans], axis=0).T
        for i, loading in enumerate(loadings):
            if loading > 0:
                hazards[:, :, i] += loading * level
    return hazards < rng.exponential(size=(n, 1, len(own)))


def compound(draw):
    """The increment sampler that adds up a Poisson number of jumps, one by one."""

    def increment(span, n, rng):
        owners = np.repeat(np.arange(n), rng.poisson(span, n))
        return np.bincount(owners, draw(owners.size, rng), n)

    return increment
