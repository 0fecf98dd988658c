"""Random number streams."""

import numpy as np


def random_stream(seed: int, *key: int) -> np.random.Generator:
    """An independent stream for each seed and key."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))
