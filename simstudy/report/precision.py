"""What a report says of a study that grew in rounds."""

from collections.abc import Iterator

from simstudy.report.context import Context
from simstudy.summary.precision import most_replicates
from simstudy.system.progress import counted


def how_it_grew(context: Context) -> Iterator[str]:
    manifest = context.study.manifest
    if search := manifest.search:
        key = context.names.key(next(iter(manifest.scenarios)), search.key)
        yield (
            f"A search chose values of {key} and their replicates in rounds, to find where the "
            f"power is {search.power:g}."
        )
    if precision := manifest.precision:
        yield (
            f"Cells got further replicates in rounds, with the aim of a Monte Carlo error of at "
            f"most {precision:g} for each rejection rate at α = 0.05 and each coverage."
        )


def shortfalls(context: Context) -> Iterator[str]:
    study = context.study
    if (search := study.manifest.search) and not search.solutions:
        yield f"The search for {search.key} is unfinished. The same command goes on with it."
    if not (precision := study.manifest.precision):
        return
    if short := [each for each in study.cells if each.largest_error > precision]:
        worst = max(short, key=lambda each: each.largest_error)
        cause = "Run the study again with that precision to add replicates."
        if all(each.counts["done"] >= most_replicates(precision) for each in short):
            cause = "A method gave too few results there."
        yield (
            f"{counted(len(short), 'cell')} fell short of the precision {precision:g}. The Monte "
            f"Carlo error of a rate may be {worst.largest_error:.3g} in "
            f"{worst.cell.label(study.keys[worst.cell.scenario])}. {cause}"
        )
