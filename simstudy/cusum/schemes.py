"""The null schemes. Each says only how its responses are drawn and treated."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.errors import SimstudyError
from simstudy.lanes.number import WIDTH, Floats
from simstudy.lmm.fit import Fit, Perturbation
from simstudy.lmm.model import Model

NullScheme = Callable[[Model, int, np.random.Generator], Any]  # a user's: draws × rows of responses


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


def _as_they_are(fit: Fit, root: str) -> tuple[int, Perturbation]:
    return len(fit.e), fit.perturb(np.ones(len(fit.e)))


SCHEMES = {
    "pan": Scheme(_scale_blocks, "normal"),
    "sim": Scheme(_scale_whitened_rows, "normal"),
    "sf": Scheme(_scale_whitened_rows, "rademacher", refits=True),
    "exact": Scheme(_as_they_are, "normal", exact=True),
}
GIVEN_RESPONSES = Scheme(_as_they_are, "given", refits=True)


def deal_responses(fit: Fit, responses: Any, draws: int) -> Callable[[Any, Floats], None]:
    """A law of multipliers that hands out a user's responses, less their fitted mean, in turn."""
    expected = f"a null scheme must return {draws} × {len(fit.e)} numbers (draws × rows)"
    try:
        responses = np.asarray(responses, dtype=float)
    except (TypeError, ValueError):
        raise SimstudyError(f"{expected}, not this {type(responses).__name__}") from None
    if responses.shape != (draws, len(fit.e)):
        raise SimstudyError(f"{expected}, not the shape {responses.shape}")
    if not np.isfinite(responses).all():
        raise SimstudyError(f"{expected}, all finite, but some are NaN or infinite")
    starts, mean = iter(range(0, draws, WIDTH)), fit.fixed_part[fit.rows, None]

    def deal(_: Any, out: Floats) -> None:
        for batch, start in zip(out, starts, strict=False):
            own = responses.take(range(start, start + WIDTH), axis=0, mode="clip")
            np.subtract(own.T[fit.rows], mean, out=batch)
            batch /= fit.y_scale

    return deal
