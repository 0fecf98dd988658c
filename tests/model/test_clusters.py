"""When robust errors exist, and when they can be trusted."""

import numpy as np
import pandas as pd
import pytest
from kinds import refused

import simstudy
from simstudy.formula.design import build_design
from simstudy.model.model import fit_of
from simstudy.model.sandwich import require_robust_errors, why_untrusted

PUPILS = "y ~ x + (1 | pupil) + (1 | school)"


def schools(moves):
    """20 schools of 10 pupils. One pupil of each school in `moves` goes on to the next school."""
    rng, pupil = np.random.default_rng(1), np.arange(200).repeat(3)
    school = pupil // 10
    school[30 * np.array(moves, dtype=int) + 2] += 1
    y = rng.normal(size=200)[pupil] + rng.normal(size=20)[school] + rng.normal(size=600)
    return pd.DataFrame({"y": y, "x": rng.normal(size=600), "pupil": pupil, "school": school})


def groups(sizes, levels=1):
    rng, id = np.random.default_rng(1), np.arange(len(sizes)).repeat(sizes)
    y = rng.normal(size=len(sizes))[id] + rng.normal(size=len(id))
    return pd.DataFrame({"y": y, "id": id, "g": np.arange(len(id)) % levels})


@pytest.mark.parametrize(("moves", "clusters"), [(18, 2), (17, 3), (12, 8)])
def test_moves_that_join_most_schools_leave_no_robust_errors(moves, clusters):
    data = schools(range(moves))
    with refused("joined_clusters", f"into {clusters},", f"{30 * (moves + 1)} of the 600"):
        require_robust_errors(build_design(PUPILS, data))
    model = simstudy.fit(PUPILS, data)
    with refused("joined_clusters"):
        model.coefficients("robust")
    assert why_untrusted(fit_of(model)).kind == "joined_clusters"


@pytest.mark.parametrize(("moves", "clusters"), [([], 20), (range(0, 20, 2), 10)])
def test_a_robust_table_counts_its_clusters(moves, clusters):
    model = simstudy.fit(PUPILS, schools(moves))
    assert list(model.coefficients("robust").clusters) == [clusters] * 2
    assert f"{clusters} clusters" in model.summary("robust")
    assert why_untrusted(fit_of(model)) is None


def test_two_groups_are_too_few():
    with refused("too_few_clusters", "has 2"):
        simstudy.fit("y ~ 1 + (1 | id)", groups([9, 9])).coefficients("robust")


@pytest.mark.parametrize(
    ("sizes", "levels", "mention"),
    [
        ([56] * 4, 56, "4 clusters for 56"),
        ([20] * 12, 20, "12 clusters for 20"),
        ([8] * 5, 2, "5 clusters"),
        ([100] + [4] * 20, 2, "100 of the 180"),
    ],
)
def test_few_clusters_make_robust_errors_rough(sizes, levels, mention):
    model = simstudy.fit("y ~ factor(g) + (1 | id)", groups(sizes, levels))
    doubt = why_untrusted(fit_of(model))
    assert doubt.kind == "few_clusters"
    assert mention in doubt.text
    assert doubt.text in model.summary("robust")
    assert doubt.text not in model.summary()


def test_too_many_coefficients_are_refused_before_the_fit(cli, monkeypatch):
    monkeypatch.setattr("simstudy.model.estimates.fit_design", None)
    data = groups([501] * 3, 501)
    with refused("limit", "400", "501"):
        require_robust_errors(build_design("y ~ factor(g) + (1 | id)", data))
    data.to_csv("wide.csv", index=False)
    assert "501" in cli.error("fit", "wide.csv", "y ~ factor(g) + (1 | id)", "--inference=robust")


def test_aliased_columns_do_not_count_towards_the_limit():
    design = build_design("y ~ factor(g) + factor(-g) + (1 | id)", groups([250] * 3, 250))
    assert len(design.X.names) == 499
    require_robust_errors(design)
