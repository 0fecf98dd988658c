"""Distributions with mean 0 and variance 1. Each fills batches with independent draws."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from simstudy.errors import SimstudyError
from simstudy.lanes.number import DEALT, WIDTH, Floats
from simstudy.lanes.random import deal_normals, deal_signs, words_of
from simstudy.model.fitted import AnyFit

_GOLDEN = (1 + 5**0.5) / 2


def normal(rng: np.random.Generator, out: Floats) -> None:
    with words_of(rng) as words:
        deal_normals(words, out)


def rademacher(rng: np.random.Generator, out: Floats) -> None:
    """Random signs, one for each random bit."""
    words = rng.bit_generator.random_raw(math.ceil(out.size / 64))
    deal_signs(words.view(np.uint8), out)


def mammen(rng: np.random.Generator, out: Floats) -> None:
    """The wild bootstrap's two-point distribution, whose third moment is 1."""
    as_dealt = out.reshape(-1, DEALT // WIDTH, out.shape[1], WIDTH).swapaxes(1, 2)
    as_dealt[:] = np.where(rng.random(as_dealt.shape) < _GOLDEN / 5**0.5, 1 - _GOLDEN, _GOLDEN)


LAWS: dict[str, Callable[[np.random.Generator, Floats], None]] = {
    "normal": normal,
    "rademacher": rademacher,
    "mammen": mammen,
}


def simulated(fit: AnyFit, rng: np.random.Generator, out: Floats) -> None:
    """In place of multipliers, new responses from the fit: the parametric bootstrap."""
    for batches in out.reshape(-1, DEALT // WIDTH, *out.shape[1:]):
        batches[:] = fit.simulate(DEALT, rng).reshape(len(batches), WIDTH, -1).swapaxes(1, 2)


def check_responses(responses: Any, draws: int, fit: AnyFit) -> Floats:
    """What a user's null scheme returned, as an array."""
    rows, trials = len(fit.rows), fit.design.trials
    expected = f"a null scheme must return {draws} × {rows} numbers (draws × rows)"
    try:
        responses = np.asarray(responses, dtype=float)
    except (TypeError, ValueError):
        raise SimstudyError(
            f"{expected}, not this {type(responses).__name__}", kind="null_scheme"
        ) from None
    if responses.shape != (draws, rows):
        raise SimstudyError(f"{expected}, not the shape {responses.shape}", kind="null_scheme")
    if not np.isfinite(responses).all():
        raise SimstudyError(
            f"{expected}, all finite, but some are NaN or infinite", kind="null_scheme"
        )
    most = np.inf if trials is None else trials
    if fit.family and (responses != responses.round().clip(0, most)).any():
        counts = "counts" if trials is None else "counts of events, up to each row's trials,"
        raise SimstudyError(
            f"a null scheme must return {counts} for a {fit.family.name} model, as "
            "model.simulate does",
            kind="null_scheme",
        )
    return responses


def deal_responses(responses: Floats) -> Callable[[Any, Floats], None]:
    """In place of multipliers, hand out a user's responses in turn."""
    starts = itertools.count(0, WIDTH)

    def deal(_: Any, out: Floats) -> None:
        for batch, start in zip(out, starts, strict=False):
            batch[:] = responses.take(range(start, start + WIDTH), axis=0, mode="clip").T

    return deal
