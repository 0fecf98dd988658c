"""What a reader must know before trusting a report."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from simstudy.methods.questions import LIKELIHOOD_RATIO
from simstudy.report.context import Context
from simstudy.report.precision import shortfalls
from simstudy.report.text.wording import listed, show_level
from simstudy.summary.findings import VerdictKind
from simstudy.summary.study import StudySummary
from simstudy.system.progress import counted

MOST_DAMAGED = 10
FEWEST_TIES = 3  # at a method's smallest p-value, for that to look like a floor


def alerts(context: Context) -> Iterator[str]:
    study = context.study
    if missing := study.total("missing"):
        yield (
            f"This study is unfinished: {missing:,} of {study.total('planned'):,} replicates "
            "are missing. The report uses those that are stored."
        )
    yield from shortfalls(context)
    damaged = [message for summary in study.cells for message in summary.damaged]
    yield from (f"Left out: {message}" for message in damaged[:MOST_DAMAGED])
    if more := damaged[MOST_DAMAGED:]:
        yield f"Also left out: {counted(len(more), 'file')}, which simstudy status lists."
    yield from (warning.text for warning in study.manifest.warnings)
    yield from _failures(context)
    yield from _singular_fits(context)
    yield from _warnings(context)
    yield from _cannot_reject(context)
    if study.manifest.first_format < 3:  # later studies are checked when they are run
        yield from _unread_keys(study)


def _failures(context: Context) -> Iterator[str]:
    study, failed = context.study, Counter[str]()
    for summary in study.cells:
        failed.update({method: count for method, (count, _) in summary.failures.items()})
    if failed:
        each = (f"{context.names.method(m)} in {count:,}" for m, count in failed.most_common())
        judged = "Outside the search, each" if study.manifest.search else "Each"
        yield (
            f"{counted(study.total('failed'), 'replicate')} failed for some method, wholly or in "
            f"part ({listed(each)}). {judged} test or estimate is judged only on the replicates "
            "in which it did not fail, which may flatter it."
        )
    if refits := study.total("failed_refits"):
        yield (
            f"{counted(refits, 'refit')} failed. A failed refit counts as at least as extreme as "
            "the data, so it can only raise a p-value."
        )


def _singular_fits(context: Context) -> Iterator[str]:
    frequent = [each for each in context.numbers.singular if each.verdict == VerdictKind.FREQUENT]
    if worst := max(frequent, key=lambda each: each.number.value, default=None):
        alike = (f.subject for f in frequent if (f.place, f.number) == (worst.place, worst.number))
        where = context.names.place(worst.place, worst.group)
        yield (
            f"{worst.number.value:.0%} of the fits of {listed(map(context.names.method, alike))} "
            f"are singular{where and f' in the worst cell ({where})'}. A singular fit has a "
            "variance of zero or a perfect correlation, and is kept in every result."
        )


def _warnings(context: Context) -> Iterator[str]:
    warned = {each.method for summary in context.study.cells for each in summary.warnings}
    if methods := [context.names.method(name) for name in context.study.methods if name in warned]:
        yield f"There are warnings from {listed(methods)}. A table below lists them."


def _cannot_reject(context: Context) -> Iterator[str]:
    study = context.study
    methods: dict[tuple[float, bool], list[str]] = {}
    for name in study.methods:
        known = study.described[name].smallest_p
        smallest = known or _tied_smallest_p(study, name)
        if smallest > min(study.levels):
            label = context.names.method(name)
            if known and study.manifest.method(name).as_fit.against:  # its other tests draw nothing
                label += f":{LIKELIHOOD_RATIO}"
            methods.setdefault((smallest, bool(known)), []).append(label)
    for (smallest, is_known), names in methods.items():
        levels = " or ".join(show_level(alpha) for alpha in study.levels if alpha < smallest)
        if is_known:
            yield (
                f"{listed(names)} cannot reject at α = {levels}, because the smallest possible "
                f"p-value is {smallest:.3g}. More draws would lower it."
            )
        else:
            yield (
                f"{listed(names)} gave p = {smallest:.3g} repeatedly and never less, and so may be "
                f"unable to reject at α = {levels}. A test that resamples would need more draws."
            )


def _tied_smallest_p(study: StudySummary, method: str) -> float:
    """For a user's function, the floor that its p-values seem to have, or 0."""
    counts: Counter[float] = Counter()
    for summary in study.cells:
        for test, found in summary.distributions.items():
            if test.scheme == method:
                tested = summary.tally.tested[summary.tests[test]]
                counts[found.values[0]] += int(np.rint(found.cumulative[1] * tested))
    smallest = min(counts, default=0)
    return smallest if counts[smallest] >= FEWEST_TIES else 0


def _unread_keys(study: StudySummary) -> Iterator[str]:
    for name, keys in study.keys.items():
        scenario = study.manifest.scenario(name) if keys else None
        for key in scenario.unread_keys() if scenario else ():
            if key in keys:
                yield (
                    f"Nothing in {name} reads grid.{key}, so cells that differ only in that key "
                    "have the same design, and their results differ by chance."
                )
