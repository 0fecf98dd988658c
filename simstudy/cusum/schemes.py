"""The null schemes. Each says only how its responses are drawn and treated."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simstudy.cusum.kernels.draws import Mixing, cholesky_root
from simstudy.errors import SimstudyError
from simstudy.lmm.estimate import Estimate
from simstudy.lmm.kernels.lanes import Floats

MakeMixing = Callable[[Estimate, str], Mixing]  # from the fit and the `root` option


@dataclass(frozen=True)
class Scheme:
    mixing: MakeMixing
    multiplier: str  # its law, unless the user chooses another
    refits: bool = False
    exact: bool = False  # O alone, from the direction of y's residual on [X, Z]


def _scale_blocks(estimate: Estimate, root: str) -> Mixing:
    """e* = m_i e_i"""
    if len(estimate.eigenvalues) == 1:
        raise SimstudyError(
            "the pan scheme draws one multiplier for each independent block, and crossed "
            "factors leave only one: use sim or sf"
        )
    return _diagonal(estimate, estimate.e, per_block=True)


def _scale_whitened_rows(estimate: Estimate, root: str) -> Mixing:
    """e* = L Π L⁻¹ e"""
    E, whitened = estimate.E, estimate.e.copy()
    if root == "cholesky":
        diagonal, gain = np.empty(len(E)), np.empty(E.shape)
        row_starts = estimate.problem.layout.row_starts
        cholesky_root(row_starts, E, estimate.eigenvalues, whitened, diagonal, gain)
    else:
        whitened += estimate.power_minus_identity(-0.5, estimate.e)
        diagonal = np.ones(len(E))
        gain = E * estimate.for_each_row(np.sqrt(1 + estimate.eigenvalues) - 1)
    return Mixing(diagonal * whitened, E, gain * whitened[:, None], root == "cholesky", False)


def _white_noise(estimate: Estimate, root: str) -> Mixing:
    return _diagonal(estimate, np.ones(len(estimate.e)), per_block=False)


def _diagonal(estimate: Estimate, entries: Floats, per_block: bool) -> Mixing:
    nothing = np.zeros(estimate.E.shape)
    return Mixing(entries, nothing, nothing, False, per_block)


SCHEMES = {
    "pan": Scheme(_scale_blocks, "normal"),
    "sim": Scheme(_scale_whitened_rows, "normal"),
    "sf": Scheme(_scale_whitened_rows, "rademacher", refits=True),
    "exact": Scheme(_white_noise, "normal", exact=True),
}
