"""`Estimates`: what the questions to a model need of its fit, whether normal or generalised."""

from typing import TYPE_CHECKING, NamedTuple, Protocol, cast

import numpy as np

from simstudy.algebra.columns import make_orthonormal_far
from simstudy.formula.design import Design
from simstudy.glmm.families import Family
from simstudy.lanes.number import Floats, Integers
from simstudy.lmm.errors.search import fit_design
from simstudy.lmm.fit import Fit
from simstudy.model.spec import ModelSpec

if TYPE_CHECKING:
    from simstudy.glmm.fit import GeneralisedFit


class Estimates(Protocol):
    """Vectors are in the design's order and in the user's units."""

    design: Design
    kept: Integers  # the columns of X that are not aliased
    beta: Floats
    H_root: Floats  # upper triangular: var(β̂) is sigma² (H_root' H_root)⁻¹
    theta: Floats  # the parameters of D
    singular: bool
    rows: Integers  # the design's, sorted by independent block
    block_sizes: Integers

    @property
    def family(self) -> Family | None:
        """None for a normal fit."""

    @property
    def names(self) -> list[str]:
        """Of `beta`."""

    @property
    def sigma(self) -> float:
        """1 in a generalised fit."""

    @property
    def term_roots(self) -> list[Floats]:
        """For each term, a square root of D / sigma²."""

    @property
    def fixed_part(self) -> Floats:
        """Xβ̂ and the offset."""

    @property
    def predictor(self) -> Floats:
        """That, and Zb̂."""

    @property
    def effects(self) -> list[Floats]:
        """b̂ of each term, by level's code and column."""


class Basis(NamedTuple):
    """The design's X[rows][:, kept] is `X @ X_factor`."""

    rows: Integers
    X: Floats  # orthonormal columns
    X_factor: Floats  # upper triangular


def estimate(design: Design, spec: ModelSpec) -> Estimates:
    if (family := spec.law()) is None:
        return fit_design(design, spec.reml)
    from simstudy.glmm.fit import GeneralisedFit  # whose kernels a normal model never needs

    return GeneralisedFit(design, family, spec.nodes)


def as_normal(fit: Estimates) -> Fit:
    """For code that is reached only where `family` is None."""
    assert isinstance(fit, Fit)
    return fit


def as_generalised(fit: Estimates) -> "GeneralisedFit":
    assert fit.family
    return cast("GeneralisedFit", fit)


def basis_of(fit: Estimates) -> Basis:
    if isinstance(fit, Fit):
        return Basis(fit.plain.rows, fit.plain.X, fit.plain.X_factor)
    columns = np.ascontiguousarray(fit.design.X.values[fit.rows][:, fit.kept].T)
    factor = make_orthonormal_far(columns, [True] * len(columns))
    return Basis(fit.rows, columns.T, factor)


def response_residuals(fit: Estimates) -> Floats:
    """The response less its fitted mean. A binomial response is taken as a proportion."""
    if fit.family is None:
        return as_normal(fit).plain_residuals
    return fit.design.per_trial - fit.family.link.mean(fit.predictor)
