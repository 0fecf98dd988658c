"""What the tests show, in sentences."""

import math
from collections.abc import Collection, Iterator

from simstudy.report.context import Context
from simstudy.report.text.wording import agreeing, listed, show_level, show_rate, show_sample_size
from simstudy.store.results import Test
from simstudy.summary.estimates import Estimator
from simstudy.summary.ranking import Ranking, leaders, rank_tests
from simstudy.summary.rate_check import Finding, LevelCheck, Place
from simstudy.summary.sample_size import TARGET, SampleSize
from simstudy.summary.study import Kind
from simstudy.system.progress import counted

MOST_NAMED = 3
MOST_RANKINGS = 6
MOST_CURVES = 2
WORTH_A_WARNING = 1.5  # times α, as a rate that one cell could have unnoticed


def rate_sentences(
    context: Context, alpha: float, statistic: str, checks: list[LevelCheck]
) -> Iterator[str]:
    if not checks:
        yield "No cell with results is known to be null, so no test's level is checked."
    for check in checks:
        prefix = f"Where {check.group.formula} is fitted, " if check.group.formula else ""
        yield from (prefix + sentence for sentence in _LevelSentences(context, check))

    liberal = {each.tests[c] for each in checks for c in each.check.having(Finding.TOO_HIGH)}
    rankings = list(rank_tests(context.study, alpha, statistic))
    for ranking in rankings[:MOST_RANKINGS]:
        yield _power_sentence(context, ranking, alpha, liberal)
    if rankings[MOST_RANKINGS:]:
        yield "The table below has the other rejection rates."
    yield from _sample_size_sentences(context, alpha, statistic)


def show_place(context: Context, place: Place) -> str:
    """A pool within a scenario or a cell, as in "in Example I with n=50"."""
    names, first = context.names, place.cells[0]
    if len(place.cells) == 1:
        values = names.departures(first)
    else:
        values = names.values_in(first, [place.key] if place.key else [])
    scenario = names.scenario(first.cell.scenario)
    return f"in {scenario} with {values}" if values else f"in {scenario}"


class _LevelSentences:
    def __init__(self, context: Context, level_check: LevelCheck) -> None:
        self._context, self._tests, self._check = context, level_check.tests, level_check.check

    def __iter__(self) -> Iterator[str]:
        check = self._check
        if held := check.having(Finding.HELD):
            yield self._held(held)
        if high := check.having(Finding.TOO_HIGH):
            sentences = [self._excess(column) for column in high[:MOST_NAMED]]
            if rest := high[MOST_NAMED:]:
                named = listed(self._named(column, check.clearest(column)) for column in rest)
                sentences.append(
                    f"So {agreeing(rest, 'does', 'do')} {named}, where it is clearest."
                )
            yield " ".join(sentences)
        if low := check.having(Finding.CONSERVATIVE):
            yield (
                f"{listed(map(self._named, low))} {agreeing(low, 'is', 'are')} conservative "
                "overall, and nowhere clearly above the level."
            )
        if few := check.having(Finding.TOO_FEW):
            names = listed(self._context.names.test(self._tests[column]) for column in few)
            yield f"{names} {agreeing(few, 'has', 'have')} too few replicates to judge the level."

    def _named(self, column: int, place: int = 0) -> str:
        rate = show_rate(self._check.rates.at(place, column), self._context.digits)
        return f"{self._context.names.test(self._tests[column])} ({rate})"

    def _held(self, columns: list[int]) -> str:
        check = self._check
        if check.cells_tested[columns].min() < len(check.cells):
            extent = f"the cells where {agreeing(columns, 'its', 'each')} null holds"
        else:
            extent = agreeing(check.cells, "the one null cell", f"{len(check.cells):,} null cells")
        sentence = (
            f"{listed(map(self._named, columns))} {agreeing(columns, 'holds its', 'hold their')} "
            f"level of {show_level(check.nominal)} in {extent}, within Monte Carlo error."
        )
        if (unnoticed := check.unnoticed(columns)) >= WORTH_A_WARNING * check.nominal:
            sentence += f" A rate of up to {unnoticed:.2g} in one cell would pass for chance."
        return sentence

    def _excess(self, column: int) -> str:
        check, row = self._check, self._check.clearest(column)
        place = check.places[row]
        is_all = place.scenario is None and len(place.cells) > 1
        where = "over all null cells" if is_all else show_place(self._context, place)
        where += f" ({show_rate(check.rates.at(row, column), self._context.digits)})"
        opening = f"{self._context.names.test(self._tests[column])} rejects too often"
        count, among = check.high_cells[:, column].sum(), check.cells_tested[column]
        if not count or among == 1:
            return f"{opening} {where}."
        return f"{opening} in {count:,} of {among:,} null cells, most clearly {where}."


def _power_sentence(
    context: Context, ranking: Ranking, alpha: float, liberal: Collection[Test]
) -> str:
    names, title = context.names, context.names.group(ranking.group)
    if not ranking.shared:
        return f"In {title}, no cell has results for every test, so the tests are not ranked."
    is_power, tests = ranking.kind == Kind.POWER, list(ranking.rates)
    named = {
        test: f"{names.test(test)} ({show_rate(rate, context.digits)})"
        for test, rate in ranking.rates.items()
    }
    opening = f"In {title} ({_extent(context, ranking)}),"
    if len(tests) == 1:
        return f"{opening} {_only_test(context, ranking, alpha)}."
    if all(rate.rate == 1 for rate in ranking.rates.values()):
        return f"{opening} {listed(map(names.test, tests))} always reject."

    def claim(among: list[Test]) -> str:
        best = leaders(ranking, context.study.levels.index(alpha), among)
        if len(best) > 1:
            most = "have the most power" if is_power else "reject most often"
            return f"{listed((named[test] for test in best), 4)} {most}, with no clear winner"
        most = "has the most power" if is_power else "rejects most often"
        runner_up = f", ahead of {named[among[1]]}" if among[1:] else ""
        return f"{named[best[0]]} {most}{runner_up}"

    sentence = f"{opening} {claim(tests)}."
    best = leaders(ranking, context.study.levels.index(alpha), tests)
    if unsound := [names.test(test) for test in best if test in liberal]:
        sentence += f" But {listed(unsound)} {agreeing(unsound, 'loses its', 'lose their')} level."
        sound = [test for test in tests if test not in liberal]
        if sound and len(unsound) == len(best):
            sentence += f" Among the other tests, {claim(sound)}."
    elif short := [names.method(t.scheme) for t in best if _falls_short(context, ranking, t)]:
        sentence += f" But the intervals of {listed(short)} fall short, so this may mislead."
    return sentence


def _extent(context: Context, ranking: Ranking) -> str:
    extent = counted(len(ranking.shared), "cell")
    if len(ranking.shared) < len(ranking.group.cells):
        extent += " that all tests share"
    if ranking.under_null:
        processes = dict.fromkeys(map(context.names.process, ranking.under_null))
        extent += f" in which the null of {listed(processes)} holds"
    if ranking.question.formula:
        extent += f", testing {ranking.question.formula}"
    if ranking.kind == Kind.UNKNOWN:
        extent += ", where the null is not stated"
    return extent


def _only_test(context: Context, ranking: Ranking, alpha: float) -> str:
    ((test, pooled),) = ranking.rates.items()
    opening = f"the {ranking.kind} of {context.names.test(test)}"
    if len(ranking.shared) == 1:
        return f"{opening} is {show_rate(pooled, context.digits)}"
    rates = context.study.cell_rates(ranking.shared, [test], alpha).at(slice(None), 0)
    low, high = rates.at(rates.rate.argmin()), rates.at(rates.rate.argmax())
    if low.rate == high.rate:
        return f"{opening} is {show_rate(low, context.digits)} in every cell"
    return (
        f"{opening} runs from {show_rate(low, context.digits)} to {show_rate(high, context.digits)}"
    )


def _falls_short(context: Context, ranking: Ranking, test: Test) -> bool:
    """Whether the intervals that go with this test miss the truth too often in these cells."""
    estimator = Estimator(test.scheme, test.process)
    return any(
        checks.misses.findings[checks.with_intervals.index(estimator)] == Finding.TOO_HIGH
        for checks in context.numbers.estimate_checks
        if estimator in checks.with_intervals and ranking.shared[0] in checks.group.cells
    )


def _sample_size_sentences(context: Context, alpha: float, statistic: str) -> Iterator[str]:
    study, names = context.study, context.names
    tests = study.main_tests(study.cells, statistic)
    curves: dict[str, list[SampleSize]] = {}
    for scenario, sizes in context.numbers.sample_sizes.items():
        keys = [key for key in study.keys[scenario] if key != "n"]
        for size in (each for each in sizes if each.alpha == alpha and each.test in tests):
            values = f" with {names.values_in(size.cell, keys)}" if keys else ""
            curves.setdefault(names.scenario(scenario) + values, []).append(size)
    bracketed = {k: own for k, own in curves.items() if any(math.isfinite(s.n) for s in own)}
    if len(bracketed) > MOST_CURVES:
        yield f"sample_size.csv has the n for {TARGET:.0%} power in {len(bracketed):,} settings."
        return
    for where, own in bracketed.items():
        reached = [size for size in own if size.n < math.inf]
        reached.sort(key=lambda size: (not math.isfinite(size.n), size.n))
        each = (f"{show_sample_size(size)} for {names.test(size.test)}" for size in reached)
        yield f"In {where}, the n for {TARGET:.0%} power [95% interval] is {listed(each, 4)}."
