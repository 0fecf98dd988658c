"""What the report says and shows about one scenario, and about the study as a whole."""

from collections import Counter
from collections.abc import Iterator
from textwrap import shorten
from typing import Any

from simstudy.report.document import Picture, Section
from simstudy.report.figures.canvas import export
from simstudy.report.figures.gallery import Gallery
from simstudy.report.formats.spreadsheets import Numbers
from simstudy.report.tables.rates import ScenarioTables
from simstudy.report.text.names import method_name
from simstudy.report.text.wording import listed, show_values
from simstudy.scenario.definition import LAW_KEYS
from simstudy.summary.study import StudySummary
from simstudy.system.progress import counted

# The most cells, in a scenario and in the whole study, that get a panel or a row each.
MOST_WITH_PANELS = (36, 150)
MOST_WITH_ROWS = (100, 400)
LONGEST_MESSAGE = 400
_SCHEMES = {
    "pan": "Pan scales whole clusters by normal multipliers",
    "sim": "Sim scales whitened rows",
    "sf": "SF flips the signs of whitened rows and refits",
}


def scenario_section(study: StudySummary, numbers: Numbers, name: str) -> Section:
    scenario, cells = study.manifest.scenarios[name], study.scenarios[name]

    def within(limits: tuple[int, int]) -> bool:
        return len(cells) <= limits[0] and (len(study.cells) <= limits[1] or len(cells) == 1)

    title = f"{scenario['title']} ({name})" if scenario["title"] else name
    tables, gallery = ScenarioTables(study, numbers, name), Gallery(study, name)
    section = Section(title, [*_design(study, name), *_troubles(study, name)])
    section.tables += tables.by_cell() if within(MOST_WITH_ROWS) else tables.pooled()
    if not within(MOST_WITH_ROWS):
        section.paragraphs.append(
            f"Its {len(cells):,} cells are pooled here. The CSV files have each cell's rates, "
            "paired differences, size-adjusted power, counts and times."
        )
    seen: Counter[str] = Counter()
    for kind, caption, figure in (
        gallery.by_cell() if within(MOST_WITH_PANELS) else gallery.pooled()
    ):
        seen[kind] += 1
        stem = f"{name}-size" if kind == "size" else f"{name}-{kind}-{seen[kind]}"
        folded = kind in ("heatmap", "histograms", "ecdf") and within(MOST_WITH_PANELS)
        section.pictures.append(Picture(stem, caption, export(figure), folded))
    return section


def _design(study: StudySummary, name: str) -> Iterator[str]:
    scenario, keys = study.manifest.scenarios[name], study.keys[name]
    definition, parameters = scenario["definition"], study.scenarios[name][0].cell.parameters
    if scenario["description"]:
        yield scenario["description"]

    def spell(value: Any) -> str:
        is_key = isinstance(value, str) and value in parameters
        return f"given by the key {value}" if is_key else str(value)

    def law(given: dict[str, Any], *more: str) -> str:
        used = [key for key in (*LAW_KEYS.get(given["law"], ()), *more) if key in given]
        return ", ".join([spell(given["law"]), *(f"{key} {spell(given[key])}" for key in used)])

    facts = [f"Fitted: {spell(definition['formula'])}"]
    if errors := definition.get("errors"):
        facts.append(f"Errors: {law(errors, 'ar1', 'time')}")
        for group, values in definition["groups"].items():
            if values["effects"]:
                facts.append(f"Effects of {group}: {law(values.get('law') or errors)}")
    if "dropout" in definition:
        facts.append(f"Dropout: {spell(definition['dropout'])}")
    if fixed := [key for key in parameters if key not in keys]:
        facts.append(f"In every cell: {show_values(parameters, fixed)}")
    if (null_at := scenario["null_at"]) is None:
        facts.append("The scenario does not say where the null is")
    else:
        facts.append(f"Null: {show_values(null_at, null_at) or 'every cell'}")
    yield ". ".join(facts) + "."


def _troubles(study: StudySummary, name: str) -> Iterator[str]:
    cells, keys = study.scenarios[name], study.keys[name]
    methods: dict[tuple[int, str], list[str]] = {}  # a failed fit is the same for them all
    for method in study.methods:
        if failing := [each for each in cells if method in each.failures]:
            count = sum(each.failures[method][0] for each in failing)
            story = f"{failing[0].cell.label(keys)}, {failing[0].failures[method][1]}"
            methods.setdefault((count, story), []).append(method_name(method))
    for (count, story), names in methods.items():
        text = f"{listed(names)} failed in {counted(count, 'replicate')}. First, in {story}"
        yield shorten(text, LONGEST_MESSAGE)
    if warned := next((each for each in cells if each.first_warning), None):
        text = f"First warning, in {warned.cell.label(keys)}: {warned.first_warning}"
        yield shorten(text, LONGEST_MESSAGE)


def about_section(study: StudySummary) -> Section:
    manifest = study.manifest
    versions = dict.fromkeys(
        f"{name} {version}" for run in manifest.runs for name, version in run["versions"].items()
    )
    paragraphs = [
        f"{counted(len(study.cells), 'cell')} and {study.total('done'):,} replicates, of which "
        f"{study.total('singular'):,} have a singular fit and {study.total('failed'):,} failed. "
        "A test rejects when p ≤ α. A rate of 0 or 1 has its exact 95% interval in brackets. "
        "A null cell is one where the scenario says that the fitted model is right.",
        "A test is said to reject too often only if an exact binomial test shows it, in one null "
        "cell or in a pool of them, with a 5% chance of any false alarm among all tests and cells. "
        "Power is compared on the same data sets, and is not adjusted for size.",
    ]
    if "CvM" in study.statistics:
        schemes = "".join(f" {text}." for name, text in _SCHEMES.items() if name in study.methods)
        paragraphs.append(
            f"O tests the whole model, F its fixed part and Fs a subset of its terms.{schemes}"
        )
    for name, options in manifest.methods.items():
        own = {k: v for k, v in options.items() if v != manifest.settings.get(k)}
        kind = "" if options.get("scheme") else "a rival test"
        paragraphs.append(f"The method {name}: {', '.join(filter(None, [kind, _pairs(own)]))}.")
    settings = _pairs({k: v for k, v in manifest.settings.items() if v not in (None, [])})
    paragraphs.append(f"Settings: {settings}. With {', '.join(versions)}.")
    return Section("About this study", paragraphs)


def _pairs(values: dict[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in values.items())
