"""Faults of a generalised model's distribution: their sizes, and those that no cure here mends."""

import numpy as np

from simstudy.diagnosis.analysis import Analysis
from simstudy.diagnosis.declared import Test
from simstudy.diagnosis.notes import Note
from simstudy.diagnosis.tests.generalised import ZEROS
from simstudy.diagnosis.tests.p_values import run_tests
from simstudy.lanes.streams import random_stream
from simstudy.model.model import Model, fit_of
from simstudy.model.replicas import Replicas

OF_DISTRIBUTION = ("dispersion", "zeros")
DRAWS = 999  # for the diagnosis of a cured model


def measure_distribution(model: Model, replicas: Replicas, test: Test) -> Note | None:
    """Against the draws, since predicted effects absorb a part of any spread and of any zeros."""
    if len(replicas.residuals) == 1:
        return None
    if test.test == "dispersion":
        squares = np.sum(replicas.pearson**2, axis=1)
        return Note("pearson_ratio", ratio=float(squares[0] / np.median(squares[1:])))
    zeros = int(np.sum(fit_of(model).design.response == 0))
    extra = replicas.extra_zeros[0] - replicas.extra_zeros[1:].mean()
    return Note("count_of_zeros", zeros=zeros, expected=max(round(zeros - extra, 1), 0.0))


def beyond_cures(
    analysis: Analysis, faults: list[Test], cured: Model | None, seed: int, alpha: float
) -> list[Note]:
    """What needs a family that simstudy lacks, and what can still be reported."""
    too_low = {test.test for test in faults if test.is_too_low}
    inflation = [Note("zero_inflation"), Note("despite_zeros")]
    if ZEROS in faults and cured:  # overdispersion makes zeros too, so the cure may mend them
        again = run_tests(analysis.of_model(cured), DRAWS, random_stream(seed)).results
        remain = any(each.test == ZEROS and each.p_adjusted <= alpha for each in again)
        return [Note("zeros_remain"), *inflation] if remain else [Note("zeros_mended")]
    if ZEROS in faults:  # which also distort the dispersion
        return inflation
    if "zeros" in too_low and analysis.response.all():
        return [Note("truncation")]
    if "dispersion" in too_low:
        return [Note("underdispersion")]
    return [Note("hurdle")] if too_low and len(faults) == 1 and not cured else []
