"""Methods that are written in R."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from kinds import refused, warned
from r import require_r
from scipy import stats

import simstudy
from simstudy.methods.r.process import end_processes
from simstudy.study.compose.studies import compose_study

CODE = r"""
awkward <- function(data, text, numbers, nested, flag, d, ...) {
  stopifnot(
    identical(data$x, c(0.1 + 0.2, 5e-324, -Inf, NaN)), identical(data$gap, c(1.5, NA, 2, 3)),
    identical(data$count, c(1L, NA, -3L, 4L)), identical(data$small, c(1L, 2L, 3L, 255L)),
    identical(data$big, c(2^53, -2^31, 0, 1)), identical(data$flag, c(TRUE, NA, FALSE, TRUE)),
    identical(data$`größe "x"`, c("žaba", NA, "NA", "")), nchar(data$`größe "x"`[1]) == 4,
    identical(data$dose, factor(c("lo", "hi", NA, "lo"), c("lo", "unused", "hi"), ordered = TRUE)),
    identical(data$arm, factor(c(2, 1, 2, 1), c(2, 1))), nrow(data) == 4,
    format(data$day[1]) == "2020-01-02", is.na(data$day[2]),
    identical(text, "'); quit(); $(exit) `é`\n"), identical(numbers, c(1, 2.5)), identical(d, 3L),
    identical(nested, list(a = list(1L, "b"), none = NULL)), identical(flag, TRUE)
  )
  data.frame(term = factor("β"), estimate = data$x[1])
}
student <- function(data) t.test(data$y)
tidy.mean <- function(data, n) {
  data.frame(term = c("mu", "n"), estimate = c(mean(data$y), n), std.error = c(0.5, NA), df = 1)
}
noisy <- function(data) {
  cat("X\n"); print(1); message("note"); system("echo child; cat"); readLines(file("stdin"))
  closeAllConnections()
  assign("serialize", NULL, globalenv()); RNGkind("Wichmann-Hill"); options(digits = 3)
  0.5
}
random <- function(data) c(u = runif(1), digits = getOption("digits") / 10)
pid <- function(data) data.frame(estimate = Sys.getpid())
moody <- function(data) {
  if (data$y[1] > 0) warning("high é")
  if (data$y[2] > 0) stop("too high")
  0.5
}
bad <- function(data, what) {
  if (data$y[1] > 0) return(0.5)
  list(NULL, NA, 1.5, "a", 1:2 / 4, lm(y ~ 1, data), TRUE, c(a = 0.1, a = 0.2), data[0, ],
       data.frame(term = "a", estimate = 1, se = 1), data.frame(estimate = 1:2), sum,
       data.frame(term = "a", estimate = 1, std.error = NaN), matrix(0.5, 2, 2),
       data.frame(term = "a", estimate = 1)[0, ], data.frame(term = "a", estimate = "1"))[[what]]
}
quits <- function(data) quit()
crashes <- function(data) tools::pskill(Sys.getpid(), 11)
lacks <- function(data) absentpackage::fit(data)
endless <- function(data, file) { writeLines(as.character(Sys.getpid()), file); repeat {} }
"""


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    require_r()
    path = tmp_path_factory.mktemp("r") / "it's $(mine) é.R"
    path.write_text(CODE, "utf-8")
    yield path
    end_processes()


def normal(rng, n):
    return {"y": rng.normal(size=n)}


def run(methods, generator=normal, **config):
    config = {"grid": {"n": 8}, "replications": 6, "n_jobs": 1} | config
    return simstudy.run_study(generator, methods=methods, **config)


def test_values_arrive_as_they_are(file):
    def table(rng, n):
        columns = {
            "x": [0.1 + 0.2, 5e-324, -np.inf, np.nan],
            "gap": pd.array([1.5, None, 2, 3], "Float64"),
            "count": pd.array([1, None, -3, 4], "Int64"),
            "small": np.array([1, 2, 3, 255], np.uint8),
            "big": [2**53, -(2**31), 0, 1],
            "flag": [True, None, False, True],
            'größe "x"': ["žaba", None, "NA", ""],
            "dose": pd.Categorical(["lo", "hi", None, "lo"], ["lo", "unused", "hi"], ordered=True),
            "arm": pd.Categorical([2.0, 1.0, 2.0, 1.0], [2.0, 1.0]),
            "day": pd.to_datetime(["2020-01-02", None, None, None]),
        }
        return pd.DataFrame(columns | {"y": rng.normal(size=n)})

    options = {"text": "'); quit(); $(exit) `é`\n", "numbers": [1, 2.5], "flag": True, "d": 3}
    options["nested"] = {"a": [1, "b"], "none": None}
    method = {"function": f"{file}:awkward", "options": options}
    results = run({"r": method}, table, grid={"n": 4}, replications=2)
    assert results[["process", "estimate"]].to_numpy().tolist() == [["β", 0.1 + 0.2]] * 2


def test_results_equal_those_of_python(file):
    def student(data, model, rng):
        return stats.ttest_1samp(data["y"], 0).pvalue

    def mean(data, model, rng):
        return {"mu": simstudy.Estimate(data["y"].mean(), se=0.5), "n": simstudy.Estimate(8)}

    theirs = run({"test": f"{file}:student", "mean": f"{file}:tidy.mean"})
    pd.testing.assert_frame_equal(theirs, run({"test": student, "mean": mean}), rtol=1e-12)


def test_one_process_whose_answers_depend_on_no_other_method(file):
    alone = run({"random": f"{file}:random"})
    among = run({name: f"{file}:{name}" for name in ("noisy", "random", "pid")}, chunk_size=2)
    assert among.query("scheme == 'random'")["p_value"].tolist() == alone["p_value"].tolist()
    assert alone.query("process == 'u'")["p_value"].nunique() == 6
    assert among["estimate"].nunique() == 1
    assert among[["error", "warnings"]].isna().all(axis=None)


def test_errors_and_warnings_are_stored(file):
    def signs(data, model, rng):
        return {"first": float(data["y"][0] > 0), "second": float(data["y"][1] > 0)}

    with warned("failures"):
        results = run({"moody": f"{file}:moody", "signs": signs}, replications=20)
    own, first, second = (rows for _, rows in results.groupby(["scheme", "process"]))
    assert (own["warnings"] == "high é").tolist() == (first["p_value"] == 1).tolist()
    assert own["error"].str.contains("too high", na=False).tolist() == list(second["p_value"] == 1)


def test_a_bad_value_is_a_failure(file):
    methods = {f"m{i}": {"function": f"{file}:bad", "options": {"what": i}} for i in range(1, 17)}
    with warned("failures"):
        results = run(methods)
    failed = results.dropna(subset="error")
    assert set(failed["scheme"]) == set(methods)
    assert all(row.error.startswith(f"{row.scheme} returned") for row in failed.itertuples())


@pytest.mark.parametrize("name", ["quits", "crashes"])
def test_a_crash_names_the_method_and_the_replicate(file, name):
    with refused("exited", "the method rival", "replicate 0"):
        run({"rival": f"{file}:{name}"})


@pytest.mark.parametrize(
    ("name", "keys", "mention"),
    [
        ("studnet", {}, "'student'"),
        ("student", {"options": {"typo": 1}}, "typo"),
        ("student", {"formula": "y ~ 1"}, "formula"),
        ("bad", {}, "what"),
        ("lacks", {}, "absentpackage"),
    ],
)
def test_what_cannot_work_is_refused(file, name, keys, mention):
    with pytest.raises(simstudy.SimstudyError, match=mention):
        run({"rival": {"function": f"{file}:{name}", **keys}})


def test_without_r_nothing_is_run(monkeypatch):
    Path("mine.R").write_text("fit <- function(data) 0.5")
    monkeypatch.setenv("PATH", "")
    with refused("no_r", "r-base-core"):
        run({"rival": "mine.R:fit"}, out="study")
    assert not Path("study").exists()


def test_a_changed_function_is_refused_and_a_folder_finds_its_file(cli):
    require_r()
    Path("code").mkdir()
    Path("code/mine.R").write_text("source('helper.R')\nmy.fit <- function(data) p(data$y[1])")
    Path("code/helper.R").write_text("p <- pnorm")
    Path("code/study.yaml").write_text(
        "{scenario: example1, grid: {n: 5, n_i: 3}, schemes: [], methods: {r: mine.R:my.fit}}"
    )
    cli("run", "study=code/study.yaml", "replications=2", "n_jobs=1", "report=false", "out=study")
    assert len(simstudy.run_study(out="study", replications=3, n_jobs=1)) == 3
    Path("code/helper.R").write_text("p <- plogis")
    with refused("other_answers"):
        simstudy.run_study(out="study", replications=4, n_jobs=1)
    Path("code/mine.R").write_text("fit <- function(data) {")
    with refused("cannot_load", "mine.R"):
        simstudy.run_study(out="study", replications=4, n_jobs=1)


@pytest.mark.slow
def test_workers_give_the_same_answers(file):
    methods = {"random": f"{file}:random", "pid": f"{file}:pid"}
    one, two = run(methods), run(methods, n_jobs=2, chunk_size=1)
    pd.testing.assert_series_equal(one["p_value"], two["p_value"])
    assert two["estimate"].nunique() <= 2


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_busy_r_ends_with_python(file, how):
    note = Path("pid").absolute()
    method = {"function": f"{file}:endless", "options": {"file": str(note)}}
    code = (
        f"import simstudy; simstudy.run_study(lambda rng: rng.random(3), methods={{'r': {method}}})"
    )
    with subprocess.Popen([sys.executable, "-c", code]) as python:
        while not (note.exists() and note.read_text()):
            assert python.poll() is None
            time.sleep(0.05)
        python.send_signal(how)
    state = ["ps", "-o", "stat=", "-p", note.read_text().strip()]
    for _ in range(200):
        if subprocess.run(state, capture_output=True).stdout.strip()[:1] in (b"", b"Z"):
            return
        time.sleep(0.05)
    os.kill(int(note.read_text()), signal.SIGKILL)
    pytest.fail("R outlived Python")


def test_a_queued_job_runs_the_code_that_was_checked(monkeypatch):
    require_r()
    Path("mine.R").write_text("fit <- function(data) 0.25")
    keys = {"scenario": ["own"], "grid": {"n": 3}, "methods": {"r": "mine.R:fit"}}
    study = compose_study([], keys, {"name": "own", "generator": normal})
    job = cloudpickle.dumps(study.for_workers())
    end_processes()
    Path("mine.R").write_text("fit <- function(data) 0.75")
    queued, (cell,) = cloudpickle.loads(job), study.cells.values()
    (replicate,) = queued.replicates(cell, [0], [queued.methods["r"]])
    assert replicate.results["r"].answer.rows[0].p_value == 0.25
    end_processes()
    monkeypatch.setenv("PATH", "")
    with pytest.raises(simstudy.SimstudyError, match="Rscript"):  # and no failure is stored
        list(queued.replicates(cell, [0], [queued.methods["r"]]))
