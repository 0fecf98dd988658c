"""The kernels against the paper's formulas, given the same multipliers and fitted D."""

import dense
import numpy as np
import pytest
from oracles import compare, dense_fit
from samples import CASES
from spies import watch

import simstudy

DRAWS = 35  # more than one batch, the last of them not full
OPTIONS = [
    {"residuals": "cluster"},
    {"transform": "full"},
    {"transform": "none"},
    {"transform": "none", "residuals": "cluster"},
    {"root": "cholesky"},
    {"rank": "design"},
    {"rank": "design", "transform": "full"},
    {"multiplier": "normal"},
    {"multiplier": "rademacher"},
    {"multiplier": "mammen"},
    {"window": 0.4},
]


def combinations(names):
    schemes = ["pan", "sim", "sf"]
    return [(n, scheme) for n in names for scheme in schemes if CASES[n].block or scheme != "pan"]


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize(("name", "scheme"), combinations(CASES))
def test_default_test(monkeypatch, name, scheme, reml):
    compare(monkeypatch, CASES[name], scheme, DRAWS, reml)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize(
    ("name", "scheme"),
    combinations(
        ["k=1, no variance", "k=2, no slope", "k=3", "nested", "nested, large", "crossed"]
    ),
)
def test_each_option(monkeypatch, name, scheme, options):
    compare(monkeypatch, CASES[name], scheme, 8, **options)


def test_draws_made_in_several_rounds(monkeypatch):
    monkeypatch.setattr("simstudy.cusum.pieces.MOST_ROW_BATCHES", 1)
    compare(monkeypatch, CASES["k=2"], "sf", 70)


@pytest.mark.parametrize("window", [None, 0.4])
@pytest.mark.parametrize("name", CASES)
def test_exact_scheme(monkeypatch, name, window):
    case = CASES[name]
    model = simstudy.fit(case.formula, case.data)
    watched, fit = watch(monkeypatch, model, "exact", DRAWS, window=window), dense_fit(case, model)
    span_of_Z = case.ZDZ([np.eye(len(names)) for names, _ in case.terms])
    residuals = np.vstack([case.data.y, watched.multipliers]) @ dense.annihilator(
        np.hstack([case.X, span_of_Z])
    )
    expected = [
        dense.statistics([r / np.linalg.norm(r)], fit.orderings()[:1], len(fit.squares), window)
        for r in residuals
    ]
    values = np.concatenate([watched.outcome.observed.values, watched.outcome.null.values])
    np.testing.assert_allclose(values, expected, rtol=1e-7)


@pytest.mark.parametrize("window", [None, 0.01, 0.5])
def test_heavy_ties(monkeypatch, window):
    case = CASES["k=1"]
    tied = type(case)(case.random, case.terms, case.data.round({"x1": 0, "x2": 0}))
    compare(monkeypatch, tied, "sf", 8, window=window)


def test_plotted_paths_are_the_processes(monkeypatch):
    case = CASES["k=2"]
    model = simstudy.fit(case.formula, case.data)
    outcome, fit = watch(monkeypatch, model, "sim", 1).outcome, dense_fit(case, model)
    for index, (r, t) in enumerate(zip(fit.residuals(fit.e), fit.orderings(), strict=True)):
        W = dense.process(r, t, len(fit.squares))[np.argsort(t)]
        np.testing.assert_allclose(outcome.processes[index].t, np.sort(t), atol=1e-9)
        np.testing.assert_allclose(outcome.observed.paths[0, index, : len(t)], W, atol=1e-8)


def test_the_cases_cover_both_sides_of_the_boundary_and_the_papers_own_J():
    models = {name: simstudy.fit(case.formula, case.data) for name, case in CASES.items()}
    for singular, names in [(True, ["k=1, no variance", "k=2, no slope"]), (False, ["k=1", "k=2"])]:
        for name in names:
            assert models[name].singular == singular
    by_B_plus = [n for n in CASES if not dense_fit(CASES[n], models[n]).near_cut_off()]
    assert len(by_B_plus) >= 5
