"""Put a design in the form that the kernels read, and its parameters back in the user's units.

X and each random term's columns are made orthogonal, with a mean square of 1. Every parameter then
has the units of the linear predictor, whatever the covariates' units and origins are.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from simstudy.algebra.columns import make_orthonormal, make_orthonormal_far, scale_term
from simstudy.algebra.layout import connected_blocks, covariance_pattern, starts_of
from simstudy.algebra.pattern import Pattern
from simstudy.algebra.small_matrices import invert_upper
from simstudy.formula.design import Design
from simstudy.glmm.families import Family
from simstudy.glmm.kernels.block import Arrays
from simstudy.glmm.kernels.densities import DENSITIES
from simstudy.lanes.number import Floats, Integers


class ScaledModel:
    """A point holds β, then θ, and then 1/√shape if the family has one. So an infinite shape lies
    at 0, as a variance of zero does. Methods that take `points` allow leading axes.
    """

    def __init__(self, design: Design, family: Family, nodes: int) -> None:
        self.family, count = family, len(design.response)
        block_of_row = connected_blocks(design.terms)
        self.rows, self.block_sizes = block_of_row.argsort(kind="stable"), np.bincount(block_of_row)
        X, self.X_factor, self.kept = _scale_fixed(design, self.rows)
        self.terms = [scale_term(design, term, self.rows, block_of_row) for term in design.terms]
        self.widths = tuple([term.width for term in self.terms])
        self.root_pattern = covariance_pattern(self.widths)
        self.beta = slice(len(self.kept))
        self.theta = slice(len(self.kept), len(self.kept) + self.root_pattern.item(-1) + 1)
        self.parameters = self.theta.stop + family.has_shape
        sizes = [math.sqrt(count / term.levels) for term in design.terms]  # of the unit columns
        self._to_own_columns = [
            size * invert_upper(term.factor) for term, size in zip(self.terms, sizes, strict=True)
        ]
        pattern = Pattern(self.terms, X[:, :0])
        self.places = pattern.places
        effects = pattern.Z_rows.columns.reshape(count, -1)
        of_block = sum([term.width * np.bincount(term.block_of_level) for term in self.terms])
        self.arrays = Arrays(
            DENSITIES[family.name, family.link.name],
            self.rows,
            starts_of(self.block_sizes),
            starts_of(np.asarray(of_block)),
            X,
            (design.offset + np.zeros(count))[self.rows],
            np.ones(count) if design.trials is None else design.trials[self.rows].astype(float),
            pattern.Z_rows.values.reshape(count, -1) * np.repeat(sizes, self.widths),
            effects.astype(np.uint32),
            pattern.find(effects[:, :, None], effects[:, None]).astype(np.uint32),
            self.root_pattern,
            *pattern.columns,
            *gauss_hermite(nodes, len(self.root_pattern)),
        )

    def with_nodes(self, nodes: int) -> Arrays:
        places, log_weights = gauss_hermite(nodes, len(self.root_pattern))
        return self.arrays._replace(nodes=places, log_weights=log_weights)

    def coefficients(self, points: Floats) -> Floats:
        return points[..., self.beta] @ invert_upper(self.X_factor).T

    def root(self, points: Floats) -> Floats:
        """Λ for one level of each term."""
        return points[..., self.theta][..., self.root_pattern] * (self.root_pattern >= 0)

    def with_root(self, points: Floats, root: Floats) -> Floats:
        changed, is_free = points.copy(), self.root_pattern >= 0
        changed[..., self.theta][..., self.root_pattern[is_free]] = root[..., is_free]
        return changed

    def term_roots(self, points: Floats) -> list[Floats]:
        """For each term, a square root of D in the units of its own columns."""
        root, starts = self.root(points), starts_of(np.array(self.widths))
        spans = map(slice, starts[:-1], starts[1:])
        pairs = zip(self._to_own_columns, spans, strict=True)
        return [to_own @ root[..., span, span] for to_own, span in pairs]

    def shapes(self, points: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return 1 / (self.family.has_shape * points[..., -1] ** 2)


def _scale_fixed(design: Design, rows: Integers) -> tuple[Floats, Floats, Integers]:
    """The scaled X, the factor that turns it into the design's X[:, kept], and `kept`."""
    columns = design.X.values.take(rows, axis=0).T.copy()
    factor = make_orthonormal(columns)
    if not factor.diagonal().all() and any(is_far := design.is_far(design.X)):
        columns[:] = design.X.values[rows].T
        factor = make_orthonormal_far(columns, is_far)
    kept, size = factor.diagonal().nonzero()[0], math.sqrt(len(rows))
    return np.ascontiguousarray(size * columns[kept].T), factor[kept][:, kept] / size, kept


@lru_cache(maxsize=32)
def gauss_hermite(nodes: int, effects: int) -> tuple[Floats, Floats]:
    """The product rule for standard normal effects, as `Arrays` holds it."""
    if nodes == 1:
        return np.empty((0, effects)), np.empty(0)
    places, weights = special.roots_hermitenorm(nodes)
    log_weights = np.log(weights / weights.sum()) + places**2 / 2
    grid = np.indices([nodes] * effects).reshape(effects, -1).T.copy()
    return places[grid], log_weights[grid].sum(axis=1)
