"""Assemble a study's report, and write its files."""

from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from simstudy.errors import SimstudyError, require_count
from simstudy.report.document import Document, Section
from simstudy.report.figures.canvas import style
from simstudy.report.figures.gallery import FILE_ENDING
from simstudy.report.formats.latex import to_latex
from simstudy.report.formats.pages import to_html, to_markdown
from simstudy.report.formats.spreadsheets import Numbers
from simstudy.report.opening import views
from simstudy.report.paper import RULE_NOTE, SF_O_NOTE, VERDICT, table_rule
from simstudy.report.sections import about_section, scenario_section
from simstudy.report.text.alerts import alerts
from simstudy.report.text.names import method_name
from simstudy.report.text.wording import show_level
from simstudy.store.folder import Store
from simstudy.summary.rates import read_levels
from simstudy.summary.study import StudySummary
from simstudy.system.files import require_writable, write_atomically

LEVELS = (0.10, 0.05, 0.01)
MOST_LEVELS = 6
MOST_DIGITS = 10


def write_files(
    store: Store, out: Path, levels: Any = None, digits: int | None = None
) -> list[str]:
    """Return the findings that belong on the terminal too."""
    levels = _checked_options(LEVELS if levels is None else levels, digits)
    store.manifest()  # a wrong folder is the first thing to say
    require_writable(out, "give the report a writable folder")
    study = StudySummary(store, levels, digits)
    numbers = Numbers(study)
    with style():
        opening = views(study, numbers)
        sections = [scenario_section(study, numbers, name) for name in study.scenarios]
    if rule := table_rule(numbers.rates):
        sections.append(Section("Beside the paper", [RULE_NOTE, rule, SF_O_NOTE]))
    document = Document(
        f"Simulation study: {store.folder.resolve().name}",
        list(alerts(study)),
        {alpha: show_level(alpha) for alpha in levels},
        {name: method_name(name) for name in study.methods},
        opening,
        [*sections, about_section(study)],
    )

    pictures = [opening[0].picture, *(each for section in sections for each in section.pictures)]
    files = {
        f"{picture.name}.{suffix}": content
        for picture in filter(None, pictures)
        for suffix, content in picture.files.items()
    }
    texts = numbers.csv_files() | {
        "tables.tex": to_latex(document),
        "report.md": to_markdown(document),
        "index.html": to_html(document),
    }
    files |= {name: text.encode(errors="replace") for name, text in texts.items() if text}
    out.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        write_atomically(out / name, content)
    for path in list(out.iterdir()):  # an earlier report's would pass for this one's
        if path.name not in files and (path.name in texts or _is_figure(path, study.scenarios)):
            path.unlink(missing_ok=True)
    return document.alerts + ([rule] if rule and rule.startswith(VERDICT) else [])


def _checked_options(given: Iterable[float], digits: int | None) -> tuple[float, ...]:
    if len(levels := read_levels("levels", given)) > MOST_LEVELS:
        raise SimstudyError(
            f"a report shows at most {MOST_LEVELS} levels: for more, use simstudy.rejection_rates"
        )
    if digits is not None:
        require_count("digits", digits, 1)
        if digits > MOST_DIGITS:
            raise SimstudyError(f"digits must be at most {MOST_DIGITS}, not {digits}")
    return levels


def _is_figure(path: Path, scenarios: Collection[str]) -> bool:
    ending = FILE_ENDING.search(path.name)
    is_summary = path.name in ("summary.png", "summary.pdf", "summary.svg")
    return is_summary or bool(ending and path.name[: ending.start()] in scenarios)
