"""Repeat a random computation, with a result that does not depend on how the work is split."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skrecip._runtime import (
    limit_blas_threads,
    make_generator,
    map_tasks,
    split_into_batches,
    track_progress,
)

type Draw = Callable[[np.random.Generator], Any]


def run_replicates(
    draw: Draw, n_draws: int, seed: int, n_jobs: int | None, title: str, verbose: bool
) -> NDArray[Any]:
    """Return ``draw(rng)`` for each draw's own generator. A cluster gets `draw` once per worker."""
    batches = split_into_batches(range(n_draws), n_jobs)
    with limit_blas_threads(n_jobs):
        results = chain.from_iterable(map_tasks(_run_batch, (draw, seed), batches, n_jobs=n_jobs))
        return np.array(list(track_progress(results, n_draws, title, shown=verbose)))


def _run_batch(shared: tuple[Draw, int], indices: Sequence[int]) -> list[Any]:
    draw, seed = shared
    return [draw(make_generator(seed, 1, index)) for index in indices]
