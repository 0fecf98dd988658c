"""Data sets for the tests, with their design matrices written out by hand."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import simstudy

DATA = Path(__file__).parents[1] / "data"


def load(name):
    return simstudy.load_cd4() if name == "cd4.csv" else pd.read_csv(DATA / name)


def clustered(seed, n=15, sizes=(1, 8), sd=(0.8, 0.8, 0.8)):
    """Unbalanced clusters in shuffled rows, with a nested factor and a crossed one."""
    rng = np.random.default_rng(seed)
    group = rng.permutation(np.repeat(np.arange(n), rng.integers(sizes[0], sizes[1] + 1, n)))
    rows = len(group)
    data = pd.DataFrame({"id": group, "x1": rng.random(rows), "x2": rng.normal(size=rows)})
    data["part"], data["item"] = rng.integers(0, 3, rows), rng.integers(0, 6, rows)
    b = rng.normal(size=(n, 3))[group] * sd
    data["y"] = (
        1 + data.x1 - data.x2 + b[:, 0] + b[:, 1] * data.x1 + b[:, 2] * data.x2
    ) + rng.normal(size=rows)
    return data


def crossed(subjects, items):
    rng = np.random.default_rng(1)
    subject, item = np.divmod(np.arange(subjects * items), items)
    x = rng.random(len(item))
    effects = rng.normal(size=subjects)[subject] + rng.normal(size=items)[item]
    return {"s": subject, "i": item, "x": x, "y": x + effects + rng.normal(size=len(x))}


@dataclass
class Case:
    """`terms` lists (columns, grouping columns), in the order of the fitted D."""

    random: str
    terms: list
    data: pd.DataFrame
    block: str | None = "id"

    @property
    def formula(self):
        return f"y ~ x1 + x2 + {self.random}"

    @property
    def X(self):
        return self.columns(["1", "x1", "x2"])

    @property
    def blocks(self):
        return self.data[self.block].to_numpy() if self.block else np.zeros(len(self.data))

    @property
    def large(self):
        """Whether its blocks are sparse ones."""
        return self.block != "id"

    def columns(self, names):
        return self.data.assign(**{"1": 1.0})[names].to_numpy()

    def same_level(self, grouping):
        codes = self.data.groupby(grouping).ngroup().to_numpy()
        return codes[:, None] == codes

    def ZDZ(self, Ds):
        return sum(
            self.columns(names) @ D @ self.columns(names).T * self.same_level(grouping)
            for (names, grouping), D in zip(self.terms, Ds, strict=True)
        )


def _with_effects(data, column, seed):
    codes = data.groupby(column).ngroup()
    return data.assign(y=data.y + np.random.default_rng(seed).normal(size=len(data))[codes])


CASES = {
    "k=1": Case("(1 | id)", [(["1"], ["id"])], clustered(1)),
    "k=1, no variance": Case("(1 | id)", [(["1"], ["id"])], clustered(11, sd=(0, 0, 0))),
    "k=2": Case("(x1 | id)", [(["1", "x1"], ["id"])], clustered(3, sd=(1, 3, 0))),
    "k=2, no slope": Case("(x1 | id)", [(["1", "x1"], ["id"])], clustered(2, sd=(1, 0, 0))),
    "k=3": Case("(x1 + x2 | id)", [(["1", "x1", "x2"], ["id"])], clustered(5, sizes=(2, 10))),
    "uncorrelated": Case("(x2 || id)", [(["1"], ["id"]), (["x2"], ["id"])], clustered(6)),
    "nested": Case(
        "(1 | id/part)",
        [(["1"], ["part", "id"]), (["1"], ["id"])],
        _with_effects(clustered(7, n=9, sizes=(3, 12)), ["id", "part"], 7),
    ),
    "nested, large": Case(
        "(x1 | id) + (1 | id:part) + (1 | site)",
        [(["1", "x1"], ["id"]), (["1"], ["id", "part"]), (["1"], ["site"])],
        _with_effects(clustered(10, n=14, sizes=(3, 9)), ["id", "part"], 10).pipe(
            lambda data: _with_effects(data.assign(site=data.id % 3), ["site"], 3)
        ),
        block="site",
    ),
    "crossed": Case(
        "(x2 | id) + (1 | item)",
        [(["1", "x2"], ["id"]), (["1"], ["item"])],
        _with_effects(clustered(8, n=10, sizes=(5, 9)), ["item"], 8),
        block=None,
    ),
    "crossed, large": Case(
        "(x2 | id) + (1 | item)",
        [(["1", "x2"], ["id"]), (["1"], ["item"])],
        _with_effects(clustered(9, n=20, sizes=(4, 6)), ["item"], 9),
        block=None,
    ),
}
