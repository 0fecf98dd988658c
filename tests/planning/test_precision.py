"""`precision` adds the replicates that each cell needs, and every command says what it reached."""

from pathlib import Path

import pytest
from kinds import refused, warned, warnings_by_kind

import simstudy
from simstudy import Estimate
from simstudy.report.context import Context
from simstudy.report.precision import shortfalls
from simstudy.store.folder import Store
from simstudy.summary.study import StudySummary

QUICK = {"replications": 20, "precision": 0.04, "n_jobs": 1, "chunk_size": 200}
ENOUGH = 157  # for a rate of ½: 0.25 / 0.04²


def coins(rng, chance):
    return rng.random(2)


def rejects(data, model, rng, chance):
    return 0.01 if data[0] < chance else 0.5


def counts(results):
    return results.groupby("chance")["replicate"].nunique().to_dict()


def study(chance, method=rejects, **keys):
    return simstudy.run_study(coins, grid={"chance": chance}, methods={"m": method}, **QUICK | keys)


def alerts(folder):
    return list(shortfalls(Context.of(StudySummary(Store(folder), [0.05]))))


def test_each_cell_gets_what_its_rate_needs_and_0_or_1_is_not_trusted(cli):
    results = study([0, 0.5, 1], out="study")
    assert simstudy.rejection_rates(results)["mcse"].max() <= 0.04
    found = counts(results)
    # With n, a rate of 0 has the limit u = 1 − 0.025^(1/n). u(1 − u)/n ≤ 0.04² takes n = 46.
    assert 46 <= found[0] == found[1] <= 80
    assert found[0.5] == ENOUGH
    assert not alerts("study")
    assert "Unfinished" not in cli("status", "study")


def test_a_coverage_counts_and_an_estimate_without_one_does_not():
    def estimates(data, model, rng, chance):
        half = 1.0 if data[0] < chance else 1e-9
        return {"mu": Estimate(data[1], lower=data[1] - half, upper=data[1] + half)}

    assert counts(study(0.5, estimates, estimands={"mu": 0.5})) == {0.5: ENOUGH}
    assert counts(study(0.5, estimates)) == {0.5: 20}


def test_failures_are_made_up_for_up_to_a_limit(cli):
    def fails(data, model, rng, chance):
        return rejects(data, model, rng, 0.5) if data[1] > chance else 1 / 0

    with warned("imprecise", "1 cell", "chance=0.9"):
        results = study([0.3, 0.9], fails, out="study")
    assert ENOUGH < counts(results)[0.3] < counts(results)[0.9] == 2 * ENOUGH
    assert simstudy.rejection_rates(results)["mcse"][0] <= 0.04
    [alert] = alerts("study")
    assert "chance=0.9" in alert
    assert "Unfinished" not in cli("status", "study")


def test_a_study_stopped_between_rounds_is_unfinished_and_goes_on_from_its_folder(cli, monkeypatch):
    Path("mine.py").write_text(
        "def coins(rng): return rng.random()\ndef p(d, m, r): return d / 9\n"
    )
    words = "scenario=mine.py:coins", "methods.p.function=mine.py:p", "replications=20"
    quick = "n_jobs=1", "report=false"
    with monkeypatch.context() as patch:
        patch.setattr("simstudy.planning.precision._rounds", lambda *_: iter(()))
        cli("run", *words, *quick, "precision=0.04", "out=study")
    assert "Unfinished" in cli("status", "study")
    assert alerts("study")
    cli("merge", "study", "--out=copy")
    cli("run", "out=copy", *quick)
    assert len(simstudy.load_results("copy")) == ENOUGH
    assert Store("copy").manifest().runs[-1].config["replications"] == 20


def test_a_dry_run_counts_the_most_and_writes_nothing(capsys):
    with warnings_by_kind():
        study([0, 1], out="study", dry_run=True)
    assert f"{2 * 2 * ENOUGH} replicates to compute" in capsys.readouterr().err
    assert not Path("study").exists()


@pytest.mark.parametrize(
    ("keys", "kind"),
    [
        ({"shard": "1/2"}, "bad_input"),
        ({"precision": 0}, "bad_input"),
        ({"precision": 1e-5}, "limit"),
    ],
)
def test_what_cannot_be_done_is_refused(keys, kind):
    with refused(kind, "precision"):
        study(0.5, **keys)
