"""The simulation section: its equation, its order, and the mathematics in labels."""

import re
from pathlib import Path

import pytest

import simstudy
from simstudy.report.context import Context
from simstudy.report.design import design_section
from simstudy.report.document import Bullets, Equation, Heading
from simstudy.report.formats.latex import section_to_latex
from simstudy.report.text.mathematics import plain, read_label
from simstudy.scenario.files import bundled_scenarios
from simstudy.store.folder import Store
from simstudy.store.manifest import Manifest
from simstudy.study.compose.studies import compose_study
from simstudy.study.registration import add_study
from simstudy.summary.study import StudySummary


def section_of(*overrides):
    study = compose_study(list(overrides))
    manifest = Manifest(study.config.settings())
    add_study(manifest, study, {})
    Store("study").update_manifest(lambda: manifest)
    return design_section(Context.of(StudySummary(Store("study"), [0.05])))


def text_of(*overrides):
    blocks = section_of(*overrides).blocks
    parts = (" ".join(each.items) if isinstance(each, Bullets) else each.text for each in blocks)
    return plain(" ".join(parts)).replace("\u2009", " ")


def test_the_papers_model_as_an_equation():
    text = text_of("scenario=example2")
    assert "yᵢⱼ = −1 + 0.25 x_(1,ij) + 0.5 x_(2,ij) + β₃ x_(1,ij)² + b_(0,i) + b_(1,i)" in text
    assert "x_(1,ij) ∼ U(0, 1)" in text
    assert "from a gamma distribution" in text
    assert "nᵢ = 5, 10, 20" in text


def test_its_order_is_that_of_morris_white_and_crowther():
    section = section_of("scenario=example1")
    headings = [each.text.split()[0] for each in section.blocks if isinstance(each, Heading)]
    assert headings == ["Aims", "Data-generating", "Estimands", "Methods", "Performance"]
    assert r"\begin{equation} y_{ij} = -1 + 0.25\,x_{1,ij}" in section_to_latex(section)


def test_the_equation_follows_overrides_and_a_false_description_goes():
    text = text_of("scenario=example1", "scenario.mean='2*x1^3 + beta3*x2'")
    assert "yᵢⱼ = 2 x_(1,ij)³ + β₃ x_(2,ij) + " in text
    assert "made the data" not in text


def test_a_normal_covariate_is_written_with_its_variance():
    Path("mine.yaml").write_text("defaults: [example1, _self_]\ncovariates: {x2: 'normal(1, 3)'}")
    assert "x_(2,ij) ∼ N(1, 3²)" in text_of("scenario=mine.yaml")


@pytest.mark.parametrize(
    ("change", "mixed"),
    [
        ("errors: {law: gamma}", []),
        ("errors: {law: gamma, ar1: 0.5}", ["εᵢⱼ"]),
        ("errors: {law: t}\ngroups: {id: {correlation: 0.5}}", ["b_(1,i)"]),
        ("errors: {ar1: 0.5}\ngroups: {id: {correlation: 0.5}}", []),
    ],
)
def test_only_values_that_are_not_mixed_are_said_to_have_their_law(change, mixed):
    Path("mine.yaml").write_text(f"defaults: [example1, _self_]\n{change}")
    text = text_of("scenario=mine.yaml")
    assert re.findall(r"(\S+) (?:is a|are) weighted sum", text) == mixed
    assert not set(re.findall(r"(\S+) comes? from a", text)) & set(mixed)


@pytest.mark.parametrize(
    ("keys", "equations"),
    [
        ("mean: 0\nformula: z ~ x + (1 | id)", ["zᵢⱼ ∼ Poisson(exp(xᵢⱼ))"]),
        ("mean: 0\nformula: sqrt(z) ~ y + (1 | id)", ["zᵢⱼ ∼ Poisson(exp(xᵢⱼ))", "yᵢⱼ = 0 + εᵢⱼ"]),
        ("mean: x\nformula: I(y - z) ~ x + (1 | id)", ["yᵢⱼ = xᵢⱼ + εᵢⱼ"]),
    ],
)
def test_the_equation_is_that_of_the_formulas_response(keys, equations):
    design = "groups: {id: {count: 9}}\nrows: 3\ncovariates: {x: 'normal()', z: 'poisson(exp(x))'}"
    Path("mine.yaml").write_text(f"{design}\n{keys}")
    blocks = section_of("scenario=mine.yaml").blocks
    assert [plain(each.text) for each in blocks if isinstance(each, Equation)] == equations


@pytest.mark.parametrize("scenario", ["pan_lin", "two_level", "unbalanced", "validity_crossed"])
def test_every_covariate_and_factor_is_described(scenario):
    (definition,) = bundled_scenarios([scenario])
    text = text_of(f"scenario={scenario}")
    assert all(f"the levels of {name}" in text for name in definition.groups)
    assert "\\" not in text  # which would be TeX that could not be shown


@pytest.mark.parametrize(
    ("label", "shown"),
    [
        (r"$\beta_3$", "β₃"),
        (r"$\tau^2$ (between)", "τ² (between)"),
        ("$5 or $10", "$5 or $10"),
        (r"$\input{x}$", r"$\input{x}$"),
        ("$x_1_2$", "$x_1_2$"),
    ],
)
def test_a_label_is_mathematics_only_if_it_is_sound(label, shown):
    assert plain(read_label(label)) == shown


@pytest.mark.parametrize(
    ("errors", "grid", "expected"),
    [
        (None, {}, ["normal"]),
        ("gamma", {}, ["gamma", "shape 1"]),
        ({"law": "tails", "df": 7}, {"tails": ["normal", "t"]}, ["normal", "a t dist", "df 7"]),
    ],
)
def test_the_law_of_a_pilots_errors_is_told(errors, grid, expected):
    pilot = simstudy.fit("cd4 ~ time + (1 | id)", simstudy.load_cd4())
    chosen = {"errors": errors} if errors else {}
    keys = {"schemes": [], "methods": {"t": {"inference": "wald"}}, "grid": {"n": 20} | grid}
    simstudy.run_study(pilot, replications=1, out="study", n_jobs=1, **keys, **chosen)
    section = design_section(Context.of(StudySummary(Store("study"), [0.05])))
    (said,) = (line for line in section_to_latex(section).splitlines() if "distribution" in line)
    assert all(part in said for part in expected)


def test_a_variance_is_explained_under_its_printed_name():
    text = text_of(
        "scenario=example3",
        "methods.t.inference=wald",
        "estimands={sigma2: 0.5}",
        "labels={sigma2: noise}",
    )
    assert "noise is the variance" in text
    assert "sigma2" not in text


@pytest.mark.parametrize(
    ("keys", "left", "law"),
    [
        ([], "logit(pᵢⱼ)", "yᵢⱼ ∼ Bernoulli(pᵢⱼ)"),
        (["link=probit", "scenario.trials=size"], "Φ⁻¹(pᵢⱼ)", "yᵢⱼ ∼ Binomial(size, pᵢⱼ)"),
        (["link=cloglog"], "log(−log(1 − pᵢⱼ))", "Bernoulli"),
        (["family=poisson"], "log(μᵢⱼ)", "yᵢⱼ ∼ Poisson(μᵢⱼ)"),
        (["family=negative_binomial", "scenario.shape=2*size"], "log(μᵢⱼ)", "μᵢⱼ²/(2 size)"),
    ],
)
@pytest.mark.filterwarnings("ignore::simstudy.errors.SimstudyWarning")
def test_a_generalised_model_as_an_equation(keys, left, law):
    text = text_of("study=laplace", *keys)
    assert f"{left} = −1 + treatedᵢ + 0.5 xᵢⱼ + bᵢ " in text
    assert law in text
    assert "15 nodes" in text
    assert not re.search("ε|REML|Satterthwaite", text)
