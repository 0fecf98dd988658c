"""The report of `solve`: its answers, the power curves, and a paragraph for a proposal."""

from collections.abc import Iterator

from simstudy.methods.base import MethodKind
from simstudy.report.context import Context
from simstudy.report.document import (
    Block,
    Heading,
    Paragraph,
    Picture,
    Section,
    Table,
    TableColumn,
    TableRow,
    label_column,
)
from simstudy.report.figures.canvas import export
from simstudy.report.figures.solutions import MOST_PANELS, power_curves
from simstudy.report.text.answers import (
    in_full,
    show_ends,
    show_failed_at_ends,
    show_limits,
    show_point,
)
from simstudy.report.text.wording import (
    listed,
    show,
    show_level,
    show_percent,
)
from simstudy.scenario.cell import Cell, Parameters
from simstudy.scenario.models import GAUSSIAN, IDENTITY, in_words
from simstudy.store.rows import Quantity
from simstudy.store.search import Point, Reach, Search, Solution
from simstudy.summary.solutions import is_liberal, rate_at

MOST_TOLD = 6  # answers that get sentences of their own


def solutions_section(context: Context, search: Search) -> Section:
    names, solutions = context.names, search.solutions
    key = names.key(solutions[0].scenario, search.key)
    blocks: list[Block] = []
    for each in solutions if len(solutions) <= MOST_TOLD else ():
        blocks.append(Paragraph(in_full(search, each, names.method(each.method), key)))
    blocks.append(_table(context, search, key))
    figure, is_whole = power_curves(context, search)
    caption = (
        f"Power against {key}, with 95% intervals. A failure counts as no rejection. The "
        "horizontal line is the target. Each vertical line is an answer, with its interval shaded."
    )
    caption += "" if is_whole else f" Only the first {MOST_PANELS} settings are shown."
    blocks.append(Picture("solve", caption, export(figure)))
    proposals = [_proposal(context, search, s, point) for s in solutions if (point := s.at_value)]
    if proposals:
        blocks.append(Heading("For a proposal"))
        blocks += [Paragraph(" ".join(sentences)) for sentences in proposals[:MOST_TOLD]]
    level = f"α = {show_level(search.alpha)}"
    return Section(
        f"What value of {key} gives {show_percent(search.power)} power at {level}?", blocks
    )


def _table(context: Context, search: Search, key: str) -> Table:
    names, every, entries = context.names, search.solutions, []
    others = {k: label_column(names.key(s.scenario, k)) for s in every for k in s.setting}
    for each in every:
        point = each.at_value
        value = f"{show(each.value)} {show_limits(search, each)}" if point else ""
        has_failures = any(end.failed for end in each.ends)
        failed_at_ends = show_failed_at_ends(each) if has_failures else ""
        entries.append(
            {
                label_column("scenario"): names.scenario(each.scenario),
                **{column: show(each.setting.get(k, "")) for k, column in others.items()},
                TableColumn("test", is_label=True, is_text=True): names.test(_test(each)),
                TableColumn(key): value,
                TableColumn("verdict", optional=True, is_text=True): each.verdict.value,
                TableColumn("power"): show_point(point, context.digits),
                TableColumn("size"): show_point(each.null, context.digits),
                TableColumn("failed"): f"{point.failed:,} of {point.replicates:,}" if point else "",
                TableColumn("power at the limits"): " and ".join(
                    show_point(end, context.digits) for end in each.ends
                ),
                TableColumn("failed at the limits"): failed_at_ends,
            }
        )
    low, high = map(show, search.between)
    note = (
        f"The search tried multiples of {show(search.step)} from {low} to {high}. Here a replicate "
        "without a p-value counts as no rejection, while the other tables leave it out."
    )
    rows = [TableRow(list(each.values())) for each in entries]
    table = Table("solve", "The answers", list(entries[0]), rows, note, folded=False)
    return table.without_constant_columns()


def _proposal(context: Context, search: Search, solution: Solution, point: Point) -> Iterator[str]:
    manifest, names, name = context.study.manifest, context.names, solution.scenario
    key, test = names.key(name, search.key), _test(solution)
    cell = Cell(name, solution.setting | {search.key: point.value})

    def spelled(values: Parameters) -> str:
        return listed((f"{names.key(name, k)} = {show(v)}" for k, v in values.items()), 50)

    title = manifest.scenarios[name].title or name
    yield f"Power was estimated by simulating the design “{title}” with {spelled(cell.parameters)}."
    if (truth := manifest.truths(cell, test.scheme).get(test.process)) is not None:
        link = manifest.other_scale(test.scheme, name) or manifest.scale_of_truths(name)
        is_plain = link in (None, IDENTITY) or manifest.own_truths(test.scheme)
        scale = "" if is_plain else f", on the {link} scale"
        yield f"The true value of {names.estimand(test.process)} was {truth:.4g}{scale}."
    sentence = context.study.described[test.scheme].sentence
    yield f"Each data set was analysed by {names.method(test.scheme)}, which {sentence}."
    if words := manifest.method(test.scheme).users_words.strip().removesuffix("."):
        yield f"That analysis is described as “{words}”."
    if manifest.method(test.scheme).kind == MethodKind.FIT:
        model = manifest.models_of(test.scheme)[name]
        kind = "" if model.family == GAUSSIAN else f", {in_words(model)}"
        yield f"The model was {manifest.formula_of(test.scheme, cell)}{kind}."
    of = f" of {names.estimand(test.process)}" if context.study.estimand_of(test) else ""
    which = f"The test{of}" if of else f"The test {names.test(test)}"
    yield f"{which} at the {show_percent(search.alpha)} level rejected in {_share(point)}."
    if point.failed:
        yield f"It gave no p-value in {point.failed:,} of them, which count as no rejection."
    edge, target = "smallest" if solution.rises else "largest", show_percent(search.power)
    if solution.verdict != Reach.FOUND:
        yield f"This was the {edge} value of {key} that was tried."
    else:
        yield (
            f"From the power curve, the {edge} value of {key} with {target} power, in steps of "
            f"{show(search.step)}, is estimated at {show(point.value)} (95% Monte Carlo interval "
            f"{' to '.join(show_ends(search, solution, 'below ', 'above '))})."
        )
    if solution.null:
        yield f"With {spelled(search.null)}, the test rejected in {_share(solution.null)}."
    else:
        yield "The test's size in this design was not estimated."
    if is_liberal(search, solution):
        yield "That is more than its level allows, so the power above flatters it."


def _test(solution: Solution) -> Quantity:
    return Quantity(solution.method, solution.process, solution.statistic)


def _share(point: Point) -> str:
    rates = rate_at(point)
    return (
        f"{point.rejections:,} of {point.replicates:,} data sets ({rates.rate:.1%}, with a 95% "
        f"interval from {rates.lower:.1%} to {rates.upper:.1%})"
    )
