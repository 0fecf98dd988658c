"""Which test has more power, and which estimator is more precise, on the same data sets.

Nothing is averaged over cells. One method is ahead of another if the cells together show it, and
no cell speaks against it.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from simstudy.store.rows import Quantity
from simstudy.summary.cells import Cells, CellSummary
from simstudy.summary.comparisons import Differences, Pair
from simstudy.summary.estimates import Estimator
from simstudy.summary.findings import RISK, Finding, Topic, VerdictKind
from simstudy.summary.measures import Measure, root
from simstudy.summary.study import CellGroup, RateKind, StudySummary

CONTRARY = 2  # Monte Carlo errors by which a method may trail in one cell, and still be ahead
LEAST_GAIN = 0.01  # relative: a smaller difference in mean squared error counts as none
LEAST_SHARED = 0.99  # of each one's replicates, in every cell, for two methods to be ranked


class Evidence(NamedTuple):
    """Normal deviates, which are positive where a does better than b."""

    in_cells: np.ndarray  # [cell, a, b]
    overall: np.ndarray  # [a, b]
    shared: np.ndarray  # [cell, a, b]: the replicates in which both answered

    def clear(self, a: int, b: int, risk: float) -> np.ndarray:
        """The cells in which a is clearly ahead."""
        return self.in_cells[:, a, b] > stats.norm.isf(risk / 2 / len(self.in_cells))

    def verdict(self, a: int, b: int, risk: float) -> VerdictKind:
        if self.clear(a, b, risk).any() and self.clear(b, a, risk).any():
            return VerdictKind.REVERSES
        for verdict, pair in (VerdictKind.AHEAD, (a, b)), (VerdictKind.BEHIND, (b, a)):
            is_unopposed = self.in_cells[:, *pair].min() > -CONTRARY
            if is_unopposed and self.overall[pair] > stats.norm.isf(risk / 2):
                return verdict
        return VerdictKind.UNDECIDED

    def is_fair(self, a: int, b: int) -> bool:
        """Otherwise a method could gain by failing on the hard data sets."""
        own = np.maximum(self.shared[:, a, a], self.shared[:, b, b])
        return bool((self.shared[:, a, b] >= LEAST_SHARED * own).all())


class Contest(NamedTuple):
    topic: Topic
    group: CellGroup
    values: Mapping[Any, Mapping[CellSummary, Measure]]  # by subject
    evidence: Evidence
    unfit: Mapping[Any, tuple[str, ...]]  # those that are not ranked, each with its warnings


def _rank(contests: Sequence[Contest]) -> Iterator[Finding]:
    for topic, group, values, evidence, unfit in contests:
        subjects = list(values)
        risk = RISK / len(contests) / max(math.comb(len(subjects), 2), 1)
        for a, subject in enumerate(subjects):
            against = {
                rival: evidence.verdict(a, b, risk)
                if evidence.is_fair(a, b)
                else VerdictKind.UNDECIDED
                for b, rival in enumerate(subjects)
                if b != a
            }
            found = Finding(topic, subject, VerdictKind.UNFIT, group, values[subject])
            if subject in unfit:
                yield replace(found, warnings=unfit[subject])
            else:
                verdict, rivals = _standing(against, unfit)
                yield replace(found, verdict=verdict, rivals=rivals)


def _standing(
    against: Mapping[Any, VerdictKind], unfit: Collection[Any]
) -> tuple[VerdictKind, tuple]:
    if set(against.values()) <= {VerdictKind.AHEAD}:
        return VerdictKind.AHEAD if against else VerdictKind.ALONE, ()
    for verdict in VerdictKind.BEHIND, VerdictKind.REVERSES:
        if rivals := [each for each in against if against[each] == verdict and each not in unfit]:
            return verdict, tuple(rivals)
    return VerdictKind.UNDECIDED, ()


def rank_tests(
    study: StudySummary, alpha: float, statistic: str, checked: Sequence[Finding]
) -> list[Finding]:
    """Tests meet if they ask one question, in the cells where none of their nulls holds.

    `checked` has the findings of size and of coverage.
    """
    contests = []
    for group in study.groups(study.cells):
        tests = study.main_tests(group.cells, statistic)
        for question in dict.fromkeys(map(study.question, tests)):
            peers = [test for test in tests if study.question(test) == question]
            for kind in RateKind.POWER, RateKind.UNKNOWN:
                for rivals, cells in _by_rivals(study, group.cells, peers, kind).items():
                    values = {test: study.rates_of(test, cells, alpha) for test in rivals}
                    evidence = _mcnemar(cells, rivals, study.levels.index(alpha))
                    unfit = {test: () for test in rivals if _is_liberal(test, group, checked)}
                    part = group._replace(cells=cells)
                    contests.append(Contest(Topic(kind), part, values, evidence, unfit))
    return list(_rank(contests))


def _by_rivals(
    study: StudySummary, cells: Cells, tests: list[Quantity], kind: RateKind
) -> dict[tuple[Quantity, ...], Cells]:
    """The cells, by which of the tests have this kind of rate in them."""
    parts: dict[tuple[Quantity, ...], list[CellSummary]] = {}
    for summary in study.by_kind(cells, tests).get(kind, ()):
        wanted = tuple(test for test in tests if study.kind(summary, test) == kind)
        parts.setdefault(wanted, []).append(summary)
    return {
        tuple(test for test in wanted if any(test in each.distributions for each in own)): own
        for wanted, own in parts.items()
    }


def _is_liberal(test: Quantity, group: CellGroup, checked: Sequence[Finding]) -> bool:
    """By its size and coverage in this group, or in all the others if neither is known here."""
    own = [each for each in checked if each.subject in (test, Estimator(test.scheme, test.process))]
    near = [each for each in own if each.group == group]
    return any(each.verdict == VerdictKind.LIBERAL for each in near or own)


def _mcnemar(cells: Cells, tests: Sequence[Quantity], level: int) -> Evidence:
    """McNemar's exact test, of the data sets that only one of two tests rejects."""
    alone, shared = np.zeros((2, len(cells), len(tests), len(tests)), int)
    for row, summary in enumerate(cells):
        present = [place for place, test in enumerate(tests) if test in summary.tests]
        stored = [summary.tests[tests[place]] for place in present]
        alone[row][np.ix_(present, present)] = summary.alone[level][np.ix_(stored, stored)]
        shared[row][np.ix_(present, present)] = summary.shared[np.ix_(stored, stored)]

    def deviates(wins: np.ndarray) -> np.ndarray:
        tail = stats.binom.sf(wins - 1, wins + wins.swapaxes(-1, -2), 0.5)
        ahead = stats.norm.isf(tail.clip(1e-300, 0.5))
        return ahead - ahead.swapaxes(-1, -2)

    return Evidence(deviates(alone), deviates(alone.sum(axis=0)), shared)


def compare_tests(
    study: StudySummary, differences: Mapping[CellSummary, Differences]
) -> list[Finding]:
    """Each pair of tests of one question, where both have one kind of rate, at the main level."""
    level, judged = study.levels.index(study.main_level), []
    for group in study.groups(study.cells):
        tests = study.main_tests(group.cells)
        found: dict[tuple[RateKind, Pair], dict[CellSummary, Measure]] = {}
        for summary in group.cells:
            for (a, b), change, se, count in zip(*differences[summary], strict=True):
                asked = {(study.question(test), study.kind(summary, test)) for test in (a, b)}
                if a in tests and b in tests and len(asked) == 1:
                    own = found.setdefault((study.kind(summary, a), (a, b)), {})
                    own[summary] = Measure(change[level], se[level], count)
        by_kind = sorted(found, key=lambda key: list(RateKind).index(key[0]))
        judged += [(group, pair, found[kind, pair]) for kind, pair in by_kind]
    return [_difference(*each, level, RISK / len(judged)) for each in judged]


def _difference(
    group: CellGroup, pair: Pair, values: Mapping[CellSummary, Measure], level: int, risk: float
) -> Finding:
    cells = list(values)
    evidence = _mcnemar(cells, pair, level)
    verdict = evidence.verdict(0, 1, risk)
    is_clear = evidence.clear(0, 1, risk) | evidence.clear(1, 0, risk)
    flagged = [cells[row] for row in np.flatnonzero(is_clear)]
    found = Finding(Topic.DIFFERENCE, pair, verdict, group, values, flagged)
    if verdict == VerdictKind.UNDECIDED and not flagged:
        return found
    sign = -1 if verdict == VerdictKind.BEHIND else 1
    quoted = flagged or [each for each in cells if sign * values[each].value > 0]
    widest = max(quoted, key=lambda each: abs(values[each].value))
    return replace(found, place=[widest], number=values[widest])


def rank_estimators(study: StudySummary, biases: Sequence[Finding]) -> list[Finding]:
    """By mean squared error. Without a true value none is ranked, since a constant would win."""
    contests = []
    for group in study.groups(study.cells):
        shown = (
            each for each in biases if each.group == group and each.verdict == VerdictKind.BIASED
        )
        biased = {each.subject: each.warnings for each in shown}
        for peers in (own for e in study.main_estimands for own in study.peers(group.cells, e)):
            values = {
                estimator: {summary: root(mse) for summary, mse in own.items()}
                for estimator in peers
                if (own := study.measured(estimator, group.cells, "mse"))
            }
            if len(values) > 1:
                cells = [c for c in group.cells if any(c in own for own in values.values())]
                evidence = _squared_errors(cells, list(values))
                part = group._replace(cells=cells)
                contests.append(Contest(Topic.RMSE, part, values, evidence, biased))
    return list(_rank(contests))


def _squared_errors(cells: Cells, estimators: list[Estimator]) -> Evidence:
    """Each cell's paired z test, and Stouffer's sum of them, in which units play no part."""
    z, shared = np.zeros((2, len(cells), len(estimators), len(estimators)))
    for row, summary in enumerate(cells):
        own = {
            a: summary.estimators[e] for a, e in enumerate(estimators) if e in summary.estimators
        }
        for a, found in own.items():
            shared[row, a, a] = found.replicates
        for a, b in permutations(own, 2):
            paired = summary.contrasts.get((estimators[a], estimators[b].method), {})
            if excess := paired.get("mse"):
                shared[row, a, b] = shared[row, b, a] = excess.replicates
                if abs(excess.value) > LEAST_GAIN * max(own[a].value("mse"), own[b].value("mse")):
                    z[row, b, a] = excess.value / max(excess.mcse, 1e-6 * abs(excess.value))
                    z[row, a, b] = -z[row, b, a]
    return Evidence(z, z.sum(axis=0) / math.sqrt(len(cells)), shared)
