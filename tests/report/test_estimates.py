"""What the report says of made-up estimates, whose truth is known."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from made_up import context_of, z_test
from scipy import stats

import simstudy
from simstudy.report.findings import findings_blocks
from simstudy.report.tables.estimates import estimate_tables, wild_table
from simstudy.report.troubles import troubles_section

COUNT = 1000
# A perfect normal sample, in a fixed random order.
NORMAL = np.random.default_rng(1).permutation(stats.norm.ppf((np.arange(COUNT) + 0.5) / COUNT))


def by_method(findings):
    return {each.subject.method: each for each in findings}


def verdicts(findings):
    return {each.subject.method: each.verdict for each in findings}


def rows_of(table):
    headings = [column.heading for column in table.columns]
    return [dict(zip(headings, row.entries, strict=True)) for row in table.rows]


def measures_table(context):
    return next(estimate_tables(context, "mine"))


def test_who_is_biased_whose_intervals_fall_short_and_who_is_most_precise(made_up):
    def estimates(mu):
        return {
            "good mu p": z_test(mu + NORMAL),
            "low mu p": z_test(mu + NORMAL - mu / 4),
            "bold mu p": z_test(mu + 2 * NORMAL),
        }

    context = context_of(made_up([{"mu": 0}, {"mu": 4}], estimates, estimands={"mu": "mu"}))
    numbers = context.numbers
    assert verdicts(numbers.biases) == {"bold": "held", "good": "held", "low": "biased"}
    low = by_method(numbers.biases)["low"]
    assert [each.parameters for each in (*low.flagged, *low.place)] == [{"mu": 4}] * 2
    sentence, table = findings_blocks(context, numbers.biases, "", "")
    assert all(part in sentence.text for part in ("low", "-1.00 (0.03)", "mu=4"))
    assert rows_of(table)[2]["relative bias"] == "-25%"

    assert verdicts(numbers.coverages) == {"bold": "liberal", "good": "held", "low": "liberal"}
    bold = by_method(numbers.coverages)["bold"]
    assert len(bold.flagged) == 2
    assert bold.number.value == pytest.approx(2 * stats.norm.cdf(1.96 / 2) - 1, abs=0.002)

    assert verdicts(numbers.precisions) == {"bold": "behind", "good": "ahead", "low": "unfit"}
    errors = by_method(numbers.precisions)["bold"].values.values()
    assert [each.value for each in errors] == pytest.approx([2, 2], rel=0.01)


def test_an_estimate_that_often_fails_is_not_cleared_of_bias(made_up):
    both = {"whole mu p": z_test(NORMAL)}
    both["gaps mu p"] = z_test(np.where(np.abs(NORMAL) > 1, np.nan, NORMAL))
    numbers = context_of(made_up([{}], lambda: both, estimands={"mu": 0})).numbers
    assert verdicts(numbers.biases) == {"whole": "held", "gaps": "failing"}


def test_a_small_bias_shows_in_the_cells_together(made_up):
    cells = [{"i": i} for i in range(9)]
    store = made_up(cells, lambda i: {"a mu p": z_test(NORMAL + 0.05)}, estimands={"mu": 0})
    (found,) = context_of(store).numbers.biases
    assert (found.verdict, len(found.flagged), len(found.place)) == ("biased", 0, 9)
    assert found.number[:2] == pytest.approx((0.05, (9 * COUNT) ** -0.5), rel=0.01)


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ((0.211, 0.203), (0.042, 0.399), ["reverses", "reverses"]),
        ((0.2, 0.2, 0.2), (0.4, 0.4, 0.19), ["reverses", "reverses"]),
        ((0.2, 0.2), (0.4, 0.2), ["ahead", "behind"]),
    ],
)
def test_there_is_no_winner_where_the_ranking_reverses(made_up, first, second, expected):
    def estimates(i):
        return {"a mu p": z_test(first[i] * NORMAL), "b mu p": z_test(second[i] * NORMAL)}

    store = made_up([{"i": i} for i in range(len(first))], estimates, estimands={"mu": 0})
    assert [each.verdict for each in context_of(store).numbers.precisions] == expected


def test_a_biased_method_wins_nothing_though_its_error_is_the_smallest(made_up):
    both = {"plain mu p": z_test(1 + NORMAL), "shrunk mu p": z_test(0.21 * (1 + NORMAL))}
    context = context_of(made_up([{}], lambda: both, estimands={"mu": 1}))
    assert verdicts(context.numbers.precisions) == {"plain": "undecided", "shrunk": "unfit"}


def test_a_bias_comes_with_its_fits_warning_and_every_warning_is_shown(made_up):
    texts = np.array(["rho cannot be told apart", "3 rows left out", "14 rows left out", None])
    both = {"a rho p": z_test(NORMAL + 1) | {"warnings": texts.repeat(COUNT // 4)}}
    both["b rho p"] = z_test(NORMAL)
    context = context_of(made_up([{}], lambda: both, estimands={"rho": 0}))
    for findings in context.numbers.biases, context.numbers.precisions:
        assert [each.warnings for each in findings] == [(texts[0], texts[1]), ()]
        *said, table = findings_blocks(context, findings, "", "")
        assert not any("biased" in each.text for each in said)
        assert texts[0] in table.note
    (table,) = troubles_section(context).blocks
    counts = {row["warning"]: row["replicates"] for row in rows_of(table)}
    assert counts == {texts[0]: "250", texts[1]: "500"}


def test_correct_methods_are_seldom_accused(made_up):
    """Each kind of claim may be false in 5% of studies. Variances are skewed."""
    rng, accusations = np.random.default_rng(2), []

    def estimates(i):
        samples = {name: rng.normal(size=(150, 4)) for name in "ab"}
        means = {f"{k} mu p": z_test(v.mean(axis=1), 0.5) for k, v in samples.items()}
        return means | {f"{k} v p": {"estimate": v.var(axis=1, ddof=1)} for k, v in samples.items()}

    for study in range(40):
        cells, truths = [{"i": 0}, {"i": 1}], {"mu": 0, "v": 1}
        found = context_of(made_up(cells, estimates, estimands=truths, out=str(study))).numbers
        given = {each.verdict for each in (*found.biases, *found.coverages, *found.precisions)}
        accusations.append([claim in given for claim in ("biased", "liberal", "ahead", "reverses")])
    assert np.sum(accusations, axis=0).max() <= stats.binom.isf(0.01, 40, 0.05)


def test_a_method_that_fails_on_the_hard_data_sets_wins_nothing(made_up):
    shaky = np.where(abs(NORMAL) > 1.645, np.nan, 0.9 * NORMAL)
    both = {"steady mu p": z_test(NORMAL), "shaky mu p": z_test(shaky)}
    context = context_of(made_up([{}], lambda: both, estimands={"mu": 0}))
    assert set(verdicts(context.numbers.precisions).values()) == {"undecided"}
    assert [row["failed"] for row in rows_of(measures_table(context))] == ["100", "0"]


@pytest.mark.parametrize("mu", [0, 1e6])
def test_estimates_that_differ_by_rounding_alone_do_not_differ(made_up, mu):
    exact = mu + np.append(NORMAL, [1e-7, 1e-9])
    rounded = np.nextafter(exact + 1e-15, np.inf)
    both = {"a mu p": z_test(exact), "b mu p": z_test(rounded)}
    (cell,) = context_of(made_up([{}], lambda: both, estimands={"mu": mu})).study.cells
    (found,) = cell.contrasts.values()
    assert [found[name][:2] for name in ("bias", "empirical_se", "mse")] == [(0, 0)] * 3


def test_a_wild_estimate_is_named(made_up):
    shaky = np.where(np.arange(COUNT) == 500, 1e4, NORMAL)
    store = made_up([{}], lambda: {"shaky mu p": z_test(shaky)}, estimands={"mu": 0})
    (row,) = rows_of(wild_table(context_of(store)))
    assert (row["wild"], row["wildest replicate"], row["its estimate"]) == ("1", "500", "1e+04")
    assert float(row["without wild estimates"]) == pytest.approx(1, abs=0.01)


def test_a_variance_that_is_mostly_zero_is_not_wild(made_up):
    variance = {"estimate": np.maximum(NORMAL - 1, 0)}
    store = made_up([{}], lambda: {"a v p": variance}, estimands={"v": 0})
    assert wild_table(context_of(store)) is None
    assert "wild" not in str(measures_table(context_of(store)))


def test_the_replicates_for_a_precision(made_up):
    store = made_up([{}], lambda: {"a mu p": z_test(2 * NORMAL, 2)}, estimands={"mu": 0})
    context = context_of(store, precision=0.01)
    needed = {each.measure: each.replicates for each in context.numbers.replicates_needed}
    assert needed == {"bias": pytest.approx(2**2 / 0.01**2, rel=0.01), "coverage": 475}


def test_without_true_values_no_method_is_judged(made_up):
    both = {"a mu p": z_test(NORMAL), "b mu p": z_test(3 * NORMAL)}
    context = context_of(made_up([{}], lambda: both))
    assert context.numbers.biases + context.numbers.coverages + context.numbers.precisions == []
    spreads = [row["empirical SE"] for row in rows_of(measures_table(context))]
    assert spreads == ["1.00 (0.02)", "3.00 (0.07)"]


def test_the_files_of_a_study_without_a_model(made_up):
    def estimates(n, mu, sd):
        error = sd * NORMAL[:200] / n**0.5
        return {"a mu p": {"estimate": mu + error, "se": 1}, "b mu p": {"estimate": mu + 2 * error}}

    cells = [{"n": n, "mu": mu, "sd": sd} for n, mu, sd in product((4, 9), (0, 1), (1, 2))]
    labels = {"sd": r"$\sigma$", "mu": r"$\mu$", "a": "Mean <b>"}
    made_up(cells, estimates, formula=None, estimands={"mu": "mu"}, labels=labels)
    page = simstudy.write_report("study", "report").read_text()
    pictures = {path.stem for path in Path("report").glob("*.png")}
    assert pictures == {"summary-estimates", "mine-lollipop-1", "mine-zip-1", "mine-loops-1"}
    assert "Mean &lt;b&gt;" in page
    assert not any(words in page for words in ("<b>", "cusum", "singular", "What the tests"))
    assert r"$\sigma$" in Path("report/tables.tex").read_text()

    written, expected = pd.read_csv("report/performance.csv"), simstudy.performance("study")
    pd.testing.assert_frame_equal(written, expected, check_dtype=False)
    differences = pd.read_csv("report/performance_differences.csv")
    row = differences.query("n == 4 and mu == 1 and sd == 2 and measure == 'bias'").iloc[0]
    assert (row["method"], row["baseline"]) == ("b", "a")
    assert (row["difference"], row["mcse"]) == pytest.approx(
        (NORMAL[:200].mean(), stats.sem(NORMAL[:200]))
    )


def test_tests_of_an_estimand_are_paired_however_many_other_tests_there_are(made_up, rejecting):
    tests = {f"{scheme} F CvM": rejecting(0.1) for scheme in ("pan", "sim", "sf", "wild", "exact")}
    tests |= {"a mu p": z_test(NORMAL), "b mu p": z_test(NORMAL, 1e-6)}
    store = made_up([{}], lambda: tests, estimands={"mu": 0})
    (found,) = context_of(store).numbers.differences.values()
    place = found.pairs.index((("b", "mu", "p"), ("a", "mu", "p")))
    assert found.difference[place] == pytest.approx([0.95])
