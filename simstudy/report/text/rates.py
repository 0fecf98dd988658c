"""What a study shows, in sentences. Each allows for chance, and for how much was looked at."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

from simstudy.report.text.names import cell_label, full_name, scenario_title
from simstudy.report.text.wording import listed, show_level, show_rate, show_values
from simstudy.store.results import Test
from simstudy.summary.cells import group_by
from simstudy.summary.study import Cells, StudySummary, by_kind
from simstudy.system.progress import counted

RISK = 0.05  # of any false claim of one kind
TOLERABLE_BLUR = 3  # "holds its level" needs the power to notice this many times α
MOST_NAMED = 3


class LevelCheck:
    """Exact binomial tests of each test's size, under Bonferroni's bound.

    Half of the risk goes to single null cells. Half goes to pools of them, which show a small
    excess that many cells share: all, each scenario's, and those with each value of a key.
    """

    def __init__(self, study: StudySummary, alpha: float, statistic: str) -> None:
        self._study, self._alpha = study, alpha
        self.cells = by_kind(study.cells).get("Size", [])
        self.tests = study.leading(self.cells, statistic)
        self._places, pools = _pools(study, self.cells)
        self._rates = rates = study.rates([*pools, *([c] for c in self.cells)], self.tests, alpha)
        is_pool = np.arange(len(rates.rate))[:, None] < len(pools)
        looks = [np.count_nonzero(rates.tested * side) for side in (is_pool, ~is_pool)]
        risk = RISK / 2 / np.maximum(np.where(is_pool, *looks), 1)
        self._most = stats.binom.isf(risk, rates.tested, alpha)  # rejections that chance explains
        self._high = rates.rejections > self._most
        self.high_cells = self._high[len(pools) :]  # [cell, test]
        self.findings = {test: self._finding(column) for column, test in enumerate(self.tests)}

    def _finding(self, column: int) -> str:
        overall = self._rates.at(0, column)
        if self._high[:, column].any():
            return "too high"
        if (self._most[0, column] + 1) / overall.tested > min(TOLERABLE_BLUR * self._alpha, 1):
            return "too few replicates"
        chance = stats.binom.cdf(overall.rejections, overall.tested, self._alpha)
        return "conservative" if chance < RISK / len(self.tests) else "held"

    def sentences(self) -> list[str]:
        if not self.tests:
            return ["No cell with results is known to be null, so no test's level is checked."]
        sentences = []
        if held := self._having("held"):
            verb = "hold their" if len(held) > 1 else "holds its"
            sentences.append(
                f"{self._named(held)} {verb} level of {show_level(self._alpha)}, within Monte "
                f"Carlo error, in {self._extent(held)}.{self._blur(held)}"
            )
        if high := self._having("too high"):
            sentences.append(" ".join(map(self._excess, high[:MOST_NAMED])))
            if rest := high[MOST_NAMED:]:
                named = self._named(rest, self._clearest)
                sentences[-1] += f" So {'do' if rest[1:] else 'does'} {named}, where it shows most."
        if low := self._having("conservative"):
            sentences.append(
                f"{self._named(low)} {'are' if len(low) > 1 else 'is'} conservative overall, and "
                "nowhere clearly above the level."
            )
        if few := self._having("too few replicates"):
            names = listed(full_name(self.tests[column]) for column in few)
            sentences.append(f"There are too few replicates to judge the level of {names}.")
        return sentences

    def _having(self, finding: str) -> list[int]:
        return [column for column, own in enumerate(self.findings.values()) if own == finding]

    def _named(self, columns: list[int], row: Callable[[int], int] = lambda _: 0) -> str:
        digits = self._study.digits
        return listed(
            f"{full_name(self.tests[c])} ({show_rate(self._rates.at(row(c), c), digits)})"
            for c in columns
        )

    def _extent(self, columns: list[int]) -> str:
        every = sum(summary.is_null is True for summary in self._study.cells)
        if (self._rates.tested[-len(self.cells) :, columns] > 0).sum(axis=0).min() < every:
            return "the null cells where there are results"
        return f"the {counted(every, 'null cell')}" if every > 1 else "the one null cell"

    def _blur(self, columns: list[int]) -> str:
        """Said where a test could be well off its level in one cell, unnoticed."""
        own = np.s_[-len(self.cells) :, columns]
        unnoticed = (self._most[own] / np.maximum(self._rates.tested[own], 1)).max()
        if unnoticed < 1.5 * self._alpha:
            return ""
        return f" A single cell could show up to {unnoticed:.2g} by chance."

    def _clearest(self, column: int) -> int:
        """The pool or cell that shows a test's excess most clearly."""
        rates = self._rates.at(slice(None), column)
        excess = (rates.rate - self._alpha) * np.sqrt(rates.tested)
        return int(np.where(self._high[:, column], excess, -np.inf).argmax())

    def _excess(self, column: int) -> str:
        rates, row = self._rates.at(slice(None), column), self._clearest(column)
        place = f"{self._places[row]} ({show_rate(rates.at(row), self._study.digits)})"
        opening = f"{full_name(self.tests[column])} rejects too often"
        if not (count := self.high_cells[:, column].sum()) or len(self.cells) == 1:
            return f"{opening} {place}."
        among = int(np.count_nonzero(rates.tested[-len(self.cells) :]))
        return f"{opening} in {count:,} of {counted(among, 'null cell')}, most clearly {place}."


def _pools(study: StudySummary, cells: Cells) -> tuple[list[str], list[Cells]]:
    """The pools, all cells first; and words for where each lies, and after them each cell."""
    whole = "over all null cells" if len(cells) > 1 else "in the one null cell with results"
    pools, singles = {tuple(cells): whole}, []
    for name, every in study.scenarios.items():
        title, keys = scenario_title(study, name), study.keys[name]
        own = [each for each in every if each.is_null and each.distributions]
        candidates = {tuple(own): f"in {title}"} | {
            tuple(part): f"in {title} with {show_values(part[0].cell.parameters, [key])}"
            for key in keys
            for part in group_by(own, [key]).values()
            if len(part) < len(own)
        }
        pools |= {p: where for p, where in candidates.items() if len(p) > 1 and p not in pools}
        labels = (cell_label(study, each) for each in own)
        singles += [f"in {title} with {text}" if text else f"in {title}" for text in labels]
    return [*pools.values(), *singles], list(pools)


@dataclass(frozen=True)
class CellGroup:
    """Cells in which methods are ranked together."""

    title: str
    kind: str
    cells: Cells


def cell_groups(study: StudySummary, scenario: str | None = None) -> list[CellGroup]:
    """Those of each scenario's cells that are not null; with many scenarios, all of them in one."""
    found = [
        CellGroup(scenario_title(study, name), kind, cells)
        for name in ([scenario] if scenario else study.scenarios)
        for kind, cells in by_kind(study.scenarios[name]).items()
        if kind != "Size"
    ]
    if len(found) <= MOST_NAMED:
        return found
    kinds = {kind: [each for each in found if each.kind == kind] for kind in by_kind(study.cells)}
    return [
        CellGroup(counted(len(own), "scenario"), kind, [c for each in own for c in each.cells])
        if len(own) > 1
        else own[0]
        for kind, own in kinds.items()
        if own
    ]


def power_sentence(
    study: StudySummary, group: CellGroup, alpha: float, statistic: str, levels: LevelCheck
) -> str:
    tests = study.leading(group.cells, statistic)
    cells = [each for each in group.cells if all(test in each.distributions for test in tests)]
    if not (cells and tests):
        return f"In {group.title}, no cell has results for every test, so none is ranked."
    rates = study.rates([cells], tests, alpha).at(0)
    names = {
        tests[c]: f"{full_name(tests[c])} ({show_rate(rates.at(c), study.digits)})"
        for c in np.argsort(-rates.rate, kind="stable")
    }
    is_power, extent = group.kind == "Power", counted(len(cells), "cell")
    extent += " that all tests share" * (len(cells) < len(group.cells))
    extent += "" if is_power else ", where the null is not stated"
    opening = f"In {group.title} ({extent}),"
    if len(tests) == 1:
        return f"{opening} the only test is {names[tests[0]]}."

    def lead(ranked: list[Test]) -> tuple[list[Test], str]:
        level, looks = study.levels.index(alpha), len(tests) * (len(tests) - 1)
        best, *others = ranked
        tied = [best, *(t for t in others if _sign_test(cells, level, best, t) > RISK / looks)]
        if len(tied) > 1:
            most = "have the most power" if is_power else "reject most often"
            return tied, f"{listed(map(names.__getitem__, tied), 4)} {most}, with no clear winner"
        most = "has the most power" if is_power else "rejects most often"
        return tied, f"{names[best]} {most}" + (f", ahead of {names[others[0]]}" if others else "")

    leaders, claim = lead(list(names))
    sentence = f"{opening} {claim}."
    sound = [test for test in names if levels.findings.get(test) != "too high"]
    if unsound := [full_name(test) for test in leaders if test not in sound]:
        sentence += f" But {listed(unsound)} {'lose their' if unsound[1:] else 'loses its'} level"
        rest = sound and len(unsound) == len(leaders)
        sentence += f"; of the tests not seen to, {lead(sound)[1]}." if rest else "."
    return sentence


def _sign_test(cells: Cells, level: int, first: Test, second: Test) -> float:
    """McNemar's exact one-sided p-value for the first rejecting more often."""
    wins, losses = (
        sum(each.alone[level, each.tests[a], each.tests[b]] for each in cells)
        for a, b in ((first, second), (second, first))
    )
    return float(stats.binom.sf(wins - 1, wins + losses, 0.5))
