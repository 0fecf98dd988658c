"""The null schemes. Each says only how its responses are drawn and treated."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simstudy.errors import SimstudyError
from simstudy.lmm.fit import Fit, Perturbation


@dataclass(frozen=True)
class Scheme:
    # From the fit and the `root` option: how many multipliers a draw takes, and what they do.
    draw: Callable[[Fit, str], tuple[int, Perturbation]]
    multiplier: str  # its law, unless the user chooses another
    refits: bool = False
    exact: bool = False  # O alone, from the direction of y's residual on [X, Z]


def _scale_blocks(fit: Fit, root: str) -> tuple[int, Perturbation]:
    """e* = m_i e_i"""
    if (n := len(fit.block_sizes)) == 1:
        raise SimstudyError(
            "the pan scheme draws one multiplier for each independent block, and crossed "
            "factors leave only one: use sim or sf"
        )
    return n, fit.perturb(fit.e, units=np.arange(n).repeat(fit.block_sizes))


def _scale_whitened_rows(fit: Fit, root: str) -> tuple[int, Perturbation]:
    """e* = L Π L⁻¹ e"""
    return len(fit.e), fit.perturb(fit.e, root)


def _white_noise(fit: Fit, root: str) -> tuple[int, Perturbation]:
    return len(fit.e), fit.perturb(np.ones(len(fit.e)))


SCHEMES = {
    "pan": Scheme(_scale_blocks, "normal"),
    "sim": Scheme(_scale_whitened_rows, "normal"),
    "sf": Scheme(_scale_whitened_rows, "rademacher", refits=True),
    "exact": Scheme(_white_noise, "normal", exact=True),
}
