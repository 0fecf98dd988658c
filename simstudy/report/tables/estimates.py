"""The tables of bias, precision and coverage. Failures stand beside the measures in each."""

import math
from collections.abc import Iterator

from simstudy.report.context import Context
from simstudy.report.document import Table, TableColumn, TableRow, label_column
from simstudy.report.tables.rows import MOST_OPEN_ROWS, ScenarioRows
from simstudy.report.text.wording import MEASURE_NAMES, show_measure
from simstudy.summary.comparisons import MOST_FOR_ALL_PAIRS
from simstudy.summary.estimates import Estimator, EstimatorSummary
from simstudy.summary.measures import MEASURES, UNKNOWN

MOST_ESTIMANDS = 12
_UNEQUAL_LEVELS = (
    "The intervals have different levels. Each coverage is taken less its own level before they "
    "are compared, and the widths are as they are."
)
_UNEQUAL_TARGETS = "Methods with different true values or scales are not compared."


def _count_wild(own: list[EstimatorSummary]) -> str:
    """Blank for none, so that a study without any never meets the word."""
    count = sum(each.wild.replicates for each in own if each.wild)
    return f"{count:,}" if count else ""


def wild_table(context: Context) -> Table | None:
    """For each estimator, the cell in which its wild estimates matter most."""
    study, names, rows = context.study, context.names, []
    for group in study.groups(study.cells):
        for estimator in study.estimators_in(group.cells):
            own = {c: c.estimators[estimator] for c in group.cells if estimator in c.estimators}
            if not (wild := {cell: each.wild for cell, each in own.items() if each.wild}):
                continue
            spread = {cell: own[cell].value("empirical_se") for cell in wild}
            cell = min(wild, key=lambda each: wild[each].tame_se / spread[each])
            entries = [names.part(group), names.estimand(estimator.estimand)]
            entries += [names.method(estimator.method), _count_wild(list(own.values()))]
            entries += [names.place([cell], group), str(wild[cell].worst)]
            numbers = wild[cell].estimate, wild[cell].se, spread[cell], wild[cell].tame_se
            entries += ["" if math.isnan(number) else f"{number:.3g}" for number in numbers]
            rows.append(TableRow(entries, methods=(estimator.method,)))
    if not rows:
        return None
    columns = [label_column(heading) for heading in ("scenario", "estimand", "method")]
    columns += [TableColumn("wild"), TableColumn("worst cell", is_text=True)]
    columns += map(TableColumn, ("wildest replicate", "its estimate", "its SE", "empirical SE"))
    columns.append(TableColumn("without wild estimates"))
    note = "A wild estimate lies far from the others. It is kept, and can decide a comparison."
    table = Table("wild", "Wild estimates", columns, rows, note, folded=False)
    return table.without_constant_columns()


def estimate_tables(context: Context, scenario: str) -> Iterator[Table]:
    study = context.study
    estimands = [e for e in study.estimands if study.estimators_in(study.scenarios[scenario], e)]
    for number, estimand in enumerate(estimands[:MOST_ESTIMANDS], 1):
        yield _measures(context, scenario, estimand, number)
    for number, estimand in enumerate(estimands[:MOST_ESTIMANDS], 1):
        table = _differences(context, scenario, estimand, number)
        if table.rows and estimand in study.main_estimands:
            yield table


def _measures(context: Context, scenario: str, estimand: str, number: int) -> Table:
    study, names, lines = context.study, context.names, ScenarioRows(context, scenario).by_cell()
    estimators, rows = study.estimators_in(study.scenarios[scenario], estimand), []
    for labels, (summary,) in lines.rows:
        for estimator in estimators:
            own, failed = summary.estimators.get(estimator), summary.failed_for(estimator)
            if not (own or failed):
                continue
            measures = own.shown_measures if own else {}
            truths = study.manifest.truths(summary.cell, estimator.method)
            truth = f"{truths[estimand]:.6g}" if estimand in truths else ""
            entries = [*labels, truth, names.method(estimator.method)]
            entries += [show_measure(measures.get(m, UNKNOWN), context.digits) for m in MEASURES]
            entries.append(names.level(estimator.method) if "width" in measures else "")
            entries += [f"{own.replicates if own else 0:,}", f"{failed:,}"]
            entries.append(_count_wild([own] if own else []))
            is_first = len(estimators) > 1 and estimator == estimators[0]
            rows.append(TableRow(entries, methods=(estimator.method,), starts_group=is_first))
    columns = [
        *lines.columns,
        TableColumn("true value", is_label=True, optional=True),
        label_column("method"),
    ]
    columns += [TableColumn(MEASURE_NAMES[name]) for name in MEASURES]
    columns += [
        TableColumn("level", optional=True),
        TableColumn("replicates", optional=True),
        TableColumn("failed", is_label=True, optional=True),
    ]
    columns.append(TableColumn("wild", optional=True))
    caption = f"Estimates of {names.estimand(estimand)} in {names.scenario(scenario)}"
    folded = len(lines.rows) > MOST_OPEN_ROWS or estimand not in study.main_estimands[:3]
    name = f"{scenario}-estimates-{number}"
    is_minor = estimand not in study.main_estimands
    table = Table(name, caption, columns, rows, folded=folded, page_only=is_minor)
    return table.without_constant_columns()


def _differences(context: Context, scenario: str, estimand: str, number: int) -> Table:
    study, names, lines = context.study, context.names, ScenarioRows(context, scenario).by_cell()
    methods = [each.method for each in study.estimators_in(study.scenarios[scenario], estimand)]
    peers = study.peers(study.scenarios[scenario], estimand)
    baselines = methods if len(methods) <= MOST_FOR_ALL_PAIRS else [own[0].method for own in peers]
    shown = [name for name in MEASURES if name not in ("relative_bias", "model_se")]
    rows, note = [], ""
    for labels, (summary,) in lines.rows:
        for baseline in baselines:
            for method in methods:
                if found := summary.contrasts.get((Estimator(method, estimand), baseline)):
                    entries = [*labels, f"{names.method(method)} − {names.method(baseline)}"]
                    entries += [show_measure(found.get(m, UNKNOWN), context.digits) for m in shown]
                    entries.append(f"{found['empirical_se'].replicates:,}")
                    rows.append(TableRow(entries, methods=(method, baseline)))
                    if "width" in found and names.level(method) != names.level(baseline):
                        note = _UNEQUAL_LEVELS
    columns = [
        *lines.columns,
        label_column("comparison"),
        *(TableColumn(MEASURE_NAMES[m]) for m in shown),
    ]
    columns.append(TableColumn("replicates", optional=True))
    return Table(
        f"{scenario}-estimate-differences-{number}",
        f"Paired differences for {names.estimand(estimand)} in {names.scenario(scenario)}",
        columns,
        rows,
        f"{note} {_UNEQUAL_TARGETS}".strip() if peers[1:] else note,
    ).without_constant_columns()


def replicates_table(context: Context) -> Table | None:
    rows = []
    for each in context.numbers.replicates_needed:
        labels = [context.names.estimand(each.estimand), MEASURE_NAMES[each.measure]]
        rows.append(
            TableRow([*labels, f"{each.mcse:.2g}", f"{each.target:.3g}", f"{each.replicates:,}"])
        )
    if not rows:
        return None
    headings = ("largest Monte Carlo error", "target", "replicates needed")
    return Table(
        "replicates-needed",
        "Replicates that each cell needs for a target Monte Carlo error",
        [label_column("estimand"), label_column("measure"), *map(TableColumn, headings)],
        rows,
        "The count is for the worst method and cell, and allows for failures.",
        folded=False,
    ).without_constant_columns()
