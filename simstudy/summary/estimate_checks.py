"""Which estimators are biased, whose intervals fall short, and how many replicates are needed."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from simstudy.summary.cells import Cells
from simstudy.summary.estimates import EstimatorSummary
from simstudy.summary.findings import RISK, Finding, Topic, VerdictKind
from simstudy.summary.measures import Measure
from simstudy.summary.rate_check import Judged, judge_rate
from simstudy.summary.study import StudySummary

ROUNDING = 1e-9  # relative: a smaller bias is the arithmetic's
FEWEST_FOR_A_BIAS = 10  # replicates
MOST_UNNOTICED = 0.5  # empirical standard errors of bias, for "no bias" to be worth saying
MOST_FAILED = 0.1  # likewise, as a share of a cell's replicates
DEFAULT_PRECISION = 0.005  # the Monte Carlo error of a coverage or a rate
BIAS_PRECISION = 0.025  # by default, that of a bias is about this share of the empirical SE


def judge_biases(study: StudySummary) -> list[Finding]:
    judged = _with_measure(study, "bias")
    return [_with_warnings(_judge_bias(each, RISK / len(judged))) for each in judged]


def judge_coverages(study: StudySummary) -> list[Finding]:
    judged, found = _with_measure(study, "coverage"), []
    for own in judged:
        misses = 1 - study.manifest.level_of(own[0].method)
        found.append(judge_rate(study, Topic.COVERAGE, own, misses, RISK / len(judged)))
    return list(map(_with_warnings, found))


def _with_measure(study: StudySummary, name: str) -> list[Judged]:
    return [
        (estimator, group, values)
        for group in study.groups(study.cells)
        for estimator in study.estimators_in(group.cells)
        if (values := study.measured(estimator, group.cells, name))
    ]


def _with_warnings(found: Finding) -> Finding:
    """A fit may have said that the data do not determine the very thing that seems biased."""
    warned = (each for summary in (*found.flagged, *found.place) for each in summary.warnings)
    texts = {each.pattern: each.text for each in warned if each.method == found.subject.method}
    return replace(found, warnings=tuple(texts.values()))


def _judge_bias(judged: Judged, risk: float) -> Finding:
    """Half of the risk goes to single cells, and half to a small bias that the cells share."""
    estimator, group, values = judged
    found, cells = Finding(Topic.BIAS, estimator, VerdictKind.BIASED, group, values), list(values)
    z = np.array([_bias_z(each.estimators[estimator]) for each in cells])
    limit = stats.norm.isf(risk / 4 / len(cells))
    if flagged := [cells[row] for row in np.flatnonzero(np.abs(z) > limit)]:
        worst = max(flagged, key=lambda each: abs(values[each].value))
        return replace(found, flagged=flagged, place=[worst], number=values[worst])

    biases, errors, counts = zip(*values.values(), strict=True)
    average = Measure(float(np.mean(biases)), math.hypot(*errors) / len(cells), sum(counts))
    together = z.sum() / math.sqrt(len(cells))
    is_in_the_average = average.value * np.sign(together) > 2 * average.mcse
    if abs(together) > stats.norm.isf(risk / 4) and is_in_the_average:
        return replace(found, place=cells, number=average)
    if limit / math.sqrt(min(counts)) > MOST_UNNOTICED:
        return replace(found, verdict=VerdictKind.TOO_FEW)
    own = [each.estimators[estimator] for each in cells]
    if any(each.failed > MOST_FAILED * (each.failed + each.replicates) for each in own):
        return replace(found, verdict=VerdictKind.FAILING)
    return replace(found, verdict=VerdictKind.HELD, unnoticed=limit * max(errors))


def standardised_bias(found: EstimatorSummary) -> float:
    """The bias in empirical standard errors."""
    bias, spread = found.value("bias"), found.value("empirical_se")
    if _is_rounding(found):
        return 0.0
    return bias / spread if spread else math.copysign(math.inf, bias)


def _is_rounding(found: EstimatorSummary) -> bool:
    return abs(found.value("bias")) <= ROUNDING * abs(found.truth)


def _bias_z(found: EstimatorSummary) -> float:
    """The t test of no bias as a normal deviate, with Hall's (1992) correction for skewness.

    Without the correction, an unbiased estimate of a variance would too often seem too low.
    """
    if (count := found.replicates) < FEWEST_FOR_A_BIAS:
        return 0.0
    t = float(np.clip(standardised_bias(found) * math.sqrt(count), -1e6, 1e6))
    skew = found.skewness / math.sqrt(count)
    corrected = t + skew * t**2 / 3 + skew**2 * t**3 / 27 + skew / 6
    tail = max(stats.t.sf(abs(corrected), count - 1), 1e-300)
    return math.copysign(stats.norm.isf(tail), corrected)


class Needed(NamedTuple):
    """The replicates in each cell that bring a measure's Monte Carlo error down to a target."""

    estimand: str
    measure: str
    mcse: float  # the largest now
    target: float
    replicates: int  # with an allowance for those that fail


def replicates_needed(
    study: StudySummary, cells: Cells, precision: float | None
) -> Iterator[Needed]:
    for estimand in study.main_estimands:
        own = [
            summary.estimators[each]
            for each in study.estimators_in(cells, estimand)
            for summary in study.measured(each, cells, "bias")
        ]
        largest_se = max((each.value("empirical_se") for each in own), default=0)
        if not largest_se > 0:
            continue
        targets = {
            "bias": precision or _round_down(BIAS_PRECISION * largest_se),
            "coverage": precision or DEFAULT_PRECISION,
        }
        for name, target in targets.items():
            if measured := [each for each in own if name in each.measures]:
                mcse = max(each.measures[name].mcse for each in measured)
                variance = max(_variance_per_replicate(each, name) for each in measured)
                yield Needed(estimand, name, mcse, target, math.ceil(variance / target**2 - 1e-6))


def _variance_per_replicate(found: EstimatorSummary, name: str) -> float:
    """Per replicate that is run, so failures make it larger."""
    measure = found.measures[name]
    variance = measure.mcse**2 * measure.replicates
    if name == "coverage":  # by luck, a short run may have had no miss
        variance = max(variance, found.level * (1 - found.level))
    return variance * (found.replicates + found.failed) / measure.replicates


def _round_down(number: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(number))
    return max((step for step in (2, 5) if step * power <= number), default=1) * power
