"""Seeded designs on which the likelihood often has a second optimum."""

import numpy as np

ONE_FACTOR = ["(1 | a)", "(x | a)", "(x || a)", "(x + z | a)"]
NESTED = ["(1 | a) + (1 | a:b)", "(x | a) + (1 | a:b)", "(x | a) + (x | a:b)"]
CROSSED = ["(1 | a) + (1 | b)", "(x | a) + (1 | b)", "(x | a) + (x | b)"]


def awkward_design(seed, random_parts):
    """A formula, its data, and whether to use REML.

    The groups are often few and of very unequal sizes. Variances range from zero to a hundred
    times the errors', tails may be heavy, and x may act differently within and between groups.
    """
    rng = np.random.default_rng(seed)
    random = rng.choice(random_parts)
    levels = rng.choice([3, 4, 6, 10, 15, 25, 50, 120])
    sizes = 1 + rng.poisson(rng.choice([2, 5, 12]) * rng.lognormal(0, rng.choice([0, 1.2]), levels))
    sizes[0] += 6
    a = np.arange(levels).repeat(sizes)
    b = rng.integers(rng.choice([2, 4] if random in NESTED else [3, 6, 12, 30]), size=len(a))
    tails = rng.choice([2, 50])

    def by_level(codes, sizes):
        return rng.choice(sizes) * rng.standard_t(tails, codes.max() + 1)[codes]

    between = by_level(a, [0, 1, 4])
    x, z = between + rng.normal(size=len(a)), rng.random(len(a))
    y = x + rng.choice([0, 0, 0.5, 3]) * between + rng.standard_t(tails, len(a))
    second = 4 * a + b if random in NESTED else b
    for codes in [a] if random in ONE_FACTOR else [a, second]:
        y += by_level(codes, [0, 0.3, 1, 10]) + x * by_level(codes, [0, 0.3, 1])
    data = {"y": y, "x": x, "z": z, "a": a, "b": b}
    return f"y ~ x + z + {random}", data, bool(rng.integers(2))
