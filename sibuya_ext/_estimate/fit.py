"""A copula's fit from start to end, and its bootstrap."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._input.alerts import warn
from .._input.limits import MAX_FIT_DIM, MAX_FIT_ROWS, MAX_GENERAL_FIT_DIM, require_at_most
from .._input.seeds import chunk_generator
from .._input.tables import Table, listing
from .._jobs import run_jobs
from .._model.default_model import DefaultModel
from .._model.parameters import Layout, ShareLayout
from .._types import Floats
from ..errors import AccuracyWarning, DataWarning, InputError, UndefinedError
from .counts import PairCounts
from .general import fit_general
from .moments import MomentLoss
from .optimise import Outcome, Settings
from .sample import Sample
from .shares import fit_shares


class Problem(NamedTuple):
    """All that is needed to fit again to resampled rows."""

    layout: Layout
    sample: Sample
    settings: Settings

    def solve(self, counts: PairCounts, start: DefaultModel | None) -> tuple[DefaultModel, Outcome]:
        layout, sample, settings = self
        pairs: PairCounts | MomentLoss = counts
        if sample.ranks is not None:
            pairs = MomentLoss(sample.ranks, counts.names, counts.rows, settings.method)
        if isinstance(layout, ShareLayout):
            return fit_shares(layout, sample, counts, pairs, start, settings)
        return fit_general(layout, sample, pairs, start, settings)


def check_fittable(layout: Layout) -> None:
    if isinstance(layout, ShareLayout):
        require_at_most(layout.dim, MAX_FIT_DIM, "the dimension of a fit")
        return
    require_at_most(layout.dim, MAX_GENERAL_FIT_DIM, "the dimension of a fit off the main path")
    if layout.template.triggers is not None:
        raise UndefinedError(
            "a model with dependent triggers cannot be fitted: its pairs have no closed form to "
            "compare with the counts. Fit it without triggers, or set its parameters"
        )


def fit(
    layout: Layout, table: Table, start: DefaultModel | None, settings: Settings
) -> tuple[DefaultModel, Outcome, Problem]:
    require_at_most(len(table.values), MAX_FIT_ROWS, "the number of rows in a fit")
    problem = Problem(layout, Sample.of(table.values, settings.method != "ml"), settings)
    counts = PairCounts(problem.sample)
    _check_data(table, problem.sample, counts)
    model, outcome = problem.solve(counts, start)
    if not outcome.converged:
        warn(
            f"the fit has not converged: optim_options stopped it ({outcome.message})",
            AccuracyWarning,
        )
    return model, outcome, problem


def _check_data(table: Table, sample: Sample, counts: PairCounts) -> None:
    alone = np.setdiff1d(np.arange(sample.dim), counts.names[counts.rows >= 2])
    if alone.size:
        raise InputError(f"{table.label(alone[0])} has too few rows observed with any other column")
    negative = counts.clearly_negative()
    if negative.size:
        pairs = listing((f"{table.label(i)} and {table.label(j)}" for i, j in negative), 4)
        warn(
            f"negative dependence between {pairs}. This family has none, so the fit goes to its "
            "boundary, independence, as far as the other pairs allow; consider flipping a sign",
            DataWarning,
        )
    for i, ranks in enumerate(() if sample.ranks is None else sample.ranks):
        sizes = np.bincount(ranks[ranks >= 0]).astype(np.float64)
        if sizes @ (sizes - 1) > 0.05 * sizes.sum() ** 2:
            warn(
                f"{table.label(i)} has many ties, which bias tau and rho but not method='ml'",
                DataWarning,
            )
            break


def estimates(layout: Layout, model: DefaultModel, names: Sequence[Hashable]) -> pd.DataFrame:
    """What a fit reports, with a flag on each value that lies on a bound."""
    if not isinstance(layout, ShareLayout):
        values = layout.vector(model)
        edge = (values <= 1e-4) | (values >= np.minimum(layout.upper * (1 - 1e-6), 1e4))
        edge |= np.array([label.startswith("jump") for label in layout.labels(names)]) & (
            values > 15
        )
        return pd.DataFrame({"estimate": values, "boundary": edge}, index=layout.labels(names))
    assert model._shares is not None
    share, _, jump = model._shares
    tags = [""] if layout.alike else [f"[{name}]" for name in names]
    share = share[: len(tags)]
    labels, values = [f"theta{tag}" for tag in tags], share * -np.expm1(-jump)
    upper = np.ones(len(tags))
    if not layout.fatal:
        labels += [f"share{tag}" for tag in tags] + ["jump"]
        values, upper = (
            np.concatenate([values, share, [jump]]),
            np.append(np.tile(upper, 2), np.inf),
        )
    edge = (values <= 1e-6) | (values >= upper * (1 - 1e-6))
    return pd.DataFrame({"estimate": values, "boundary": edge}, index=labels)


def _replicate(problem: Problem, model: DefaultModel, key: bytes, numbers: range) -> list[Floats]:
    results = []
    for number in numbers:
        again = problem._replace(sample=problem.sample.resample(chunk_generator(key, number)))
        fitted, _ = again.solve(PairCounts(again.sample), model)
        results.append(estimates(problem.layout, fitted, range(model.dim))["estimate"].to_numpy())
    return results


def bootstrap(
    problem: Problem, model: DefaultModel, level: float, reps: int, key: bytes, n_jobs: int | None
) -> dict[str, Floats]:
    """Standard errors and percentile intervals from resampled rows.

    Every replicate takes its own observed fractions as u, and so feels the error of ranking.
    """
    batches = [range(first, min(first + 10, reps)) for first in range(0, reps, 10)]
    draws = np.vstack(
        run_jobs(partial(_replicate, problem, model, key), batches, n_jobs, "bootstrap")
    )
    finite = np.isfinite(draws).all(axis=0)
    stderr = np.where(finite, np.where(finite, draws, 0.0).std(axis=0, ddof=1), np.inf)
    lower = np.quantile(draws, (1 - level) / 2, axis=0, method="lower")
    upper = np.quantile(draws, (1 + level) / 2, axis=0, method="higher")
    return {"stderr": stderr, "lower": lower, "upper": upper}
