"""Seeds. Every task gets its own stream, so no result depends on how work is split."""

from numbers import Integral

import numpy as np

type RandomStateLike = int | np.random.RandomState | np.random.Generator | None


def derive_root_seed(random_state: RandomStateLike) -> int:
    """Return an integer seed from a scikit-learn `random_state`, or from a Generator."""
    if isinstance(random_state, Integral) and random_state >= 0:
        return int(random_state)
    if random_state is None:
        return int.from_bytes(np.random.bytes(16))  # noqa: NPY002 (None is the global state)
    if isinstance(random_state, np.random.RandomState | np.random.Generator):
        return int.from_bytes(random_state.bytes(16))
    raise ValueError(
        "random_state must be None, a non-negative integer, a RandomState or a Generator; "
        f"got {random_state!r}."
    )


def make_generator(seed: int, *key: int) -> np.random.Generator:
    """Return the independent generator for `key` under the root `seed`."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
