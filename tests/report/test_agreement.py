"""Each finding agrees with the CSV files beside it, by the rules of docs/reference/report.md."""

import io
import re
from collections import Counter
from itertools import compress

import numpy as np
import pandas as pd
import pytest
from made_up import all_findings, context_of, made_up, random_results
from scipy import stats

from simstudy.report.findings import findings_blocks
from simstudy.report.formats.spreadsheets import csv_files

pytestmark = pytest.mark.slow

STUDIES = 24
FILES = (
    "rates.csv",
    "differences.csv",
    "performance.csv",
    "performance_differences.csv",
    "cells.csv",
)
NUMBER = r"(?<![\w.=])[-+]?\d[\d.]*\d"


class Report:
    def __init__(self, seed, folder):
        results = random_results(seed)

        def of_cell(n, effect):
            return {f"{m} {e} p": columns for (m, e), columns in results[n, effect].items()}

        cells = [{"n": n, "effect": effect} for n, effect in results]
        store = made_up(cells, of_cell, estimands={"mu": "effect", "nu": 0}, out=folder / str(seed))
        self.context = context_of(store)
        self.findings = all_findings(self.context.numbers)
        texts = {name: text for name, text in csv_files(self.context).items() if name in FILES}
        self.files = {
            k: pd.read_csv(io.StringIO(v), dtype={"cell": str}, index_col="cell")
            for k, v in texts.items()
        }

    def on(self, topic):
        return [each for each in self.findings if each.topic == topic]

    def rows(self, file, **wanted):
        table = self.files[f"{file}.csv"]
        return table[np.all([table[k].to_numpy() == v for k, v in wanted.items()], axis=0)]

    def rates(self, test, kind):
        return self.rows("rates", scheme=test[0], process=test[1], kind=kind)

    def measures(self, estimator, name):
        return self.rows("performance", method=estimator[0], estimand=estimator[1], measure=name)

    def paired(self, file, first, second, **wanted):
        """The first minus the second, whichever the file has as its baseline."""
        if len(rows := self.rows(file, method=first, baseline=second, **wanted)):
            return rows
        rows = self.rows(file, method=second, baseline=first, **wanted)
        return rows.assign(difference=-rows["difference"])


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    folder = tmp_path_factory.mktemp("studies")
    return [Report(seed, folder) for seed in range(STUDIES)]


def ids(cells):
    return sorted(each.cell.id for each in cells)


def assert_values(finding, column):
    values = {summary.cell.id: each.value for summary, each in finding.values.items()}
    assert values == pytest.approx(column.to_dict())


def assert_rate_verdict(finding, rows, errors, trials, risk):
    """`errors` should be 5% of `trials`."""
    parts = [own.index for key in ("n", "effect") for _, own in rows.groupby(key) if len(own) > 1]
    pools = {tuple(sorted(each)) for each in (rows.index, *parts)}
    errors, trials = errors.to_dict(), trials.to_dict()

    def counts(cells):
        return sum(map(errors.get, cells)), sum(map(trials.get, cells))

    def shown(places, sign):
        k, n = np.transpose(list(map(counts, places)))
        tail = stats.binom.sf(k - 1, n, 0.05) if sign > 0 else stats.binom.cdf(k, n, 0.05)
        return list(compress(places, tail < risk / 2 / len(places)))

    for verdict, sign in ("liberal", 1), ("conservative", -1):
        single = sorted(cell for (cell,) in shown([[cell] for cell in rows.index], sign))
        pooled = shown(list(pools), sign)
        if single or pooled:
            assert (finding.verdict, ids(finding.flagged)) == (verdict, single)
            place = ids(finding.place)
            rate = np.divide(*counts(place))
            assert finding.number.value == pytest.approx(
                rate if finding.topic == "size" else 1 - rate
            )
            assert place[0] in single if single else tuple(place) in pooled
            assert all(sign * (rate - errors[cell] / trials[cell]) >= 0 for cell in single)
            return
    total = sum(trials.values())
    noticed = stats.binom.sf(int(0.15 * total) - 1, total, 0.05) < risk / 2 / len(pools)
    assert finding.verdict == ("held" if noticed else "too few")


def test_sizes_and_coverages(reports):
    for report in reports:
        assert len(report.on("size")) == len(report.on("coverage")) == 6
        for finding in report.on("size"):
            rows = report.rates(finding.subject, "size")
            assert_values(finding, rows["rate"])
            assert_rate_verdict(finding, rows, rows["rejections"], rows["tested"], 0.05 / 6)
        for finding in report.on("coverage"):
            rows = report.measures(finding.subject, "coverage")
            assert_values(finding, rows["value"])
            misses = ((1 - rows["value"]) * rows["replicates"]).round()
            assert_rate_verdict(finding, rows, misses, rows["replicates"], 0.05 / 6)


def test_biases(reports):
    """The files lack the skewness, whose correction moves a normal sample's z only a little."""
    limit = stats.norm.isf(0.05 / 6 / 4 / 6)
    for report, finding in ((each, found) for each in reports for found in each.on("bias")):
        rows = report.measures(finding.subject, "bias")
        assert_values(finding, rows["value"])
        z, flagged = rows["value"] / rows["mcse"], ids(finding.flagged)
        if finding.verdict == "biased":
            assert finding.number.value == pytest.approx(rows["value"][ids(finding.place)].mean())
            assert abs(finding.number.value) > 2 * finding.number.mcse
        if rows["replicates"].min() < 100:
            assert finding.verdict != "held"
            continue
        assert (z[flagged].abs() > limit - 0.4).all()
        assert (z.drop(flagged).abs() < limit + 0.4).all()
        excess = abs(z.sum()) / 6**0.5 - stats.norm.isf(0.05 / 6 / 4)
        assert flagged or (excess > -0.2 if finding.verdict == "biased" else excess < 0.2)
        assert finding.verdict != "held" or finding.unnoticed == pytest.approx(
            limit * rows["mcse"].max()
        )


def outcome(z, overall, risk):
    limit = stats.norm.isf(risk / 2 / len(z))
    if z.max() > limit and z.min() < -limit:
        return "reverses"
    if abs(overall) > stats.norm.isf(risk / 2) and (np.sign(overall) * z > -2).all():
        return "ahead" if overall > 0 else "behind"
    return "undecided"


def mcnemar(rows, risk):
    def deviate(won, lost):
        tail = stats.binom.sf(np.maximum(won, lost) - 1, won + lost, 0.5)
        return np.sign(won - lost) * stats.norm.isf(np.minimum(tail, 0.5))

    n, net = rows["tested"], rows["difference"] * rows["tested"]
    discordant = rows["se"] ** 2 * n * (n - 1) + net**2 / n
    won, lost = (((discordant + sign * net) / 2).round().astype(int) for sign in (1, -1))
    return outcome(deviate(won, lost), deviate(won.sum(), lost.sum()), risk)


def assert_standing(finding, against, unfit):
    own, fit = finding.subject[0], {k: v for k, v in against.items() if k not in unfit}
    if own in unfit or set(against.values()) == {"ahead"}:
        assert finding.verdict == ("unfit" if own in unfit else "ahead")
        return
    expected = next((each for each in ("behind", "reverses") if each in fit.values()), "undecided")
    rivals = [rival for rival in fit if fit[rival] == expected != "undecided"]
    assert (finding.verdict, [each[0] for each in finding.rivals]) == (expected, rivals)


def faulty(report, estimand, verdict, *topics):
    own = (each for topic in topics for each in report.on(topic) if each.subject[1] == estimand)
    return {each.subject[0] for each in own if each.verdict == verdict}


def test_powers(reports):
    for report, finding in ((each, found) for each in reports for found in each.on("power")):
        method, rows, against = finding.subject[0], report.rates(finding.subject, "power"), {}
        assert_values(finding, rows["rate"])
        for rival in "abc".replace(method, ""):
            paired = report.paired("differences", method, rival, process="mu").loc[rows.index]
            most = np.maximum(rows["tested"], report.rates((rival, "mu"), "power")["tested"])
            is_fair = (paired["tested"] >= 0.99 * most).all()
            against[rival] = mcnemar(paired, 0.05 / 3) if is_fair else "undecided"
        assert_standing(finding, against, faulty(report, "mu", "liberal", "size", "coverage"))


def test_differences(reports):
    for report, finding in ((each, found) for each in reports for found in each.on("difference")):
        (first, estimand, _), (second, *_) = finding.subject
        rows = report.paired("differences", first, second, process=estimand).loc[
            ids(finding.values)
        ]
        assert_values(finding, rows["difference"])
        assert rows["effect"].nunique() == 1 or estimand == "nu"  # size is never mixed with power
        assert finding.verdict == mcnemar(rows, 0.05 / 9)


def test_precisions(reports):
    for report, finding in ((each, found) for each in reports for found in each.on("RMSE")):
        (method, estimand), against = finding.subject, {}
        rows = report.measures(finding.subject, "mse")
        assert_values(finding, rows["value"] ** 0.5)
        for rival in "abc".replace(method, ""):
            other, which = report.measures((rival, estimand), "mse"), {"estimand": estimand}
            gain = report.paired("performance_differences", rival, method, measure="mse", **which)
            matters = gain["difference"].abs() > 0.01 * np.maximum(rows["value"], other["value"])
            z = gain["difference"] / gain["mcse"] * matters
            most = np.maximum(rows["replicates"], other["replicates"])
            is_fair = (gain["replicates"] >= 0.99 * most).all()
            against[rival] = outcome(z, z.sum() / 6**0.5, 0.05 / 6) if is_fair else "undecided"
        assert_standing(finding, against, faulty(report, estimand, "biased", "bias"))


def test_singular_fits(reports):
    for report, finding in ((each, found) for each in reports for found in each.on("singular")):
        cells = report.files["cells.csv"]
        shares = cells[f"singular_fits_{finding.subject}"] / cells["done"]
        assert_values(finding, shares)
        assert finding.number.value == shares.max()
        assert (finding.verdict == "frequent") == (shares.max() >= 0.2)


def test_a_sentence_quotes_only_numbers_of_its_table(reports):
    quoted = 0
    for report in reports:
        for topic in "size", "power", "difference", "bias", "coverage", "RMSE":
            *said, table = findings_blocks(report.context, report.on(topic), "", "")
            printed = " ".join(entry for row in table.rows for entry in row.entries)
            numbers = re.findall(NUMBER, " ".join(each.text for each in said))
            assert set(numbers) <= set(re.findall(NUMBER, printed))
            quoted += len(numbers)
    assert quoted > 100


def test_these_studies_have_every_verdict(reports):
    seen = Counter((each.topic, each.verdict) for report in reports for each in report.findings)
    for topics, verdicts in [
        (("size", "coverage"), ("held", "liberal", "conservative", "too few")),
        (("bias",), ("held", "biased", "too few")),
        (("power", "RMSE"), ("ahead", "behind", "reverses", "unfit", "undecided")),
        (("difference",), ("ahead", "behind", "reverses", "undecided")),
        (("singular",), ("held", "frequent")),
    ]:
        assert not [(t, v) for t in topics for v in verdicts if not seen[t, v]]
