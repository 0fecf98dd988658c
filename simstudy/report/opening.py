"""The top of a report: the question that the study asks, and then what its tests show."""

from collections.abc import Mapping

from simstudy.report.context import Context
from simstudy.report.document import Block, Paragraph, Picture, Section, View
from simstudy.report.figures.canvas import MOST_DOTS, export
from simstudy.report.figures.estimates import EstimateFigures
from simstudy.report.figures.rates import Panel, RateFigures
from simstudy.report.findings import findings_blocks, sentences
from simstudy.report.solutions import solutions_section
from simstudy.report.tables.estimates import wild_table
from simstudy.report.tables.rates import RateTables
from simstudy.report.text.wording import agreeing, listed, show_level, show_percent
from simstudy.summary.findings import Topic, VerdictKind
from simstudy.summary.study import MOST_SCENARIOS_APART

_AGAINST_KEYS = ("sweep", "keys"), ("power",), ("size",)  # kinds of figure, the best first


def opening(
    context: Context, scenarios: Mapping[str, Section], of_paper: Section | None
) -> list[Section]:
    """`scenarios` has each one's section of results, from which a sweep takes its figures."""
    study, of_estimates = context.study, _estimates(context)
    if (search := study.manifest.search) and search.solutions:
        return [each for each in (solutions_section(context, search), of_estimates) if each]
    is_sweep = any(map(study.design_keys, study.scenarios)) or not context.numbers.comparisons
    of_tests = of_paper or (_sweep(context, scenarios) if is_sweep else _comparison(context))
    # A pilot has true values whether or not they were asked about.
    estimates_lead = context.numbers.biases and not study.is_from_a_pilot() and not of_paper
    sections = (of_estimates, of_tests) if estimates_lead else (of_tests, of_estimates)
    return [section for section in sections if section]


def _sweep(context: Context, scenarios: Mapping[str, Section]) -> Section | None:
    study, names = context.study, context.names
    tested = [name for name, cells in study.scenarios.items() if study.main_tests(cells)]
    keys = dict.fromkeys(names.key(name, key) for name in tested for key in study.keys[name])
    if not keys or len(tested) > MOST_SCENARIOS_APART:
        return None
    said = sentences(context, context.numbers.sizes[study.main_level, study.statistics[0]])
    blocks: list[Block] = [Paragraph(said)] if said else []
    for name in tested:
        tables = RateTables(context, name, opening=True)
        blocks += tables.sample_sizes(key for key in study.keys[name] if study.is_count(name, key))
        drawn = [block for block in scenarios[name].blocks if isinstance(block, Picture)]
        choices = ([each for each in drawn if each.kind in kinds] for kinds in _AGAINST_KEYS)
        blocks += [*next(filter(None, choices), []), *tables.rates()]
    kinds = study.by_kind(study.cells)
    verb = agreeing(kinds, "does", "do")
    level = f"α = {show_level(study.main_level)}"
    return Section(f"How {verb} {listed(kinds)} at {level} depend on {listed(keys)}?", blocks)


def _comparison(context: Context) -> Section:
    study, found = context.study, context.numbers.comparisons
    tests = [t for t in study.tests if any(t in each.subject for each in found)]
    caption = f"Paired differences at α = {show_level(study.main_level)}"
    blocks = [*findings_blocks(context, found, "paired", caption)]
    for name, cells in study.scenarios.items():
        if len(cells) > 1 and len(study.scenarios) <= MOST_SCENARIOS_APART:
            blocks += RateTables(context, name, opening=True).differences()
    compared = {test.scheme for test in tests}
    methods = listed(context.names.method(name) for name in study.methods if name in compared)
    return Section(f"How do {methods} differ on the same data sets?", blocks)


def _estimates(context: Context) -> Section | None:
    study, numbers = context.study, context.numbers
    if not (estimators := study.estimators_in(study.cells)):
        return None
    blocks: list[Block] = []
    if not any(summary.every_truth for summary in study.cells):
        text = "Bias and coverage are unknown, because no true values are given in estimands."
        blocks.append(Paragraph(text))
    blocks += findings_blocks(context, numbers.biases, "bias", "Bias")
    if levels := sorted({study.manifest.level_of(f.subject.method) for f in numbers.coverages}):
        caption = f"Coverage of {listed(map(show_percent, levels))} intervals"
        blocks += findings_blocks(context, numbers.coverages, "coverage", caption)
    blocks += findings_blocks(context, numbers.precisions, "precision", "Root mean squared error")
    if wild := wild_table(context):
        blocks.append(wild)
    if figure := EstimateFigures(context).overview():
        caption = (
            "Performance of the estimates. Each dot is a cell, and the line is the ideal value. "
            "The relative RMSE is a method's root mean squared error over the smallest in the cell."
        )
        if any(study.peers(study.cells, each)[1:] for each in study.main_estimands):
            caption += " It compares only methods that have the same true value."
        blocks.append(Picture("summary-estimates", caption, export(figure)))
    estimands = dict.fromkeys(context.names.estimand(each.estimand) for each in estimators)
    verb = agreeing(estimands, "is", "are")
    return Section(f"How well {verb} {listed(estimands, 4)} estimated?", blocks)


def views(context: Context) -> list[View]:
    """The main level comes first. A study of estimates that has no p-values has none."""
    study = context.study
    if study.estimators and not study.main_tests(study.cells):
        return []
    levels = sorted(study.levels, key=lambda alpha: alpha != study.main_level)
    choices = [(alpha, statistic) for alpha in levels for statistic in study.statistics]
    return [View(*each, _tests_section(context, *each, n)) for n, each in enumerate(choices)]


def _tests_section(context: Context, alpha: float, statistic: str, number: int) -> Section:
    study, level = context.study, f"α = {show_level(alpha)}"
    title = f"What the tests show at {level}" + (f", with {statistic}" if statistic != "p" else "")
    if not (tests := study.main_tests(study.cells, statistic)):
        return Section(title, [Paragraph("There is no p-value to report.")])
    sizes = context.numbers.sizes[alpha, statistic]
    findings = [*sizes, *context.numbers.powers[alpha, statistic]]

    blocks: list[Block] = []
    if not sizes:
        text = "No cell with results is known to be null, so no test's level is checked."
        blocks.append(Paragraph(text))
    names = {Topic.SIZE: "summary", Topic.POWER: "summary-power", Topic.RATE: "summary-rates"}
    for topic, name in names.items():
        own = [each for each in findings if each.topic == topic]
        name += f"-{number}" if number else ""
        blocks += findings_blocks(context, own, name, f"{topic.capitalize()} at {level}")

    by_kind = study.by_kind(study.cells, tests)
    panels = [Panel(kind, group) for kind, own in by_kind.items() for group in study.groups(own)]
    caption = [f"Rejection rates at {level}, which the line marks."]
    caption.append("Each grey tick is a cell, and the symbol pools the cells.")
    if any(len(panel.group.cells) > MOST_DOTS for panel in panels):
        caption.append(f"At most {MOST_DOTS} cells are shown, evenly spaced in rank.")
    if any(each.verdict == VerdictKind.LIBERAL and each.flagged for each in sizes):
        caption.append("A cross is a size that is too high for chance.")
    figure = RateFigures(context).overview(panels, tests, alpha, sizes)
    files = export(figure, ["svg"]) if number else export(figure)
    picture = Picture("summary", " ".join(caption), files, inline=True)
    return Section(title, [*blocks, picture])
