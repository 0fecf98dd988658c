"""The cusum tests in studies of counts, and the name "parametric"."""

from pathlib import Path

import pytest
import yaml
from commands import assert_same_results
from kinds import refused

import simstudy
from simstudy.cusum.schemes import declaration_of
from simstudy.methods.base import STREAM_BY_NAME
from simstudy.store.folder import Store

QUICK = {"replications": 2, "draws": 9, "n_jobs": 1}
pytestmark = pytest.mark.filterwarnings("ignore::simstudy.errors.SimstudyWarning")


def counts(formula="y ~ x + (1 | id)", **keys):
    return {
        "name": "counts",
        "grid": {"sites": 4},
        "groups": {
            "site": {"count": "sites", "effects": {"intercept": 0.2}},
            "id": {"count": 3, "effects": {"intercept": 0.2}},
        },
        "rows": 4,
        "covariates": {"x": "normal(0, 1)"},
        "family": "poisson",
        "mean": "1 + 0.5 * x",
        "formula": formula,
    } | keys


def normal():
    return counts(name="normal", family="gaussian", error_variance=1)


def study(scenario, **keys):
    return simstudy.run_study(scenario, **QUICK | keys)


def bootstrap(model, draws, rng):
    return model.simulate(draws, rng)


@pytest.mark.parametrize(
    ("formula", "sites", "schemes"),
    [
        ("y ~ x + (1 | id)", [4], {"pan", "wild"}),
        ("y ~ x + (1 | site/id)", [10], {"wild"}),
        ("y ~ x + (1 | site/id)", [10, 4], {"parametric"}),
        ("y ~ 1 + (1 | id)", [4], {"glmm"}),
    ],
)
def test_the_default_suits_every_cell_and_is_saved(formula, sites, schemes, tmp_path):
    results = study(counts(formula), grid={"sites": sites}, out=tmp_path / "s")
    assert set(results["scheme"]) == schemes
    assert results["error"].isna().all()
    [saved] = (yaml.safe_load(path.read_text()) for path in (tmp_path / "s").glob("*.yaml"))
    assert {*saved["schemes"], *saved["methods"]} == schemes


def test_a_study_observes_what_gof_test_does_and_describes_it():
    schemes, methods = ["pan", "wild", "parametric"], {"own": {"scheme": bootstrap}}
    results = study(counts(), schemes=schemes, methods=methods, subset="x", out="s")
    model = simstudy.fit("y ~ x + (1 | id)", simstudy.load_dataset("s", 0), family="poisson")
    for name, scheme in [*zip(schemes, schemes, strict=True), ("own", bootstrap)]:
        stored = results[(results["scheme"] == name) & (results["replicate"] == 0)]
        expected = simstudy.gof_test(model, scheme, 1, subset="x").table["value"]
        assert stored["value"].tolist() == pytest.approx(expected.tolist())
        described = Store("s").manifest().describe(name)
        assert described.sentence == declaration_of(scheme, "poisson").sentence


def test_a_failed_fit_has_no_row_for_o():
    results = study(counts(mean=-4), replications=6, schemes=["pan"])
    assert results["error"].notna().any()
    assert set(results["process"]) == {"F"}


def test_one_scheme_in_both_kinds_of_model():
    for each in (counts(), normal()):
        Path(f"{each['name']}.yaml").write_text(yaml.safe_dump(each, sort_keys=False))
    results = study(["counts.yaml", "normal.yaml"], schemes=["pan"], out="s")
    tested = results.groupby("scenario")["process"].agg(set).to_dict()
    assert tested == {"counts": {"F"}, "normal": {"O", "F"}}
    sentence = Store("s").manifest().describe("pan").sentence
    assert all(declaration_of("pan", each).sentence in sentence for each in ("gaussian", "poisson"))


def test_an_option_of_normal_models_is_refused():
    with refused("not_for_family", "residuals"):
        study(counts(), residuals="cluster")


def test_a_users_method_may_be_named_parametric():
    keys = {"schemes": [], "methods": {"parametric": {"scheme": bootstrap}}}
    study(normal(), **keys, replications=1, out="s")
    results = study(normal(), **keys, out="s")
    assert_same_results("s", study(normal(), **keys))
    with refused("other_study"):
        study(normal(), schemes=["parametric"], out="s")
    with refused("two_meanings"):
        study(normal(), **keys | {"schemes": ["parametric"]})

    [cell] = Store("s").manifest().all_cells()
    by_name = cell.stream(1, 0, (STREAM_BY_NAME, *b"parametric"))
    model = simstudy.fit("y ~ x + (1 | id)", simstudy.load_dataset("s", 0))
    expected = simstudy.gof_test(model, lambda m, draws, _: bootstrap(m, draws, by_name), 9).table
    assert results.query("replicate == 0")["p_value"].tolist() == expected["p_value"].tolist()


def test_nor_can_a_users_method_take_over_the_built_in_schemes_results():
    study(normal(), schemes=["parametric"], out="s")
    with refused("other_study"):
        study(normal(), schemes=[], methods={"parametric": {"scheme": bootstrap}}, out="s")
