"""The report's numbers, worked out again from the stored p-values, and its handling of text."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from commands import SMALL
from scipy import stats
from statsmodels.stats.proportion import proportions_ztest

import simstudy
from simstudy.cli import main
from simstudy.data.bundled import load_published_rates
from simstudy.report.paper import table_rule
from simstudy.store.manifest import Manifest
from simstudy.study.compose.studies import compose_study
from simstudy.study.registration import add_study
from simstudy.summary.paper import add_published, agreement

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("report")]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("work")
    grid = ["scenario=example4", "grid.n=[10,50]", "grid.n_i=[4,10]", "grid.beta3=[0,1.5]"]
    out = f"out={folder}/results/mine"
    assert main([*SMALL, *grid, "replications=60", "chunk_size=60", "report=true", out]) == 0
    return folder


@pytest.fixture(scope="module")
def p_values(folder):
    results = simstudy.load_results(folder / "results/mine")
    tests = results.groupby(["n", "n_i", "beta3", "scheme", "process", "statistic"])["p_value"]
    return lambda row, **other: tests.get_group(tuple((row | other)[k] for k in tests.keys)).values


def rows(folder, name):
    return pd.read_csv(folder / f"reports/mine/{name}.csv").to_dict("records")


def test_rates_and_their_standard_errors(folder, p_values):
    rates = rows(folder, "rates")
    assert len(rates) == 8 * 12 * 3
    for row in rates:
        rejected = p_values(row) <= row["alpha"]
        expected = rejected.mean(), rejected.std() / np.sqrt(60)
        assert (row["rate"], row["se"]) == pytest.approx(expected)


def test_only_the_papers_cells_get_a_published_rate_and_z(folder):
    rates = pd.DataFrame(rows(folder, "rates")).dropna(subset="published")
    assert set(map(tuple, rates[["n", "n_i", "beta3", "statistic"]].values)) == {
        (50, 10, 1.5, "CvM")
    }
    paper = load_published_rates().query("example == 'IV' and n == 50 and beta3 == 1.5")
    paper = paper.assign(scheme=paper["scheme"].str.lower())
    both = rates.merge(paper, on=["scheme", "process", "alpha"], suffixes=("", "_paper"))
    assert len(both) == 18
    for row in both.itertuples():
        z = proportions_ztest([row.rejections, row.rate_paper * 5000], [60, 5000])[0]
        assert (row.published, row.z) == pytest.approx((row.rate_paper, z))
    assert both.query("alpha == 0.01 and process == 'O'")["z_exact"].notna().all()
    for row in both.dropna(subset="z_exact").itertuples():
        theirs = round(row.rate_paper * 5000)
        table = [[row.rejections, 60 - row.rejections], [theirs, 5000 - theirs]]
        tail = stats.fisher_exact(table, "greater" if row.z > 0 else "less").pvalue
        assert row.z_exact == pytest.approx(np.sign(row.z) * stats.norm.isf(min(tail, 0.5)))


def test_paired_differences(folder, p_values):
    differences = rows(folder, "differences")
    assert len(differences) == 8 * 12 * 3
    for row in differences:
        schemes = row["comparison"].lower().split(" - ")
        first, second = (p_values(row, scheme=scheme) <= row["alpha"] for scheme in schemes)
        gained, lost = np.mean(first & ~second), np.mean(second & ~first)
        variance = (gained + lost - (gained - lost) ** 2) / 59
        assert (row["difference"], row["se"] ** 2) == pytest.approx((gained - lost, variance))


def test_size_adjusted_power_lies_between_that_of_the_neighbouring_cut_offs(folder, p_values):
    powers = rows(folder, "adjusted_power")
    assert len(powers) == 4 * 12 * 3
    for row in powers:
        null = np.sort(p_values(row, beta3=0))
        below, above = null[int(60 * row["alpha"]) - 1], null[int(60 * row["alpha"])]
        low = np.mean(p_values(row) < below) if row["alpha"] > 1 / 60 else 0
        assert low - 1e-9 <= row["power"] <= np.mean(p_values(row) <= above) + 1e-9
        assert np.isnan(row["mcse"]) == (row["alpha"] < 1 / 60)


def test_the_page_is_complete_and_self_contained(folder):
    report = folder / "reports/mine"
    page, pictures = (report / "index.html").read_text(), list(report.glob("*.png"))
    kinds = {path.stem.removeprefix("example4-").split("-")[0] for path in pictures}
    assert kinds == {"summary", "size", "power", "heatmap", "histograms", "ecdf"}
    for path in pictures:
        assert path.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
        assert ElementTree.parse(path.with_suffix(".svg")).getroot().tag.endswith("svg")
    assert page.count('src="data:image/png') == page.count("src=") == len(pictures) - 1
    assert not re.search(r'href="[^#]|<link', page)
    assert "unfinished" not in page
    row = next(row for row in rows(folder, "rates") if 0.1 < row["rate"] < 0.9)
    for name in ("index.html", "report.md", "tables.tex"):
        text = (report / name).read_text()
        assert f"{row['rate']:.2f} ({row['se']:.2f})" in text
        assert all(part in text for part in ("singular fits", "Milliseconds", "Size-adjusted"))


@pytest.mark.parametrize("stored", [True, False])
def test_an_unfinished_study_says_so(cli, stored):
    cli(*SMALL, "shard=1/8" if stored else "shard=9/9")
    assert f"unfinished: {35 if stored else 40} of 40" in cli("report", "study", "--out=report")
    for name in ("index.html", "report.md", "tables.tex"):
        assert "unfinished" in Path("report", name).read_text()


def test_users_labels_stay_text(cli):
    Path("mine.yaml").write_text(r"""
defaults: [pan_lin, _self_]
title: '<b> a_b% $(x) \input{x} [a](b)'
grid: {n: 8, beta3: 0, label: ['<b>', 'a_b%', '=1+1', '$(x)$', '../x', 'a|b']}
mean: x1 + (label == 'x')
""")
    cli("run", "scenario=mine.yaml", "replications=3", "schemes=pan", "n_jobs=1")
    read = {path.name: path for path in Path("reports/mine").iterdir()}
    page, markdown, latex = (read[n].read_text() for n in ("index.html", "report.md", "tables.tex"))
    drawings = "".join(path.read_text() for path in read.values() if path.suffix == ".svg")
    assert "<b>" not in page + markdown + latex + drawings
    assert "label=$(x)$" in drawings
    assert "<td>&lt;b&gt;</td>" in page
    assert r"| a\|b |" in markdown
    assert r"\[a\](b)" in markdown
    assert r"a\_b\% \$(x) \textbackslash{}input\{x\}" in latex
    assert "'=1+1" in set(pd.read_csv(read["rates.csv"])["label"])
    assert "=1+1" in set(simstudy.load_results("results/mine")["label"])
    assert all(re.fullmatch(r"[\w.+-]+", path.name) for path in Path().rglob("*"))
    assert sorted(path.name for path in Path().iterdir()) == ["mine.yaml", "reports", "results"]


def papers_own_rates(*overrides, replicates=5000):
    """What the report would make of a study that gave the published rates to the last digit."""
    study = compose_study(["study=paper", *overrides])
    manifest = Manifest(study.config.settings())
    add_study(manifest, study, {})
    records = [
        {"scenario": cell.scenario, "cell": cell.id, "scheme": scheme, "process": process}
        | {"statistic": "CvM", "alpha": alpha, "tested": replicates, "rejections": 0, "rate": 0.0}
        for cell in study.cells.values()
        for scheme in ("pan", "sim", "sf")
        for process in "OF"
        for alpha in (0.1, 0.05, 0.01)
    ]
    rates = add_published(pd.DataFrame(records), manifest)
    return rates.assign(rate=rates["published"], z=rates["published"] * 0, z_exact=np.nan, se=0.004)


@pytest.mark.parametrize(
    ("where", "count", "change", "met"),
    [
        ("scheme == 'pan'", 11, {"z": 4.4}, True),
        ("scheme == 'pan'", 12, {"z": -3.1}, False),
        ("scheme == 'pan'", 1, {"z": 4.6}, False),
        ("scheme == 'sf' and process == 'O' and scenario == 'example3'", 1, {"z": 4.6}, False),
        ("scheme == 'sf' and process == 'O'", 18, {"z": 9, "rate": 0.06}, True),
        ("scheme == 'sf' and process == 'O'", 1, {"rate": 0.063}, False),
    ],
)
def test_the_table_rule(where, count, change, met):
    rates = papers_own_rates()
    assert sorted(rates["published"]) == sorted(load_published_rates()["rate"])
    rates.loc[rates.query(where).index[:count], list(change)] += list(change.values())
    assert agreement(rates).reproduces is met
    assert ("NOT" in table_rule(agreement(rates))) is not met


def test_the_table_rule_waits_for_enough_replicates_and_for_every_rate():
    assert agreement(papers_own_rates(replicates=100)).reproduces is None
    assert agreement(papers_own_rates()[1:]).reproduces is None


@pytest.mark.parametrize(
    "change", ["scenario=pan_lin", "errors=t", "root=cholesky", "reml=false", "draws=9"]
)
def test_other_designs_show_no_published_figures(change):
    assert papers_own_rates(change)["published"].isna().all()
