"""The simulation section, in the order of Morris, White and Crowther (2019).

That is: aims, data-generating mechanisms, estimands, methods and performance measures.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any

from simstudy.cusum.schemes import NORMAL_OPTIONS
from simstudy.methods.base import MethodKind
from simstudy.methods.estimate import USUAL_LEVEL
from simstudy.report.context import Context
from simstudy.report.document import Block, Bullets, Equation, Heading, Paragraph, Section
from simstudy.report.precision import how_it_grew
from simstudy.report.tables.estimates import replicates_table
from simstudy.report.terms import explain_cusum_tests
from simstudy.report.text.equation import GeneratingModel, law_in_words
from simstudy.report.text.mathematics import plain
from simstudy.report.text.wording import agreeing, listed, show, show_level, show_percent
from simstudy.scenario.cell import Cell
from simstudy.scenario.laws import Law
from simstudy.scenario.models import GAUSSIAN, IDENTITY, in_words
from simstudy.scenario.truths import Truths
from simstudy.store.rows import Quantity
from simstudy.summary.cells import group_by, is_cusum
from simstudy.summary.estimate_checks import DEFAULT_PRECISION
from simstudy.summary.study import RateKind
from simstudy.system.progress import counted

MOST_VALUES = 12
_MEASURES = {
    "bias": "Bias is the mean of the estimates minus the true value.",
    "relative_bias": "Relative bias is the bias divided by the true value.",
    "empirical_se": "The empirical standard error (SE) is the standard deviation of the estimates.",
    "model_se": "The model SE is the root of the mean squared standard error that the method "
    "reported. It should be near the empirical SE.",
    "mse": "The mean squared error (MSE) is the mean squared distance from the true value.",
    "coverage": "Coverage is the share of the intervals that contain the true value. {claims}",
    "width": "Width is the mean length of the intervals.",
    "mean": "The mean of the estimates is given where there is no true value.",
}
_SAID_OF_A_MODEL = ("formula", "reml", "family", "link", "nodes")
_SAID_IN_WORDS = ("scheme", "kind", "draws", "inference", "options", *_SAID_OF_A_MODEL)
_SAID_OF_A_FIT = ("level", "terms", "contrasts", "against")


def design_section(context: Context) -> Section:
    blocks: list[Block] = [Heading("Aims"), Paragraph(_aims(context))]
    blocks.append(Heading("Data-generating mechanisms"))
    for name in context.study.scenarios:
        blocks += _mechanism(context, name)
    blocks += [Heading("Estimands and null hypotheses"), Bullets(list(_targets(context)))]
    blocks += [Heading("Methods"), *_methods(context)]
    blocks += [Heading("Performance measures"), *_measures(context)]
    return Section("How the study was done", blocks)


def _aims(context: Context) -> str:
    study, names = context.study, context.names
    aims = []
    if estimators := study.estimators_in(study.cells):
        methods = dict.fromkeys(names.method(each.method) for each in estimators)
        estimands = dict.fromkeys(names.estimand(each.estimand) for each in estimators)
        verb = agreeing(methods, "estimates", "estimate")
        aims.append(f"how well {listed(methods)} {verb} {listed(estimands)}")
    if tests := study.main_tests(study.cells):
        labels = dict.fromkeys(names.method(test.scheme) for test in tests)
        is_same = bool(estimators) and labels.keys() == methods.keys()
        whose = f"{agreeing(labels, 'its', 'their')} tests" if is_same else listed(labels)
        aims.append(f"the {listed(study.by_kind(study.cells))} of {whose}")
    if not aims:
        return "The study has no results yet."
    scenarios = listed(map(names.scenario, study.scenarios), 10)
    return f"The study measures {', and '.join(aims)}. Its data come from {scenarios}."


def _mechanism(context: Context, name: str) -> Iterator[Block]:
    study, names = context.study, context.names
    stored = study.manifest.scenarios[name]
    if len(study.scenarios) > 1:
        yield Heading(names.scenario_in_full(name), depth=2)
    if stored.description:
        yield Paragraph(stored.description)
    if stored.is_pilot:
        yield Paragraph(_law_of_pilot(context, name))
    model = None
    if scenario := study.manifest.scenario(name):
        model = GeneratingModel(scenario, names, _formulas(context, name))
        subject = agreeing(model.responses, "response is", "responses are")
        how = "from the linear predictor" if scenario.model.law() else "as"
        yield Paragraph(f"The {subject} generated {how}")
        yield from (Equation(model.equation(response)) for response in model.responses)
        yield Bullets(list(model.parts()))
    elif not stored.description:
        yield Paragraph("The data sets are made in Python, so no equation is stored for them.")
    yield Paragraph(" ".join(_grid(context, name, model)))


def _law_of_pilot(context: Context, name: str) -> str:
    stored = context.study.manifest.scenarios[name]
    given = stored.definition.get("errors")
    law, cells = Law.model_validate(given or {}), context.study.scenarios[name]
    shapes = dict.fromkeys(str(each.parameters.get(law.law, law.law)) for each in cells)
    source = " or ".join(law_in_words(shape, law, str) for shape in shapes)
    drawn = "random effects and errors" if stored.model.family == GAUSSIAN else "random effects"
    return (
        f"The {drawn} are made from independent values of {source}, which are "
        "centred, and given the pilot's variances and correlations."
    )


def _formulas(context: Context, name: str) -> list[str]:
    """All that are fitted to a scenario's data."""
    study = context.study
    pairs = product([None, *study.methods], study.scenarios[name])
    found = dict.fromkeys(study.manifest.formula_of(method, each.cell) for method, each in pairs)
    return [formula for formula in found if formula]


def _grid(context: Context, name: str, model: GeneratingModel | None) -> Iterator[str]:
    study, cells = context.study, context.study.scenarios[name]
    values = {key: [v for (v,) in group_by(cells, [key])] for key in cells[0].parameters}

    def setting(key: str) -> str:
        label = context.names.key(name, key)
        symbol = model.key(key) if model else label
        subject = symbol if label in (key, symbol) else f"{symbol} ({label})"
        return f"{subject} = {_some(values[key])}"

    if varied := study.keys[name]:
        is_full = len(cells) == math.prod(len(values[key]) for key in varied)
        which = "every combination" if is_full else "chosen combinations"
        opening = f"are {which} of" if len(varied) > 1 else "have"
        yield f"The {len(cells):,} cells {opening} {'; '.join(map(setting, varied))}."
    methods = study.manifest.methods.values()  # their formulas are told with them
    of_methods = {text for each in methods for text in (each.model.formula, each.as_fit.against)}
    if fixed := [key for key in values if key not in varied and key not in of_methods]:
        yield f"Throughout, {listed(map(setting, fixed), 50)}."
    planned = sorted({summary.counts["planned"] for summary in cells})
    count = f"{planned[0]:,} to {planned[-1]:,}" if planned[1:] else f"{planned[0]:,}"
    yield f"{agreeing(cells, 'There are', 'Each cell has')} {count} replicates."
    if formulas := [each for each in dict.fromkeys(map(study.formula_in, cells)) if each]:
        has_own = any(each.model.formula for each in study.manifest.methods.values())
        opening = "Unless a method has its own, the" if has_own else "The"
        yield f"{opening} fitted model is {' or '.join(formulas[:MOST_VALUES])}."


def _some(values: Sequence[Any]) -> str:
    texts = [show(value) for value in values]
    if len(texts) > MOST_VALUES:
        return f"{', '.join(texts[:3])}, …, {texts[-1]} ({len(texts):,} values)"
    return ", ".join(texts)


def _targets(context: Context) -> Iterator[str]:
    study = context.study
    said = list(_by_scenario(context, _truths, _nulls))
    yield from said
    yield from _by_scenario(context, _scale)
    yield from _names_of_estimands(context)
    of_estimands = [test for test in study.main_tests(study.cells) if study.estimand_of(test)]
    if usual := [test for test in of_estimands if not study.stated_nulls(test)]:
        which = "The test" if usual == of_estimands else "Any other test"
        yield f"{which} of an estimand has the null hypothesis that its true value is 0."
    if not said:
        yield "No true value and no null hypothesis is stated."


def _by_scenario(
    context: Context, *sources: Callable[[Context, str], Iterator[str]]
) -> Iterator[str]:
    """The sources' sentences, once for all the scenarios that share them."""
    said: dict[str, list[str]] = {}
    for name in context.study.scenarios:
        if text := " ".join(each for source in sources for each in source(context, name)):
            said.setdefault(text, []).append(context.names.scenario(name))
    for text, scenarios in said.items():
        yield f"{listed(scenarios, 20)}: {text}" if len(context.study.scenarios) > 1 else text


def _names_of_estimands(context: Context) -> Iterator[str]:
    """What a fit's names stand for, if some method is a fit."""
    study = context.study
    if any(method.kind == MethodKind.FIT for method in study.manifest.methods.values()):
        yield "An estimand with the name of a term in the model is that term's coefficient."
        for name, weights in study.manifest.contrasts().items():
            yield f"{context.names.estimand(name)} is the contrast {_weighted_sum(weights)}."
        for name in study.main_estimands:
            if meaning := _variance_parameter(context, name):
                yield f"{context.names.estimand(name)} is {meaning}."


def _scale(context: Context, name: str) -> Iterator[str]:
    if (link := context.study.manifest.scale_of_truths(name)) not in (None, IDENTITY):
        yield (
            f"The scenario's coefficients and random effects are on the {link} scale. The "
            "scenario's coefficients are conditional on the random effects: they compare rows "
            "whose random effects are equal, and are not averaged over clusters."
        )


def _weighted_sum(weights: dict[str, float]) -> str:
    parts = (
        ("− " if weight < 0 else "+ ") + (name if abs(weight) == 1 else f"{abs(weight):g} × {name}")
        for name, weight in weights.items()
    )
    return " ".join(parts).removeprefix("+ ")


def _variance_parameter(context: Context, name: str) -> str | None:
    if found := re.fullmatch(r"var\((.+) \| (.+)\)", name):
        effects = "intercepts" if found[1] == "1" else f"slopes of {found[1]}"
        return f"the variance of the random {effects} among the levels of {found[2]}"
    formulas = " ".join(f for each in context.study.scenarios for f in _formulas(context, each))
    if name == "sigma2":
        where = " where the terms of sigma() are 0" if "sigma(" in formulas else ""
        return f"the variance of the errors{where}"
    if name == "shape" and "negative_binomial" in _families(context):
        return "the negative binomial's, whose variance is μ + μ²/shape"
    if name == "rho" and re.search(r"\bar\(", formulas):
        return "the correlation of two errors that are one unit of time apart"
    return None


def _families(context: Context) -> set[str]:
    models = map(context.study.manifest.models_of, context.study.methods)
    return {model.family for own in models for model in own.values()}


def _truths(context: Context, name: str) -> Iterator[str]:
    cells, manifest = context.study.scenarios[name], context.study.manifest
    if cells[0].truths:
        given = manifest.scenarios[name].estimands
        yield f"The true value of {_true_values(context, name, given, [c.truths for c in cells])}."
    for method in context.study.methods:
        if own := [each.own_truths[method] for each in cells if method in each.own_truths]:
            values = _true_values(context, name, manifest.own_truths(method), own)
            label = context.names.method(method)
            yield f"{label} is judged against its own true values alone: that of {values}."


def _true_values(
    context: Context, scenario: str, given: Truths, by_cell: Sequence[Mapping[str, float]]
) -> str:
    names, parts = context.names, []
    for estimand in by_cell[0]:
        values = _some(sorted({float(f"{truths[estimand]:.6g}") for truths in by_cell}))
        truth = given.get(estimand)
        if isinstance(truth, dict):
            keys = [names.key(scenario, key) for key in truth["keys"]]
            values = f"computed from {listed(keys)} ({values})" if keys else values
        elif truth in context.study.scenarios[scenario][0].parameters:
            key = names.key(scenario, str(truth))
            values = f"{values}, as on the grid" if key == names.estimand(estimand) else key
        elif isinstance(truth, str) and truth != values:
            values = f"{truth} ({values})"
        parts.append(f"{names.estimand(estimand)} is {values}")
    return "; that of ".join(parts)


def _nulls(context: Context, name: str) -> Iterator[str]:
    study, tests_by_null = context.study, dict[str, list[str]]()
    for test in study.main_tests(study.scenarios[name]):
        if not study.estimand_of(test) or name in study.stated_nulls(test):
            where = _where_null_holds(context, name, test)
            tests_by_null.setdefault(where, []).append(context.names.test(test))
    for where, tests in tests_by_null.items():
        is_all = len(tests_by_null) == 1 and not study.estimands
        yield f"The null hypothesis{'' if is_all else ' of ' + listed(tests)} {where}."


def _where_null_holds(context: Context, name: str, test: Quantity) -> str:
    study = context.study
    kinds = {c: study.kind(c, test) for c in study.scenarios[name] if test in c.tests}
    if RateKind.UNKNOWN in kinds.values():
        return "is not stated"
    nulls = [summary for summary, kind in kinds.items() if kind == RateKind.SIZE]
    if len(nulls) == len(kinds):
        return "holds in every cell"
    own = study.stated_nulls(test).get(name)
    stated = study.manifest.nulls(name) if own is None else [own]
    for values in stated:
        if values and nulls == [
            each for each in kinds if values.items() <= each.parameters.items()
        ]:
            where = context.names.values(name, values, values)
            return f"holds where {where}" if nulls else "is false in every cell"
    return f"holds in {len(nulls):,} of the {len(kinds):,} cells"


def _methods(context: Context) -> Iterator[Block]:
    study, manifest = context.study, context.study.manifest
    if any(map(is_cusum, study.tests)):
        yield Paragraph(explain_cusum_tests(study))
    yield Bullets([_method(context, name) for name in study.methods])

    sentences = ["All methods are applied to the same data sets."] if study.methods[1:] else []
    settings = {key: value for key, value in manifest.settings if value not in (None, [])}
    if "seed" in settings:
        sentences.append(f"The random seed is {settings.pop('seed')}.")
    settings.pop("draws", None)  # each method has told its own
    models = (model for name in study.methods for model in manifest.models_of(name).values())
    if all(model.family != GAUSSIAN for model in models):
        settings = {k: v for k, v in settings.items() if k not in ("reml", *NORMAL_OPTIONS)}
    if any(map(is_cusum, study.tests)) and settings:
        sentences.append(f"The cusum tests have the options {_pairs(settings)}.")
    versions = (f"{k} {v}" for run in manifest.runs for k, v in run.versions.items())
    if software := ", ".join(dict.fromkeys(versions)):
        sentences.append(f"The software is {software}.")
    if sentences:
        yield Paragraph(" ".join(sentences))


def _method(context: Context, name: str) -> str:
    manifest, described = context.study.manifest, context.study.described[name]
    label = context.names.method(name)
    if plain(label).lower() != name.lower():
        label += f" ({name})"
    sentences = [f"{label} {described.sentence}."]
    if any(test[:2] == (name, described.headline) for test in context.study.tests):
        sentences.append(f"Its overall p-value is named {described.headline}.")
    method = manifest.method(name)
    if words := method.users_words.strip():
        sentences.append(f"Description: {words}{'' if words[-1] in '.!?' else '.'}")
    definition = method.definition if name in manifest.methods else {}
    cells = context.study.cells
    is_rewritten = any(
        manifest.formula_of(name, c.cell) != context.study.formula_in(c) for c in cells
    )
    if method.kind == MethodKind.R_FUNCTION:  # which is given no model
        return " ".join(sentences)
    if method.model.formula or is_rewritten:
        sentences.append(f"Its model is {_own_formulas(context, name, manifest.formula_of)}.")
    subject = "The model" if method.kind == MethodKind.FIT else "The model that it is given"
    sentences += _kinds_of_model(context, name, subject)
    if method.as_fit.against:
        smaller = _own_formulas(context, name, manifest.smaller_formula_of)
        sentences.append(f"The smaller model is {smaller}.")
    if definition.get("reml") is False and method.kind != MethodKind.FIT:
        sentences.append("Its model is fitted by maximum likelihood.")
    if method.kind != MethodKind.FIT and (draws := described.draws or definition.get("draws")):
        sentences.append(f"Each p-value rests on {counted(draws, 'draw')}.")
    own = {
        key: value
        for key, value in definition.items()
        if key not in _SAID_IN_WORDS + (_SAID_OF_A_FIT if method.kind == MethodKind.FIT else ())
        and value not in (getattr(manifest.settings, key, None), None, [])
    }
    if own:
        sentences.append(f"It has the {agreeing(own, 'option', 'options')} {_pairs(own)}.")
    return " ".join(sentences)


def _kinds_of_model(context: Context, method: str, subject: str) -> Iterator[str]:
    """Nothing for a normal model of normal data."""
    manifest, scenarios = context.study.manifest, dict[str, list[str]]()
    models = manifest.models_of(method)
    for name, model in models.items():
        if model.formula and {model.family, manifest.scenarios[name].model.family} != {GAUSSIAN}:
            text = f"{subject} is {in_words(model)}"
            scenarios.setdefault(text, []).append(context.names.scenario(name))
    for text, own in scenarios.items():
        yield f"{text}." if len(own) == len(models) else f"{text} (in {listed(own)})."


def _own_formulas(
    context: Context, method: str, formula_of: Callable[[str, Cell], str | None]
) -> str:
    study, scenarios = context.study, dict[str | None, dict[str, None]]()
    for summary in study.cells:
        formula = formula_of(method, summary.cell)
        scenarios.setdefault(formula, {})[context.names.scenario(summary.cell.scenario)] = None
    if len(scenarios) == 1 or len(study.scenarios) == 1:
        return " or ".join(map(str, scenarios))
    return listed(f"{formula} in {listed(own)}" for formula, own in scenarios.items())


def _pairs(values: dict[str, Any]) -> str:
    def text(value: Any) -> str:
        return f"[{', '.join(map(str, value))}]" if isinstance(value, list) else str(value)

    return ", ".join(f"{key}={text(value)}" for key, value in values.items())


def _claims(context: Context) -> str:
    if len(levels := context.study.claimed_levels) == 1:
        return f"Every interval is taken to claim {show_percent(levels[0])}."
    usual = show_percent(USUAL_LEVEL)
    return f"It is judged against the method's own level, which is {usual} unless stated above."


def _measures(context: Context) -> Iterator[Block]:
    study = context.study
    estimators = (each for summary in study.cells for each in summary.estimators.values())
    found = {name for each in estimators for name in each.shown_measures}
    claims = _claims(context)
    items = [text.format(claims=claims) for name, text in _MEASURES.items() if name in found]
    if study.tests:
        precision = context.precision or DEFAULT_PRECISION
        alpha = study.main_level
        at_level, at_half = (math.ceil(p * (1 - p) / precision**2 - 1e-6) for p in (alpha, 0.5))
        items.append(
            f"The rejection rate is the share of the p-values that are at most α, for α = "
            f"{listed(map(show_level, study.levels))}. It is the test's size where its own null "
            "hypothesis holds, and its power elsewhere. A Monte Carlo error of "
            f"{precision:g} takes {at_level:,} replicates for a rate near {show_level(alpha)}, and "
            f"{at_half:,} for a rate near 0.5."
        )
    if items:
        yield Bullets(items)
    yield from map(Paragraph, how_it_grew(context))
    replicates = counted(study.total("done"), "replicate")
    if failed := study.total("failed"):
        failures = (
            f"Some method failed in {failed:,} of the {replicates}. A method's measures leave out "
            "the replicates in which it failed, and none is drawn again."
        )
    else:
        failures = f"No method failed in the {replicates}."
    yield Paragraph(
        f"{failures} The report claims a fault, such as a size that is too high, only if a test "
        "shows it. Over all methods and cells, the chance of any false claim of one kind is at "
        "most 5%."
    )
    if table := replicates_table(context):
        yield table
