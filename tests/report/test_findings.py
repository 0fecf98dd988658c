"""What the report says of made-up studies, whose truth is known."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from made_up import context_of, rejecting, z_test
from samples import DATA
from scipy import stats

import simstudy
from simstudy.report import sections
from simstudy.report.alerts import alerts
from simstudy.report.context import Context
from simstudy.report.figures.gallery import RateGallery
from simstudy.report.tables.fits import fit_tables
from simstudy.report.tables.rows import ScenarioRows
from simstudy.store.folder import Store
from simstudy.store.manifest import Manifest
from simstudy.study.compose.studies import compose_study
from simstudy.study.registration import add_study
from simstudy.summary.comparisons import size_adjusted_power
from simstudy.summary.study import StudySummary


def findings_of(store, kind="sizes"):
    return next(iter(getattr(context_of(store).numbers, kind).values()))


def verdicts(store, kind="sizes"):
    return {each.subject.scheme: each.verdict for each in findings_of(store, kind)}


def alerts_of(store):
    return " ".join(alerts(context_of(store)))


def test_who_holds_the_level_and_who_has_most_power(made_up):
    def p_values(n, effect):
        rates = (0.3, 0.5, 0.7) if effect else (0.01, 0.05, 0.12 if n == 10 else 0.05)
        return dict(
            zip(("pan F CvM", "sf F CvM", "wald test p"), map(rejecting, rates), strict=True)
        )

    cells = [{"n": n, "effect": effect} for n, effect in product((10, 20), (0, 1))]
    store = made_up(cells, p_values, {"effect": 0})
    assert verdicts(store) == {"pan": "conservative", "sf": "held", "wald": "liberal"}
    pan, _, wald = findings_of(store)
    assert (pan.number.value, wald.number.value, len(wald.values)) == (0.01, 0.12, 2)
    assert [each.parameters for each in (*wald.flagged, *wald.place)] == [cells[0]] * 2
    # wald has the most power, but not fairly, and SF cannot be said to have more.
    assert verdicts(store, "powers") == {"pan": "behind", "sf": "undecided", "wald": "unfit"}
    assert findings_of(store, "powers")[0].rivals == (("sf", "F", "CvM"),)


@pytest.mark.parametrize(
    ("second", "expected"),
    [((0.2, 0.4), ["ahead", "behind"]), ((0.1, 0.6), ["reverses", "reverses"])],
)
def test_the_most_power_is_that_in_every_cell(made_up, second, expected):
    def p_values(b):
        return {"a test p": rejecting(0.5), "b test p": rejecting(second[b - 1])}

    store = made_up([{"b": 1}, {"b": 2}], p_values, {"b": 0})
    assert list(verdicts(store, "powers").values()) == expected


@pytest.mark.parametrize(
    ("rates", "count", "verdict", "pooled"),
    [
        ([0.12] + [0.05] * 39, 100, "held", 0),  # alone, that cell has p = .004
        ([0.12], 100, "liberal", 1),
        ([0.08] * 40, 100, "liberal", 40),
        ([0] + [0.055] * 9, 1000, "conservative", 1),  # though the cells together have .05
        ([0], 5, "too few", 0),
    ],
)
def test_a_claim_allows_for_chance_and_for_the_cells(made_up, rates, count, verdict, pooled):
    cells = [{"i": i} for i in range(len(rates))]
    (found,) = findings_of(made_up(cells, lambda i: {"a test p": rejecting(rates[i], count)}, {}))
    assert (found.verdict, len(found.place)) == (verdict, pooled)
    assert not pooled or found.number.value == rates[0]


def test_no_null_no_winner_failures_and_missing_replicates(made_up):
    shaky = np.append(rejecting(0.52)[:-10], [np.nan] * 10)
    store = made_up([{}], lambda: {"a test p": rejecting(0.519), "b test p": shaky}, planned=2000)
    assert all(part in alerts_of(store) for part in ("1,000 of 2,000", "10 replicates", "b in 10"))
    assert not findings_of(store)
    found = [(each.topic, each.verdict) for each in findings_of(store, "powers")]
    assert found == [("rejection rate", "undecided")] * 2


@pytest.mark.parametrize("kept_in", ["grid", "two scenarios", "six scenarios"])
def test_the_sizes_of_two_formulas_are_never_pooled(made_up, kept_in):
    sizes = {"y ~ x + (1 | id)": 0.55, "y ~ x + (x | id)": 0.06}
    if kept_in == "grid":
        formula, cells = "model", [{"model": each} for each in sizes]
    else:
        formula = dict(zip("abcdef", list(sizes) * (3 if "six" in kept_in else 1), strict=False))
        cells = [{"scenario": name} for name in formula]

    def p_values(model=None, scenario=None):
        return {"sf O CvM": rejecting(sizes[model or formula[scenario]], 200)}

    findings = findings_of(made_up(cells, p_values, {}, formula=formula))
    found = [(each.verdict, {rate.value for rate in each.values.values()}) for each in findings]
    assert found == [("liberal", {0.55}), ("held", {0.06})]


def test_a_rate_is_size_or_power_by_its_own_null(made_up):
    tests = {"sf O CvM": rejecting(0.6), "sf F CvM": rejecting(0.05)}
    store = made_up([{"slope": 1}], lambda slope: tests, {"slope": 0}, null_for={"F": {}})
    findings = findings_of(store) + findings_of(store, "powers")
    found = [(each.topic, each.subject.process, each.verdict) for each in findings]
    assert found == [("size", "F", "held"), ("power", "O", "alone")]


def test_a_test_with_a_stated_null_is_judged_by_it_and_meets_no_other(made_up):
    error = stats.norm.ppf((np.arange(1000) + 0.5) / 1000) / 5

    def results(diff):
        usual = z_test(diff + error, 0.2)
        shifted = usual | {"p_value": stats.norm.sf((diff + error + 0.5) / 0.2)}
        return {"ni diff p": shifted, "usual diff p": usual}

    cells, stated = [{"diff": diff} for diff in (-0.5, 0, 0.2)], {"ni": {"diff": -0.5}}
    store = made_up(cells, results, estimands={"diff": "diff"}, null_for=stated)
    nulls = {f.subject.scheme: [each.parameters for each in f.values] for f in findings_of(store)}
    assert nulls == {"ni": [cells[0]], "usual": [cells[1]]}
    assert verdicts(store, "powers") == {"ni": "alone", "usual": "alone"}
    assert not context_of(store).numbers.comparisons


def test_too_few_draws_get_an_alert():
    methods = "methods={quick: {scheme: diagnose, draws: 99}, few: {scheme: sf, draws: 9}}"
    study = compose_study(["scenario=example1", methods])
    manifest = Manifest(study.config.settings())
    add_study(manifest, study, {})
    Store("study").update_manifest(lambda: manifest)
    text = " ".join(alerts(Context.of(StudySummary(Store("study"), [0.05, 0.01]))))
    quick, few = sorted(text.split("lower it.")[:2], key=lambda alert: "few" in alert)
    assert all(part in quick for part in ("quick", "α = 0.01,", "0.02"))
    assert all(part in few for part in ("few", "α = 0.05 or 0.01"))
    assert "SF" not in text


def test_singular_fits_are_counted_for_each_method(made_up):
    def results():
        return {
            f"{name} test p": {"p_value": rejecting(0, 10), "singular": np.arange(10) < count}
            for name, count in {"small": 0, "large": 7}.items()
        }

    context = context_of(made_up([{}], results))
    table, *_ = fit_tables(context, "mine", ScenarioRows(context, "mine").by_cell())
    counts = dict(zip((each.heading for each in table.columns), table.rows[0].entries, strict=True))
    assert (counts["singular fits of small"], counts["singular fits of large"]) == ("0", "7")
    (found,) = context.numbers.singular
    assert (found.subject, found.verdict, found.number.value) == ("large", "frequent", 0.7)
    alert = next(alerts(context))
    assert all(part in alert for part in ("70%", "large"))


@pytest.mark.parametrize("name", ["format1_generator", "format2_methods", "format2_model"])
def test_a_released_study_is_reported(name, monkeypatch):
    monkeypatch.setattr(sections, "_arranged", lambda name, figures, tables: list(tables))
    page = simstudy.write_report(DATA / name, "report", levels=0.05).read_text()
    assert "How the study was done" in page
    expected = simstudy.rejection_rates(DATA / name)["rejections"]
    assert sorted(pd.read_csv("report/rates.csv")["rejections"]) == sorted(expected)


def test_an_unread_key_gets_an_alert():
    assert "reads grid.methods" in alerts_of(Store(DATA / "format1_labels/idle"))


@pytest.mark.parametrize("key", ["n", "clusters"])
@pytest.mark.slow
def test_the_n_for_80_percent_power(made_up, key):
    def p_values(**cell):
        power = stats.norm.cdf(0.4 * cell[key] ** 0.5 - 1.96)  # the textbook's n is 49.05
        return {"z test p": rejecting(power, 10_000), "weak test p": rejecting(0.3, 10_000)}

    made_up([{key: 20}, {key: 40}, {key: 80}], p_values)
    page = simstudy.write_report("study", "report", levels=0.05).read_text()
    (size,) = pd.read_csv("report/sample_size.csv").itertuples()
    assert (size.key, size.scheme, size.n_needed) == (key, "z", 50)
    assert 46 <= size.lower < 49.05 < size.upper <= 52
    assert f'<td class="m1">50 [{size.lower}, {size.upper}]</td>' in page
    assert "not reached" in page
    simstudy.write_report("study", "report", levels=0.001)  # at which nothing rejects
    assert not Path("report/sample_size.csv").exists()


def test_power_may_fall_with_a_key_and_rise_on_both_sides_of_the_null(made_up):
    def p_values(effect):
        return {"z test p": rejecting(stats.norm.cdf(2 * abs(effect) - 1.96), 10_000)}

    store = made_up([{"effect": each} for each in range(-2, 3)], p_values, {"effect": 0})
    sizes = context_of(store).numbers.sample_sizes["mine"]
    needed = (1.96 + stats.norm.ppf(0.8)) / 2
    assert [size.n for size in sizes] == pytest.approx([-needed, needed], abs=0.001)
    assert all(size.lower < size.n < size.upper for size in sizes)


@pytest.mark.slow
def test_many_methods_meet_every_process_of_sf_alone(made_up):
    tests = {"sf O CvM": rejecting(0.1), "sf F CvM": rejecting(0.2)}
    tests |= {f"r{i} test p": rejecting(i / 10) for i in range(9)}
    tests |= {"judge verdict p": rejecting(0.5), "judge fixed:form:x1 p": rejecting(0)}
    made_up([{}], lambda: tests)
    simstudy.write_report("study", "report", levels=0.05)
    differences = pd.read_csv("report/differences.csv").set_index(["comparison", "process"])
    assert len(differences) == 2 * 10
    assert differences.loc[("r7 - SF", "F"), "difference"] == pytest.approx(0.5)
    assert differences.loc[("judge:verdict - SF", "O"), "difference"] == pytest.approx(0.4)
    assert "judge:fixed:form:x1" in Path("report/report.md").read_text()


def test_size_adjusted_power_of_continuous_p_values(made_up):
    p = (np.arange(1000) + 0.5) / 1000
    store = made_up([{"b": 0}, {"b": 1}], lambda b: {"a test p": p / (2 + 4 * b)}, {"b": 0})
    (powers,) = context_of(store).numbers.adjusted_power.values()
    assert powers["a", "test", "p"][0].value == pytest.approx(0.15, abs=0.003)  # one null step


@pytest.mark.parametrize("draws", [19, 499, 10**9])
def test_the_error_of_size_adjusted_power_is_its_spread_over_studies(made_up, draws):
    """The cut-off's error is the larger part: without it, the error would be half as large."""
    rng = np.random.default_rng(draws)

    def p_values(b):
        p = np.ceil(stats.norm.sf(rng.normal(b, 1.1, (150, 400))) * (draws + 1)) / (draws + 1)
        return {f"a study{study} p": own for study, own in enumerate(p)}

    study = StudySummary(made_up([{"b": 0}, {"b": 2}], p_values, {"b": 0}), [0.1])
    (powers,) = size_adjusted_power(study).values()
    values, errors, _ = np.concatenate(list(powers.values())).T
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(), rel=0.18)


def test_power_is_adjusted_only_by_a_cell_in_which_the_tests_own_null_holds(made_up):
    cells = [{"slope": 0, "bend": 1}, {"slope": 1, "bend": 1}]
    null_for = {"F": {"bend": 0}}
    store = made_up(
        cells, lambda **_: {"sf F CvM": rejecting(0.5)}, {"slope": 0}, null_for=null_for
    )
    assert not context_of(store).numbers.adjusted_power


@pytest.mark.slow
def test_many_cells_are_pooled(made_up):
    cells = [{"n": n, "n_i": n_i} for n, n_i in product(range(5, 60), (2, 3))]
    made_up(cells, lambda n, n_i: {"sf F CvM": rejecting(n_i / 10, 20)})
    simstudy.write_report("study", "report")
    assert len(list(Path("report").glob("*.png"))) == 4
    assert "| n_i=3 | 1,100 | 0.300 (0.014) |" in Path("report/report.md").read_text()
    assert len(pd.read_csv("report/rates.csv")) == 110 * 3


@pytest.mark.parametrize(
    "option", ["--levels=5", "--levels=a", "--digits=0", "--digits=99", "--precision=0"]
)
def test_bad_options(cli, option):
    assert option[2:8] in cli.error("report", DATA / "format1", "--out=report", option)
    assert not Path("report").exists()


def test_every_test_that_loses_its_level_is_named_with_a_rate_that_shows_it(made_up):
    def p_values(i):
        return {f"{name} test p": rejecting(0.03 if i else 0.1) for name in "abcd"}

    findings = findings_of(made_up([{"i": i} for i in range(9)], p_values, {}))
    assert [(each.verdict, each.number.value) for each in findings] == [("liberal", 0.1)] * 4


def test_the_one_key_that_leaves_its_null_value_is_named_in_every_row(made_up):
    cells = [{"n": n, "slope": slope} for n in (10, 20) for slope in (0, 1)]
    store = made_up(
        cells, lambda **_: {"a test p": rejecting(0.05)}, {"slope": 0}, null_for={"test": {}}
    )
    size = next(RateGallery(context_of(store), "mine").by_cell()).figure.axes[0]
    labels = [label.get_text() for label in size.get_yticklabels()]
    assert labels == [f"n={cell['n']}, slope={cell['slope']}" for cell in cells]


def test_chosen_cells_are_labelled_by_their_faults_and_get_no_curve_of_one_point(made_up):
    null = {"bend": 0, "rho": 0}
    cells = [null | {"n": 10}, null | {"n": 20}, null | {"n": 40, "bend": 1}]
    cells.append(null | {"n": 40, "rho": 0.7})
    store = made_up(cells, lambda **_: {"a test p": rejecting(0.05)}, null)
    drawn = list(RateGallery(context_of(store), "mine").by_cell())
    assert [kind for kind, *_ in drawn] == ["size", "power", "sweep", "histograms", "ecdf"]
    size, power, sweep = (each.figure.axes for each in drawn[:3])
    assert [label.get_text() for label in size[0].get_yticklabels()] == ["n=10", "n=20"]
    faults = [set(label.get_text().split(", ")) for label in power[0].get_yticklabels()]
    assert sorted(faults, key=sorted) == [{"n=40", "bend=1"}, {"n=40", "rho=0.7"}]
    assert [list(panel.lines[0].get_xdata()) for panel in sweep] == [[10, 20]]
