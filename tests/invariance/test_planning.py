"""Rounds depend neither on workers, chunks and interruptions, nor on what else a folder holds."""

import math

import pandas as pd
import pytest

import simstudy
from simstudy.store.folder import Store
from simstudy.study import runner

KEYS = {
    "methods": {"z": lambda data, model, rng: math.erfc(abs(data) / 2**0.5)},
    "replications": 20,
}


def z_score(rng, n):
    return rng.normal(0.4 * n**0.5)


def to_precision(out, **keys):
    """What the rounds have planned for each cell."""
    simstudy.run_study(z_score, grid={"n": [1, 25, 200]}, precision=0.04, out=out, **KEYS | keys)
    return pd.DataFrame(each.replications for each in Store(out).manifest().cells.values())


def to_power(out, **keys):
    question = {"key": "n", "between": (4, 200), "step": 4, "precision": 0.03}
    return simstudy.solve(z_score, out=out, **question, **KEYS | keys)


def interrupted(plan, out, monkeypatch):
    """Ctrl-C comes in the second round, after its first chunk."""
    compute, rounds = runner.compute_chunks, []

    def stop(study, cells, chunks, *rest):
        rounds.append(chunks)
        compute(study, cells, chunks[:1] if rounds[1:] else chunks, *rest)
        if rounds[1:]:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(runner, "compute_chunks", stop)
        plan(out, n_jobs=1, chunk_size=15)


@pytest.mark.parametrize("plan", [to_precision, to_power])
def test_chunks_and_an_interruption_change_nothing(plan, monkeypatch, cli):
    expected = plan("whole", n_jobs=1)
    interrupted(plan, "parts", monkeypatch)
    assert "Unfinished" in cli("status", "parts")
    pd.testing.assert_frame_equal(plan("parts", n_jobs=1, chunk_size=70), expected)
    pd.testing.assert_frame_equal(*map(simstudy.load_results, ("parts", "whole")))


@pytest.mark.slow
@pytest.mark.parametrize("plan", [to_precision, to_power])
def test_workers_change_nothing(plan):
    pd.testing.assert_frame_equal(plan("two", n_jobs=2), plan("one", n_jobs=1))


@pytest.mark.slow
def test_more_in_the_folder_changes_no_answer(cli):
    others = KEYS["methods"] | {"coin": lambda data, model, rng: rng.random()}
    keys = {"grid": {"n": [4, 28, 48, 52, 56]}, "methods": others, "replications": 150}
    simstudy.run_study(z_score, **keys, n_jobs=1, out="more")
    pd.testing.assert_frame_equal(to_power("more", n_jobs=1), to_power("fresh", n_jobs=1))
    cli("merge", "more", "--out=copy")
    assert Store("copy").manifest().search == Store("fresh").manifest().search


def test_another_method_in_the_folder_adds_no_replicate():
    keys = {"grid": {"n": [1, 25, 200]}, "replications": 40, "n_jobs": 1}
    simstudy.run_study(
        z_score, methods={"half": lambda d, m, rng: rng.random() / 10}, **keys, out="more"
    )
    pd.testing.assert_series_equal(*(to_precision(out, n_jobs=1)["z"] for out in ("more", "fresh")))
