"""The null schemes. Each says only how its responses are drawn and treated."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from simstudy.cusum.options import Options
from simstudy.cusum.units import choose_units
from simstudy.errors import SimstudyError
from simstudy.lanes.number import WIDTH, Floats
from simstudy.lmm.fit import Fit, Perturbation
from simstudy.lmm.model import Model

NullScheme = Callable[[Model, int, np.random.Generator], Any]  # a user's: draws × rows of responses


class Draw(NamedTuple):
    multipliers: int  # how many it takes
    respond: Perturbation  # and what they do


@dataclass(frozen=True)
class Scheme:
    # If it can draw in several ways, each gives a p-value, and the largest counts.
    ways: Callable[[Fit, Options], list[Draw]]
    multiplier: str  # its law, unless the user chooses another
    refits: bool = False
    # Or "exact": O alone, from the direction of y's residual on [X, Z]. Or "fixed": all but O.
    # Or "scores": the same, from G e.
    processes: Literal["all", "exact", "fixed", "scores"] = "all"


def _scale_blocks(fit: Fit, options: Options) -> list[Draw]:
    """e* = m_i e_i"""
    if (n := len(fit.block_sizes)) == 1:
        raise SimstudyError(
            "the pan scheme draws one multiplier for each independent block, and crossed "
            "factors leave only one: use sim or sf"
        )
    return [Draw(n, fit.perturb(fit.e, units=np.arange(n).repeat(fit.block_sizes)))]


def _scale_whitened_rows(fit: Fit, options: Options) -> list[Draw]:
    """e* = L Π L⁻¹ e"""
    return [Draw(len(fit.e), fit.perturb(fit.e, options.root))]


def _scale_whitened_units(fit: Fit, options: Options) -> list[Draw]:
    """The same, with one multiplier in Π for all rows of a unit."""
    return [
        Draw(units.levels, fit.perturb(fit.e, options.root, units.codes[fit.rows]))
        for units in choose_units(fit.design, options.unit)
    ]


def as_they_are(fit: Fit, options: Options | None = None) -> list[Draw]:
    return [Draw(len(fit.e), fit.perturb(np.ones(len(fit.e))))]


SCHEMES = {
    "pan": Scheme(_scale_blocks, "normal"),
    "sim": Scheme(_scale_whitened_rows, "normal"),
    "sf": Scheme(_scale_whitened_rows, "rademacher", refits=True),
    "exact": Scheme(as_they_are, "normal", processes="exact"),
    "wild": Scheme(_scale_whitened_units, "rademacher", processes="fixed"),
}
WILD_SCORES = replace(SCHEMES["wild"], processes="scores")
GIVEN_RESPONSES = Scheme(as_they_are, "given", refits=True)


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
    starts, mean = itertools.count(0, WIDTH), fit.fixed_part[fit.rows, None]

    def deal(_: Any, out: Floats) -> None:
        for batch, start in zip(out, starts, strict=False):
            own = responses.take(range(start, start + WIDTH), axis=0, mode="clip")
            np.subtract(own.T[fit.rows], mean, out=batch)
            batch /= fit.y_scale

    return deal
