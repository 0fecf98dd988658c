"""What a stored study is. `formats` reads it from `_study.json`, and writes it there."""

import platform
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import version
from typing import Any

from simstudy.config.schema import validate
from simstudy.errors import Notice, SimstudyError
from simstudy.methods.base import UNNAMED_TEST, Description, MethodKind
from simstudy.methods.diagnose import correction
from simstudy.methods.kinds import CLASSES
from simstudy.methods.questions import Contrasts
from simstudy.methods.settings import Settings
from simstudy.model.spec import GAUSSIAN, ModelSpec
from simstudy.scenario.cell import STREAM_VERSION, Cell, Parameters
from simstudy.scenario.models import INHERITED, inherit, scale_of
from simstudy.scenario.truths import Truths
from simstudy.scenario.written import Scenario
from simstudy.store.chunks import Chunk
from simstudy.store.records import CellRecord, MethodRecord, RunRecord, ScenarioRecord
from simstudy.store.search import Search

FORMAT_VERSION = 4
_PACKAGES = ("simstudy", "numpy", "scipy", "numba", "llvmlite", "formulaic", "pandas", "pyarrow")


@cache
def package_versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}


@cache  # a report asks for each of its cells and tests
def _scale_of_fit(scenarios: ModelSpec, own: ModelSpec) -> str:
    return scale_of(inherit(scenarios, own))


@dataclass
class Manifest:
    settings: Settings
    scenarios: dict[str, ScenarioRecord] = field(default_factory=dict)
    cells: dict[str, CellRecord] = field(default_factory=dict)
    runs: list[RunRecord] = field(default_factory=list)
    methods: dict[str, MethodRecord] = field(default_factory=dict)  # but for the plain schemes
    warnings: list[Notice] = field(default_factory=list)  # what a reader of the results must know
    first_format: int = FORMAT_VERSION  # only chunks of format 1 do not say how they were made
    stream_version: int = STREAM_VERSION
    search: Search | None = None  # the last that `solve` made

    @property
    def precision(self) -> float | None:
        """The smallest Monte Carlo error that a command asked for."""
        return min(filter(None, (run.config.get("precision") for run in self.runs)), default=None)

    def cell(self, cell_id: str) -> Cell:
        record = self.cells[cell_id]
        return Cell(record.scenario, record.parameters, record.types)

    def all_cells(self) -> list[Cell]:
        return list(map(self.cell, self.cells))

    def cells_of(self, scenario: str) -> list[Cell]:
        return [self.cell(key) for key, each in self.cells.items() if each.scenario == scenario]

    def planned_methods(self) -> set[str]:
        return {name for cell in self.cells.values() for name in cell.replications}

    def method(self, name: str) -> MethodRecord:
        """A plain scheme has no entry, since the settings define it."""
        return self.methods.get(name) or MethodRecord(
            MethodKind.SCHEME, self.settings.as_dict() | {"scheme": name}
        )

    def describe(self, name: str) -> Description:
        """What a report says of a stored method. No code of the user's is imported."""
        method = self.method(name)
        families = {model.family for model in self.models_of(name).values()}
        definition = dict(method.definition)
        if others := families - {GAUSSIAN}:
            definition["family"] = min(others)
        if method.kind in (MethodKind.SCHEME, MethodKind.USERS_SCHEME):
            definition["also_normal"] = GAUSSIAN in families
        return method.description or CLASSES[method.kind].describe(name, definition)

    def models_of(self, method: str) -> dict[str, ModelSpec]:
        """By scenario, among those in which it is planned. Formulas are not yet filled in."""
        names = (each.scenario for each in self.cells.values() if method in each.replications)
        own = self.method(method).model
        return {name: inherit(self.scenarios[name].model, own) for name in dict.fromkeys(names)}

    def level_of(self, method: str) -> float:
        """The coverage that its intervals claim."""
        return self.method(method).as_fit.level

    def formula_of(self, method: str | None, cell: Cell) -> str | None:
        """The model that a method is given in this cell, or for None the scenario's own."""
        return self._model_of(method, cell).formula

    def _model_of(self, method: str | None, cell: Cell) -> ModelSpec:
        own = self.method(method).model if method else INHERITED
        return self.scenarios[cell.scenario].model_for(own, cell.parameters)

    def smaller_formula_of(self, method: str, cell: Cell) -> str | None:
        """The model that a fit with `against` is tested against in this cell."""
        record = self.method(method)
        if not (against := record.as_fit.against):
            return None
        own = record.model._replace(formula=against)
        return self.scenarios[cell.scenario].model_for(own, cell.parameters).formula

    def contrasts(self) -> Contrasts:
        """Those of all the fits. An estimand has one meaning in a study."""
        found: Contrasts = {}
        for method, record in self.methods.items():
            for name, weights in record.as_fit.contrasts.items():
                if found.setdefault(name, weights) != weights:
                    raise SimstudyError(
                        f"the contrast {name} has the weights {weights} in {method}, and "
                        f"{found[name]} in another method: give each its own name",
                        kind="two_meanings",
                    )
        return found

    def estimands(self, scenario: str, method: str | None = None) -> list[str]:
        """Those that have a true value: the method's own, or else the scenario's."""
        record = self.scenarios[scenario]
        record = replace(record, estimands=self.own_truths(method) or record.estimands)
        return [*record.derived(self.contrasts()), *record.estimands]

    def own_truths(self, method: str | None) -> Truths:
        return self.methods[method].estimands if method in self.methods else {}

    def truths(self, cell: Cell, method: str | None = None) -> dict[str, float]:
        """Each estimand's true value, or those that this method is judged against."""
        record = self._as_judged(cell.scenario, method)
        derived = record.contrast_truths(self.contrasts(), cell.parameters)
        return derived | record.truths(cell.parameters)

    def target(self, scenario: str, method: str, estimand: str) -> str:
        """Equal for methods that mean the same by an estimand. Only those can be compared.

        Equal true values in one cell are not enough: at 0, the smaller scale would always win.
        """
        record = self._as_judged(scenario, method)
        parts = record.derived(self.contrasts()).get(estimand, [estimand])
        stated = [record.estimands[name] for name in parts if name in record.estimands]
        whole = stated or self.own_truths(method), self.other_scale(method, scenario)
        return repr(whole).replace(" ", "")

    def _as_judged(self, scenario: str, method: str | None) -> ScenarioRecord:
        """With only the true values that hold for this method.

        A fit on another scale that has none of its own keeps those for contrasts of that scale.
        """
        record = self.scenarios[scenario]
        if own := self.own_truths(method):
            return replace(record, estimands=own)
        if not (method and (scale := self.other_scale(method, scenario))):
            return record
        kept = set(self.methods[method].as_fit.contrasts)
        for other, its_scale in self._scales_of_fits(scenario).items():
            if its_scale != scale:
                kept -= self.methods[other].as_fit.contrasts.keys()
        return replace(record, estimands={k: v for k, v in record.estimands.items() if k in kept})

    def other_scale(self, method: str, scenario: str) -> str | None:
        """A fit's link, if the scenario's true values do not lie on it and it has no others."""
        scale = self._scales_of_fits(scenario).get(method)
        return scale if scale != self.scale_of_truths(scenario) else None

    def scale_of_truths(self, scenario: str) -> str | None:
        """Its link. If it states none, that of its fits, provided that they agree."""
        if (record := self.scenarios[scenario]).states_its_scale:
            return scale_of(record.model)
        scales = set(self._scales_of_fits(scenario).values())
        return scales.pop() if len(scales) == 1 else None

    def _scales_of_fits(self, scenario: str) -> dict[str, str]:
        """Of those that have no true values of their own."""
        model = self.scenarios[scenario].model
        return {
            name: _scale_of_fit(model, each.model)
            for name, each in self.methods.items()
            if each.kind == MethodKind.FIT and not each.estimands
        }

    def _scenario_at(self, cell: Cell, method: str) -> ScenarioRecord:
        """With the contrasts and the method's own among its estimands."""
        record = self._with_own(cell.scenario, method)
        if not (derived := record.contrast_truths(self.contrasts(), cell.parameters)):
            return record
        return replace(record, estimands=derived | record.estimands)

    def _with_own(self, scenario: str, method: str) -> ScenarioRecord:
        record, own = self.scenarios[scenario], self.own_truths(method)
        return replace(record, estimands=record.estimands | own) if own else record

    def is_null(self, cell: Cell, method: str, process: str, is_estimate: bool) -> bool | None:
        """Whether this test's rejection rate is its size. None if nothing says."""
        tests_parameters = is_estimate or self.method(method).kind == MethodKind.FIT
        tests_the_model = not tests_parameters and self._has_the_scenarios_model(method, cell)
        record = self._scenario_at(cell, method)
        truths = self.truths(cell, method) if process in record.estimands else {}
        holds = record.null_holds(cell.parameters, method, process, tests_the_model, truths)
        null = self.search and self.search.null_of(cell.scenario, method, process)
        # A search takes a lone p-value for a test of its own null, and not of the model.
        if null and (holds is None or process == UNNAMED_TEST):
            return null.items() <= cell.parameters.items()
        return holds

    def nulls(self, scenario: str) -> list[Parameters]:
        """Each set of grid values at which some null hypothesis is said to hold."""
        record, searched = self.scenarios[scenario], self.search.null if self.search else {}
        return list(filter(None, (searched, record.null_at, *record.null_for.values())))

    def stated_null(self, scenario: str, method: str, process: str) -> Parameters | None:
        """The entry of `null_for` for a test of parameters, if it has one."""
        record = self._with_own(scenario, method)
        derived = dict.fromkeys(record.derived(self.contrasts()), 0)  # their values do not matter
        record = replace(record, estimands=derived | record.estimands)
        return record.stated_null(method, process, tests_the_model=False)

    def _has_the_scenarios_model(self, method: str, cell: Cell) -> bool:
        """By whichever criterion it is fitted, and however its formula is spaced."""
        own, scenarios = (
            model._replace(formula=str(model.formula).replace(" ", ""), reml=True, nodes=1)
            for model in (self._model_of(method, cell), self._model_of(None, cell))
        )
        return own == scenarios

    def corrections(self, methods: Iterable[str]) -> list[Notice]:
        """For those of the methods that go on with statistics which were corrected since."""
        diagnoses = [name for name in methods if self.method(name).kind == MethodKind.DIAGNOSE]
        notices = (correction(name, self.methods[name].definition) for name in diagnoses)
        return list(filter(None, notices))

    def add_warnings(self, warnings: Iterable[Notice]) -> None:
        self.warnings = list({each.text: each for each in (*self.warnings, *warnings)}.values())

    def origin(self, chunk: Chunk) -> dict[str, Any]:
        """All that decides a chunk's results. Each file keeps its own copy."""
        cell = self.cells[chunk.cell]
        return {
            "stream_version": self.stream_version,
            **self.settings.as_dict(),
            "scenario": self.scenarios[cell.scenario].definition_at(cell.parameters),
            "generator": cell.fingerprint.best,
            "methods": {k: self.methods[k].definition for k in chunk.schemes if k in self.methods},
        }

    def scenario(self, name: str) -> Scenario | None:
        """None if Python made its data."""
        record, cells = self.scenarios[name], self.cells_of(name)
        if record.is_code:
            return None
        grid = {key: [cell.parameters[key] for cell in cells] for key in record.grid_keys}
        # Stored cells may mix numbers and text under one key, which a new study may not.
        scenario = validate(Scenario, record.arguments() | {"name": name})
        return scenario.model_copy(update={"grid": grid})

    def varying_keys(self) -> dict[str, list[str]]:
        """For each scenario, the grid keys that tell its cells apart."""
        values: dict[str, dict[str, set[Any]]] = {name: {} for name in self.scenarios}
        for cell in self.cells.values():
            for key, value in cell.parameters.items():
                values[cell.scenario].setdefault(key, set()).add(value)
        return {name: [key for key in grid if len(grid[key]) > 1] for name, grid in values.items()}

    def require_same_streams(self) -> None:
        if self.stream_version != STREAM_VERSION:
            raise SimstudyError(
                f"this study's random streams have stream_version {self.stream_version}, and this "
                f"simstudy makes version {STREAM_VERSION}: use the simstudy that began the study, "
                "or choose another out",
                kind="other_streams",
            )
