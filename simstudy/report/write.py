"""Assemble a study's report, and write its files."""

import re
from collections.abc import Collection, Iterable
from numbers import Real
from pathlib import Path
from typing import Any

from simstudy.errors import SimstudyError, require_count
from simstudy.report import paper
from simstudy.report.alerts import alerts
from simstudy.report.context import Context
from simstudy.report.design import design_section
from simstudy.report.document import Document, Section
from simstudy.report.figures.canvas import style
from simstudy.report.figures.gallery import FILE_ENDING
from simstudy.report.formats.latex import section_to_latex, tables_to_latex
from simstudy.report.formats.pages import to_html, to_markdown
from simstudy.report.formats.spreadsheets import csv_files, to_csv
from simstudy.report.opening import opening, views
from simstudy.report.sections import scenario_section
from simstudy.report.terms import legend
from simstudy.report.text.mathematics import plain
from simstudy.report.text.wording import show_level
from simstudy.report.troubles import troubles_section
from simstudy.store.folder import Store
from simstudy.summary.paper import CELLS, agreement
from simstudy.summary.rates import read_levels
from simstudy.summary.solutions import solutions_table
from simstudy.summary.study import StudySummary
from simstudy.system.files import require_writable, write_atomically

LEVELS = (0.10, 0.05, 0.01)
MOST_LEVELS = 6
MOST_DIGITS = 10
_OUR_FILES = re.compile(rf"(summary(-estimates)?|solve)\.(png|pdf|svg)|{paper.FILES}")


def write_files(
    store: Store,
    out: Path,
    levels: Any = None,
    digits: int | None = None,
    precision: float | None = None,
) -> list[str]:
    """Return the findings that belong on the terminal too."""
    search = store.manifest().search  # a wrong folder is the first thing to say
    usual = LEVELS if not search or search.alpha == 0.05 else [search.alpha]
    levels = _checked_options(usual if levels is None else levels, digits, precision)
    require_writable(out, "give the report a writable folder")
    context = Context.of(StudySummary(store, levels), digits, precision)
    with style():
        design, of_paper = design_section(context), paper.paper_section(context)
        document = _document(context, store.folder.resolve().name, design, of_paper)

    tables = [table for section in document.printed for table in section.tables]
    unnumbered = [table for table in tables if not table.number]
    texts = csv_files(context) | {
        "solve.csv": to_csv(solutions_table(search)) if search and search.solutions else None,
        "tables.tex": tables_to_latex(unnumbered, document.alerts, document.legend),
        **{f"{t.name}.tex": tables_to_latex([t], document.alerts) for t in tables if t.number},
        "simulation.tex": section_to_latex(design),
        "report.md": to_markdown(document),
        "index.html": to_html(document),
    }
    files = {name: text.encode(errors="replace") for name, text in texts.items() if text}
    for picture in (each for section in document.printed for each in section.pictures):
        files |= {f"{picture.name}.{suffix}": data for suffix, data in picture.files.items()}
    out.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        write_atomically(out / name, content)
    for path in list(out.iterdir()):  # an earlier report's would pass for this one's
        is_ours = path.name in texts or _is_ours(path, context.study.scenarios)
        if is_ours and path.name not in files:
            path.unlink(missing_ok=True)

    findings = [plain(alert) for alert in document.alerts]
    found = agreement(context.numbers.paper_rates)
    is_judged = found and found.reproduces is not None
    return [*findings, paper.table_rule(found)] if found and is_judged else findings


def _document(context: Context, name: str, design: Section, of_paper: Section | None) -> Document:
    study = context.study
    scenarios = {scenario: scenario_section(context, scenario) for scenario in study.scenarios}
    is_the_paper = context.numbers.paper_rates["cell"].nunique() == len(study.cells) == CELLS
    first = opening(context, scenarios, of_paper if is_the_paper else None)
    shown = [block for section in first for block in section.blocks]

    def not_twice(section: Section) -> Section:
        return section._replace(blocks=[block for block in section.blocks if block not in shown])

    of_tests = views(context)
    of_tests[:1] = [view._replace(section=not_twice(view.section)) for view in of_tests[:1]]
    rest = map(not_twice, scenarios.values())
    sections = [troubles_section(context), design, *rest, None if is_the_paper else of_paper]
    return Document(
        f"Simulation study: {name}",
        list(alerts(context)),
        legend(context),
        {alpha: show_level(alpha) for alpha in study.levels},
        {method: context.names.method(method) for method in study.methods},
        first,
        of_tests,
        [section for section in sections if section],
    )


def _checked_options(
    given: Iterable[float], digits: int | None, precision: Any
) -> tuple[float, ...]:
    if len(levels := read_levels("levels", given)) > MOST_LEVELS:
        raise SimstudyError(
            f"a report shows at most {MOST_LEVELS} levels: for more, use simstudy.rejection_rates"
        )
    if digits is not None:
        require_count("digits", digits, 1)
        if digits > MOST_DIGITS:
            raise SimstudyError(f"digits must be at most {MOST_DIGITS}, not {digits}")
    if precision is not None and not (
        isinstance(precision, Real) and 1e-12 < float(precision) < 1e12
    ):
        raise SimstudyError(
            "precision is the Monte Carlo standard error that you aim for, so it must be a "
            f"positive number such as 0.005, not {precision!r}"
        )
    return levels


def _is_ours(path: Path, scenarios: Collection[str]) -> bool:
    if ending := FILE_ENDING.search(path.name):
        return path.name[: ending.start()] in scenarios
    return bool(_OUR_FILES.fullmatch(path.name))
