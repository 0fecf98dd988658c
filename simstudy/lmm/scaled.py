"""Put a design in the form that both kinds of block start from.

X and each random term's columns are made orthonormal, and y is replaced by its scaled
least-squares residual. The model stays the same, and no scale or offset can cause cancellation.
A model of the errors whitens those columns, and not the user's, for the same reason.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simstudy.algebra.columns import ScaledTerm, make_orthonormal, make_orthonormal_far, scale_term
from simstudy.algebra.layout import connected_blocks, covariance_pattern, rank_within, starts_of
from simstudy.algebra.small_matrices import solve_upper
from simstudy.errors import SimstudyError
from simstudy.formula.design import Design
from simstudy.lanes.number import Floats, Integers
from simstudy.lmm.whitening import Whitening


@dataclass
class ScaledDesign:
    """Rows are sorted by block. The design's X[:, kept] is `X @ X_factor`, and its y is
    `X @ y_on_X + y_scale * y`.
    """

    rows: Integers  # the design's, in this order
    block_sizes: Integers
    row_starts: Integers  # of the blocks
    effect_starts: Integers  # likewise
    X: Floats
    y: Floats
    terms: list[ScaledTerm]
    widths: tuple[int, ...]  # of the terms
    pattern: Integers  # which entry of θ stands where in `root`, and −1 for a zero
    reml: bool
    degrees_of_freedom: float  # N − p under REML, and N under ML
    kept: Integers  # the design's fixed columns that are not aliased
    X_factor: Floats
    y_on_X: Floats
    y_scale: float

    @property
    def parameters(self) -> int:
        """The length of θ."""
        return self.pattern.item(-1) + 1

    @property
    def identity(self) -> Floats:
        """The θ for which Λ = I."""
        theta = np.zeros(self.parameters)
        theta[self.pattern.diagonal()] = 1
        return theta

    @cached_property
    def first_columns(self) -> list[Integers]:
        """For each term and level, where its effects start among those of its block."""
        taken, firsts = np.zeros(len(self.row_starts) - 1, dtype=np.int64), []
        for term in self.terms:
            blocks = term.block_of_level
            firsts.append(taken[blocks])
            if len(blocks) > len(taken):
                firsts[-1] += term.width * rank_within(blocks)
            taken += term.width * np.bincount(blocks)
        return firsts

    def block_columns(self, root: Floats | None = None) -> Floats:
        """Each block's Z_i, or Z_i Λ_i, stacked, and padded on the right with zeros."""
        if len(self.terms) == 1 and root is None:
            return self.terms[0].columns
        columns = np.hstack([term.columns for term in self.terms])
        places = [
            first[term.codes, None] + np.arange(term.width)
            for term, first in zip(self.terms, self.first_columns, strict=True)
        ]
        Z = np.zeros((len(self.y), np.diff(self.effect_starts).max()))
        np.put_along_axis(Z, np.hstack(places), columns if root is None else columns @ root, axis=1)
        return Z

    def root(self, theta: Floats) -> Floats:
        """Λ for one level of each term. θ may have further axes after its first."""
        return np.concatenate([theta, np.zeros_like(theta[:1])])[self.pattern]

    def theta_of(self, term_roots: list[Floats]) -> Floats:
        """θ from any square root of each term's D/σ², in the units of the term's own columns."""
        parts = []
        for term, root in zip(self.terms, term_roots, strict=True):
            vectors, values, _ = np.linalg.svd(term.factor @ root)
            symmetric = (vectors * values) @ vectors.T
            parts.append(symmetric[np.tri(term.width, dtype=bool)])
        return np.concatenate(parts)

    def term_roots(self, theta: Floats) -> list[Floats]:
        """The reverse of `theta_of`."""
        roots, first = [], 0
        for term in self.terms:
            own = slice(first, first + term.width)
            roots.append(solve_upper(term.factor, theta[self.pattern[own, own]]))
            first = own.stop
        return roots

    def in_design_order(self, values: Floats) -> Floats:
        unsorted = np.empty_like(values)
        unsorted[self.rows] = values
        return unsorted

    def whitened(self, errors: Whitening) -> "ScaledDesign":
        """The same for Wy, WX and WZ."""
        if errors.is_identity:
            return self

        def whiten(columns: Floats, length: float) -> tuple[Floats, Floats]:
            basis = errors.whiten(self.in_design_order(columns)).take(self.rows, axis=0).T.copy()
            factor = make_orthonormal(basis)
            if not factor.diagonal().all():
                raise SimstudyError(
                    "the errors' variances differ so much that a few rows decide the whole fit: "
                    "look for extreme weights, or simplify sigma()",
                    kind="extreme_variances",
                )
            return length * basis.T, factor / length

        terms = []
        for term in self.terms:
            columns, factor = whiten(term.columns, math.sqrt(len(term.block_of_level)))
            terms.append(term._replace(columns=columns, factor=factor @ term.factor))
        Xy, factor = whiten(np.column_stack([self.X, self.y]), 1.0)
        size = math.sqrt(len(self.y))
        return replace(
            self,
            X=Xy[:, :-1],
            y=size * Xy[:, -1],
            terms=terms,
            X_factor=factor[:-1, :-1] @ self.X_factor,
            y_on_X=factor[:-1, :-1] @ self.y_on_X + self.y_scale * factor[:-1, -1],
            y_scale=self.y_scale * float(factor[-1, -1]) / size,
        )


def scale_design(design: Design, reml: bool) -> ScaledDesign:
    """This takes no notice of a model of the errors: see `ScaledDesign.whitened`."""
    _check_groups(design)
    block_of_row = connected_blocks(design.terms)
    rows, block_sizes = block_of_row.argsort(kind="stable"), np.bincount(block_of_row)
    Xy = np.empty((len(design.X.names) + 1, len(rows)))
    Xy[:-1], Xy[-1] = design.X.values.take(rows, axis=0).T, design.y.take(rows)
    factor = make_orthonormal(Xy)
    if 0 in factor.diagonal().tolist() and any(is_far := design.is_far(design.X)):
        Xy[:-1], Xy[-1] = design.X.values[rows].T, design.y[rows]
        factor = make_orthonormal_far(Xy, is_far)
    _check_response(design.y, factor)
    kept = factor.diagonal()[:-1].nonzero()[0]
    if len(kept) < len(Xy) - 1:
        used = np.append(kept, -1)
        Xy, factor = Xy[used], factor[used][:, used]
    terms = [scale_term(design, term, rows, block_of_row) for term in design.terms]
    effects = [term.width * np.bincount(term.block_of_level) for term in terms]
    widths = tuple([term.width for term in terms])
    size, y = math.sqrt(len(rows)), Xy[-1]
    y *= size
    return ScaledDesign(
        rows=rows,
        block_sizes=block_sizes,
        row_starts=starts_of(block_sizes),
        effect_starts=starts_of(sum(effects[1:], effects[0])),
        X=Xy[:-1].T,
        y=y,
        terms=terms,
        widths=widths,
        pattern=covariance_pattern(widths),
        reml=bool(reml),
        degrees_of_freedom=float(len(y) - len(kept) if reml else len(y)),
        kept=kept,
        X_factor=factor[:-1, :-1],
        y_on_X=factor[:-1, -1],
        y_scale=float(factor[-1, -1]) / size,
    )


def _check_response(y: Floats, factor: Floats) -> None:
    is_constant = not np.count_nonzero(y != y[0])
    if is_constant or factor[-1, -1] == 0:
        cause = "is constant" if is_constant else "is fitted exactly by the fixed effects"
        raise SimstudyError(
            f"the response {cause}, so there is no variation to model", kind="no_variation"
        )


def _check_groups(design: Design) -> None:
    for term in design.terms:
        if term.levels == len(design.y):
            raise SimstudyError(
                f"every group of {term.group!r} has one row, so its random effects cannot be "
                "told from the errors: group by a column whose values repeat"
            )
