"""Folds and replicates, through joblib, with a progress bar on terminals."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from .errors import InputError

Result = TypeVar("Result")


def run_jobs(
    function: Callable[[Any], Result], items: Sequence[Any], n_jobs: int | None, label: str
) -> list[Result]:
    """``function`` of each item, in order. Each item must carry its own seed."""
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise InputError(f"n_jobs must be None or an integer other than 0, got {n_jobs!r}")
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend
    from tqdm import tqdm

    streams = get_active_backend()[0].supports_return_generator
    parallel = Parallel(n_jobs, return_as="generator" if streams else "list")
    results = parallel(delayed(function)(item) for item in items)
    return list(tqdm(results, label, len(items), leave=False, disable=None, delay=1))
