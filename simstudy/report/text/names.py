"""The printed names of methods, tests, scenarios and cells."""

from simstudy.report.text.wording import show_values
from simstudy.store.results import Test
from simstudy.summary.cells import CellSummary, is_cusum
from simstudy.summary.study import StudySummary

SCHEME_LABELS = {"pan": "Pan", "sim": "Sim", "sf": "SF", "exact": "Exact", "wild": "Wild"}


def method_name(scheme: str) -> str:
    return SCHEME_LABELS.get(scheme, scheme)


def full_name(test: Test) -> str:
    """As in SF:O. A method with one nameless p-value has its own name alone."""
    name = method_name(test.scheme)
    return name if not is_cusum(test) and test.process == "test" else f"{name}:{test.process}"


def series_name(test: Test) -> str:
    """For where the cusum process goes without saying."""
    return full_name(test) if not is_cusum(test) else method_name(test.scheme)


def scenario_title(study: StudySummary, scenario: str) -> str:
    """Its name, unless it has a title that no other scenario shares."""
    titles = [each["title"] for each in study.manifest.scenarios.values()]
    title = study.manifest.scenarios[scenario]["title"]
    return str(title) if title and len(title) <= 30 and titles.count(title) == 1 else scenario


def cell_label(study: StudySummary, summary: CellSummary) -> str:
    """What tells it from its scenario's other cells. Values of the null go without saying."""
    scenario, values = summary.cell.scenario, summary.cell.parameters
    null_at = study.manifest.scenarios[scenario]["null_at"] or {}
    return show_values(values, (k for k in study.keys[scenario] if values[k] != null_at.get(k)))
