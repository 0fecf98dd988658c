"""Put a design in the form that the kernels work on.

X and each random term's columns are made orthonormal, and y is replaced by its scaled
least-squares residual. The model stays the same, and no scale or offset can cause cancellation.
"""

from dataclasses import dataclass

import numpy as np

from simstudy.errors import SimstudyError
from simstudy.formula.design import Design, RandomTerm
from simstudy.lanes.number import Floats, Integers
from simstudy.lmm.kernels.blocks import Blocks
from simstudy.lmm.kernels.orthogonal import orthonormalise, split
from simstudy.lmm.layout import Layout, lay_out, squaring_tensor


@dataclass(frozen=True)
class ScaledDesign:
    """Rows are sorted by block. The design's X[:, kept] is `X @ X_factor`, and its y is
    `X @ y_on_X + y_scale * y`. A term's columns are its orthonormal ones times its factor.
    """

    layout: Layout
    blocks: Blocks
    X: Floats
    y: Floats
    y_within: Floats
    summary: Floats
    kept: Integers  # the design's fixed columns that are not aliased
    X_factor: Floats
    y_on_X: Floats
    y_scale: float
    term_factors: list[Floats]


def scale_design(design: Design, reml: bool) -> ScaledDesign:
    _check_groups(design)
    layout = lay_out(design.terms)
    Xy, factor = _orthonormal(np.column_stack([design.X.values, design.y])[layout.rows])
    kept = np.flatnonzero(factor.diagonal()[:-1])
    if factor[-1, -1] == 0 or np.ptp(design.y) == 0:
        cause = "is constant" if np.ptp(design.y) == 0 else "is fitted exactly by the fixed effects"
        raise SimstudyError(f"the response {cause}, so there is no variation to model")

    U, R, term_factors = _random_basis(design.terms, layout)
    rows, p = len(U), len(kept)
    within = Xy.take([*kept, -1], axis=1)
    within[:, p] *= np.sqrt(rows)
    X, y = within[:, :p].copy(), within[:, p].copy()
    inside = split(U, layout.row_starts, layout.effect_starts, within)
    gram = within.T @ within
    blocks = Blocks(
        layout.row_starts,
        layout.effect_starts,
        layout.patterns,
        U,
        R,
        inside[:, :p].copy(),
        within[:, :p].copy(),
        gram[:p, :p].copy(),
        squaring_tensor(tuple(len(factor) for factor in term_factors)),
        bool(reml),
        float(rows - p if reml else rows),
    )
    summary = np.concatenate([inside[:, p], gram[p]])
    units = factor[kept][:, kept], factor[kept, -1], factor[-1, -1] / np.sqrt(rows), term_factors
    return ScaledDesign(layout, blocks, X, y, within[:, p].copy(), summary, kept, *units)


def _check_groups(design: Design) -> None:
    for term in design.terms:
        if term.levels == 1:
            raise SimstudyError(
                f"{term.group!r} has only one group: a random effect needs at least two"
            )
        if term.levels == len(design.y):
            raise SimstudyError(
                f"every group of {term.group!r} has one row, so its random effects cannot be "
                "told from the errors: group by a column whose values repeat"
            )


def _orthonormal(columns: Floats) -> tuple[Floats, Floats]:
    basis = np.array(columns, order="C")
    rows, width = basis.shape
    return basis, orthonormalise(basis, np.array([0, rows]), np.array([0, width]))


def _random_basis(terms: list[RandomTerm], layout: Layout) -> tuple[Floats, Floats, list[Floats]]:
    """U and R, for columns scaled so that the average level has Z'Z = I."""
    rows = len(layout.rows)
    U = np.zeros((rows, np.diff(layout.effect_starts).max()))
    factors = []
    for term, first in zip(terms, layout.first_columns, strict=True):
        basis, factor = _orthonormal(term.columns[layout.rows])
        if not factor.diagonal().all():
            raise SimstudyError(
                f"the random effect of {term.names[np.argmin(factor.diagonal())]} by "
                f"{term.group!r} is zero or repeats the others in its term: drop it"
            )
        scale = np.sqrt(term.levels)
        U[np.arange(rows)[:, None], first[:, None] + np.arange(len(factor))] = basis * scale
        factors.append(factor / scale)
    R = orthonormalise(U, layout.row_starts, layout.effect_starts)
    # lme4 asks only that no single term has an effect for every row, as in (x || id) with pairs.
    if np.count_nonzero(R.any(axis=1)) >= rows and any(
        term.levels * len(term.names) >= rows for term in terms
    ):
        raise SimstudyError(
            "no group has more rows than random effects, so they cannot be told from the errors: "
            "drop a random effect"
        )
    return U, R, factors
