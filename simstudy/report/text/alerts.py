"""What a reader must know before trusting a report."""

from collections import Counter
from collections.abc import Iterator

from simstudy.report.text.names import method_name
from simstudy.report.text.wording import listed
from simstudy.summary.study import StudySummary
from simstudy.system.progress import counted

MOST_DAMAGED = 10


def alerts(study: StudySummary) -> Iterator[str]:
    if missing := study.total("missing"):
        yield (
            f"This study is unfinished: {missing:,} of {study.total('planned'):,} replicates "
            "are missing. The rates, and all that is said of them, use those that are stored."
        )
    damaged = [message for summary in study.cells for message in summary.damaged]
    yield from (f"Left out: {message}" for message in damaged[:MOST_DAMAGED])
    if more := damaged[MOST_DAMAGED:]:
        yield f"Also left out: {counted(len(more), 'file')}, which simstudy status lists."
    yield from _failures(study)
    yield from _few_draws(study)
    for name, keys in study.keys.items():
        scenario = study.manifest.scenario(name) if keys else None
        for key in scenario.unread_keys() if scenario else ():
            if key in keys:
                yield (
                    f"Nothing in {name} reads grid.{key}, so its values label equal settings: "
                    "cells that differ only in it differ by chance."
                )


def _failures(study: StudySummary) -> Iterator[str]:
    failed: Counter[str] = Counter()
    for summary in study.cells:
        failed.update({method: count for method, (count, _) in summary.failures.items()})
    if failed:
        each = listed(f"{count:,} for {method_name(name)}" for name, count in failed.most_common())
        yield (
            f"{counted(study.total('failed'), 'replicate')} failed: {each}. A method's rates, and "
            "all that is said of them, are among the replicates in which it did not fail."
        )
    if refits := study.total("failed_refits"):
        yield (
            f"{counted(refits, 'refit')} failed. Each counts as at least as extreme as "
            "its data, which can only raise a p-value."
        )


def _few_draws(study: StudySummary) -> Iterator[str]:
    methods: dict[int, list[str]] = {}
    for name in study.methods:
        if (draws := study.manifest.draws(name)) and 1 / (draws + 1) > min(study.levels):
            methods.setdefault(draws, []).append(method_name(name))
    for draws, names in methods.items():
        yield f"With {draws} draws, {listed(names)} cannot reject at a level below 1/{draws + 1}."
