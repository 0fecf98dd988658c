"""Studies on a real Slurm: the one-node cluster that scripts/local-slurm starts."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from commands import SIMSTUDY, SMALL, assert_same_results, chunk_files, finish, start, wait_until

import simstudy
from simstudy.cli import main
from simstudy.study.executors.slurm import _warning_signal

ON_SLURM = [*SMALL, "executor=slurm"]
pytestmark = pytest.mark.xdist_group("slurm")
needs_slurm = pytest.mark.skipif(
    "SIMSTUDY_LOCAL_SLURM" not in os.environ,
    reason="needs the test cluster: run scripts/local-slurm scripts/test",
)


def ask(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def array_of(log):
    return re.search(r"Submitted job (\d+)", log)[1]


@pytest.mark.slow
@needs_slurm
def test_an_array_keeps_to_the_clusters_limit_and_gives_the_same_p_values(cli):
    label = "$(touch ran); `touch ran` <b>"
    resources = ["partition=short", "time=0:10:00", "memory=900M", "jobs=50", "max_parallel=2"]
    options = [f"executor.{option}" for option in [*resources, f"options.comment='{label}'"]]
    cli(*ON_SLURM, *options, "out=my study")
    assert "an array of 4 jobs" in cli.log  # the cluster's MaxArraySize
    jobs = ask("scontrol", "show", "job", array_of(cli.log))
    asked = ("Partition=short", "TimeLimit=00:10:00", "MinMemoryNode=900M", f"Comment={label}")
    for fact in (*asked, "JobState=COMPLETED"):
        assert jobs.count(fact) == 4, jobs
    assert not list(Path().rglob("ran"))
    cli(*SMALL, "out=local")
    assert_same_results("my study", "local")


@pytest.mark.slow
@needs_slurm
def test_estimates_are_the_same_from_an_array_and_from_merged_shards(cli):
    Path("mine.py").write_text(
        "import simstudy\n"
        "def mean(data, model, rng, n, shift=0):\n"
        "    return {'mean': simstudy.Estimate(data['y'].mean() + shift, se=n**-0.5)}\n"
    )
    words = ["schemes=[]", "methods.fit_ml={inference:robust,reml:false}", "estimands.x2=0.5"]
    words += ["methods.own={function:mine.py:mean,options:{shift:1}}", "estimands.mean=0.375"]
    cli(*SMALL, *words, "out=local")
    cli(*ON_SLURM, *words, "replications=10", "executor.jobs=2")
    cli("run", "out=study", "replications=20", "executor=slurm", "report=false")
    for shard in (1, 2):
        again = ["study=study/_config.yaml", f"shard={shard}/2", f"out={shard}", "report=false"]
        ask("srun", "--cpus-per-task=1", *SIMSTUDY, "run", *again)
    assert "Unfinished" in cli("status", "1")
    cli("merge", "1", "2", "--out", "merged")

    expected = simstudy.performance("local")
    assert {"x2", "mean"} <= set(
        expected.query("measure == 'bias'").dropna(subset="value").estimand
    )
    for folder in ("study", "merged"):
        assert_same_results(folder, "local")
        pd.testing.assert_frame_equal(simstudy.performance(folder), expected, check_exact=True)


@pytest.mark.slow
@needs_slurm
def test_a_cancelled_job_is_reported_and_made_up_for(cli):
    longer = ["replications=300", "draws=500"]
    process = start(*ON_SLURM, *longer, "executor.cpus=2", "executor.options.job-name=doomed")
    wait_until(lambda: len(chunk_files()) > 2)
    ask("scancel", "--name=doomed")
    assert "replicates missing" in finish(process, code=2)
    assert "Unfinished" in cli("status", "study")
    cli(*ON_SLURM, *longer)
    cli(*SMALL, *longer, "out=local")
    assert_same_results("study", "local")


@pytest.mark.slow
@needs_slurm
def test_a_job_at_its_time_limit_is_requeued_and_carries_on(cli, monkeypatch):
    monkeypatch.setenv("SUBMITIT_PREEMPT_SIGNAL", "USR1")
    longer = ["replications=600", "draws=500"]
    cli(*ON_SLURM, *longer, "executor.jobs=1", "executor.cpus=2", "executor.wait=false")
    job = array_of(cli.log)
    [script] = Path("study/_slurm").glob("*_submission.sh")
    assert re.findall("--signal=(.*)", script.read_text()) == ["USR1@90"]
    wait_until(chunk_files)
    ask("scancel", "--signal=USR1", job)  # what Slurm sends shortly before the limit
    wait_until(lambda: re.search("PENDING.*Restarts=1", ask("scontrol", "-o", "show", "job", job)))
    before = {path: path.stat().st_ino for path in chunk_files()}
    assert len(before) < 240
    # Rather than in two minutes. Within the same second, its credential would still be revoked.
    ask("scontrol", "update", f"job={job}", "StartTime=now+2")
    wait_until(lambda: "COMPLETED" in ask("scontrol", "show", "job", job))
    assert all(path.stat().st_ino == inode for path, inode in before.items())
    cli(*SMALL, *longer, "out=local")
    assert_same_results("study", "local")


@pytest.mark.slow
@needs_slurm
def test_a_job_that_can_never_start_is_explained_and_outlives_ctrl_c():
    process = start(*ON_SLURM, "executor.partition=short", "executor.time=999")
    log = ""
    while "holding jobs back" not in log:
        assert process.poll() is None
        log += process.stderr.readline()
    process.send_signal(signal.SIGINT)
    assert "PartitionTimeLimit" in log
    assert f"scancel {array_of(log)}" in finish(process, code=130)
    assert "PENDING" in ask("scontrol", "show", "job", array_of(log))
    ask("scancel", array_of(log))


@pytest.mark.slow
@needs_slurm
def test_slurms_refusal_is_passed_on(cli):
    process = start(*ON_SLURM, "executor.partition=nowhere")
    assert re.search("Slurm refused the jobs: .*partition", finish(process, code=2))


@pytest.mark.slow
@needs_slurm
def test_a_shard_in_a_job_with_one_cpu_starts_one_worker():
    code = "from simstudy.study.executors.local import worker_count; print(worker_count(None))"
    assert ask("srun", "--cpus-per-task=1", sys.executable, "-c", code) == "1\n"


@pytest.mark.slow
@needs_slurm
def test_a_failed_requeue_is_no_result(cli):
    Path("mine.py").write_text(
        "import os, signal\n"
        "def signalled(data, model, rng):\n"
        "    if 'SLURM_JOB_ID' in os.environ and not os.path.exists('sent'):\n"
        "        open('sent', 'w').close()\n"
        "        signal.raise_signal(signal.SIGUSR2)\n"
        "    return 0.5\n"
    )
    method = "methods.own.function=mine.py:signalled"
    cli(*ON_SLURM, method, "executor.jobs=1", "executor.options.no-requeue=true")
    assert "was not requeued" in "".join(log.read_text() for log in Path().rglob("*.err"))
    assert simstudy.load_results("study")["p_value"].notna().all()


@pytest.mark.slow
@needs_slurm
def test_a_sites_variables_do_not_outrank_the_user(cli, monkeypatch):
    site = {"PARTITION": "nowhere", "TIMELIMIT": "1", "EXPORT": "NONE", "ARRAY_INX": "3"}
    site |= {"MEM_PER_CPU": "9G", "OUTPUT": "elsewhere", "ACCOUNT": "lab"}
    for name, value in site.items():
        monkeypatch.setenv(f"SBATCH_{name}", value)
    monkeypatch.setenv("SQUEUE_PARTITION", "nowhere")
    monkeypatch.setenv("SQUEUE_STATES", "SUSPENDED")
    cli(*ON_SLURM, "executor.partition=short,main", "executor.time=7", "executor.memory=900M")
    job = ask("scontrol", "show", "job", array_of(cli.log))
    for fact in ("TimeLimit=00:07:00", "MinMemoryNode=900M", "Account=lab", "JobState=COMPLETED"):
        assert fact in job
    assert "Finished: 40 of 40" in cli("status", "study")
    assert os.environ["SBATCH_PARTITION"] == "nowhere"


@pytest.mark.slow
@needs_slurm
def test_a_job_can_submit_a_study(cli):
    in_a_job = ["srun", "--cpus-per-task=1", "--mem-per-cpu=700M"]
    command = [*in_a_job, *SIMSTUDY, *ON_SLURM, "executor.memory=900M"]
    log = subprocess.run(command, capture_output=True, text=True)
    assert log.returncode == 0, log.stderr
    assert "Finished: 40 of 40" in cli("status", "study")


@pytest.mark.parametrize(
    ("variable", "options", "expected"),
    [
        ("", {}, ("USR2", 90)),
        ("USR1", {}, ("USR1", 90)),
        ("USR1", {"signal": "SIGURG@300"}, ("URG", 300)),
        ("KILL", {}, ("USR2", 90)),
    ],
)
def test_the_warning_is_a_signal_that_a_job_can_hear(variable, options, expected, monkeypatch):
    monkeypatch.setenv("SUBMITIT_PREEMPT_SIGNAL", variable)
    assert _warning_signal(options, minutes=60) == expected


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("out=$(x)", "Slurm gives a meaning"),
        ("out=a_b%", "Slurm gives a meaning"),
        ("executor.partition='a\nb'", "one line of text"),
        ("executor.options.wrap=x", "not an sbatch option"),
        ("executor.memory=4", "with its unit"),
        ("executor.time=1h", "must be minutes"),
        ("executor.partiton=a", "did you mean 'executor.partition'"),
        ("shard=1/2", "makes its own shards"),
    ],
)
def test_what_cannot_go_in_a_job_script_is_refused(override, message, capsys):
    assert main([*ON_SLURM, "dry_run=true", override]) == 2
    assert message in capsys.readouterr().err


@needs_slurm
def test_rounds_are_the_same_from_arrays(cli):
    Path("mine.py").write_text(
        "def coin(rng, n): return rng.random()\n"
        "def p(data, model, rng, n): return 0.01 if data < n / 10 else 0.5\n"
    )
    study = ["scenario=mine.py:coin", "methods.p.function=mine.py:p", "report=false"]
    commands = {
        "precise": ["run", "grid.n=0,5", "replications=40", "precision=0.04"],
        "solved": ["solve", "--key=n", "--between", "1", "10", "--step=5", "precision=0.01"],
    }
    for out, words in commands.items():
        cli(*words, *study, f"out={out}", "executor=slurm")
        cli(*words, *study, f"out={out}_here", "n_jobs=1")
        assert len(list(Path(out, "_slurm").glob("*_submission.sh"))) > 1
        assert_same_results(out, simstudy.load_results(f"{out}_here"))
