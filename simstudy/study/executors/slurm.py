"""Run a study as one Slurm job array, through submitit. Each job takes a share of the chunks."""

import getpass
import math
import re
import shutil
import signal
import subprocess
import time
from dataclasses import dataclass
from typing import Any

from simstudy.errors import SimstudyError
from simstudy.progress import counted, duration, progress_bar, say
from simstudy.scenario.cell import Cell
from simstudy.store.chunks import Chunk, Coverage
from simstudy.store.folder import Store
from simstudy.study.executors.local import compute_chunks, worker_count
from simstudy.study.plan import Study

TARGET_SECONDS = 600  # for each job: long enough to be worth scheduling
MOST_REQUEUES = 20


@dataclass
class Job:
    study: Study
    cells: dict[str, Cell]
    chunks: list[Chunk]

    def __call__(self) -> None:
        # submitit ignores SIGTERM to gain time for a checkpoint. Ours is always on disk.
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        chunks = Coverage(Store(self.study.config.out).chunks()).lacks(self.chunks)
        with progress_bar(sum(chunk.size for chunk in chunks)) as advance:
            workers = worker_count(self.study.config.executor.cpus)
            compute_chunks(self.study, self.cells, chunks, workers, advance)

    def checkpoint(self) -> Any:
        """submitit requeues a job at its time limit only if it has this method."""
        return _submitit().helpers.DelayedSubmission(self)


class Submission:
    def __init__(self, study: Study, chunks: list[Chunk], cpu_seconds: float) -> None:
        """Plan the array, and say so."""
        out, executor = study.config.out.absolute(), study.config.executor
        if not re.fullmatch(r"[\w /.,+=@:-]+", str(out)):
            raise SimstudyError(
                f"Slurm gives a meaning to some characters in the path {str(out)!r}: "
                "choose an out made of letters, digits, spaces and _ - . /"
            )
        if not study.config.dry_run:
            _submitit()
            if not shutil.which("sbatch"):
                raise SimstudyError("sbatch is not on the PATH: run this on a Slurm login node")
        self.study, self.cells = study.for_workers(), study.cells
        self.chunks, self.logs = chunks, out / "_slurm"
        seconds = cpu_seconds / executor.cpus
        wanted = executor.jobs or math.ceil(seconds / min(TARGET_SECONDS, 30 * executor.time))
        self.jobs = max(1, min(wanted, math.ceil(len(chunks) / executor.cpus), _most_jobs()))
        say(
            f"Slurm plan: an array of {counted(self.jobs, 'job')}, each with "
            f"{counted(executor.cpus, 'CPU')} for about "
            f"{duration(seconds / self.jobs)} (limit {executor.time} min), in partition "
            f"{executor.partition or '(default)'}."
        )

    def run(self) -> None:
        array = self._submit()
        out = self.study.config.out
        say(f"Submitted job {array}, with logs in {self.logs}. Follow it: simstudy status {out}")
        if not self.study.config.executor.wait:
            return
        try:
            missing = self._wait(array)
        except KeyboardInterrupt:
            say(f"The jobs keep running. To stop them: scancel {array}")
            raise
        if missing:
            raise SimstudyError(
                f"job {array} ended with {missing:,} replicates missing (see {self.logs}). "
                "Finished results are safe: run the same command again"
            )

    def _submit(self) -> str:
        submitit, options = _submitit(), self.study.config.executor
        executor = submitit.SlurmExecutor(self.logs, max_num_timeout=MOST_REQUEUES)
        executor.update_parameters(
            job_name="simstudy",
            partition=options.partition,
            time=options.time,
            mem=options.memory,
            cpus_per_task=options.cpus,
            array_parallelism=options.max_parallel,
            signal_delay_s=min(90, 10 * options.time),
            # In submitit's spelling, so that they replace its own.
            additional_parameters={
                name.replace("-", "_"): value
                for name, value in options.options.items()
                if value is not False
            },
        )
        shares = [
            Job(self.study, {chunk.cell: self.cells[chunk.cell] for chunk in chunks}, chunks)
            for chunks in (self.chunks[i :: self.jobs] for i in range(self.jobs))
        ]
        try:
            return str(executor.submit_array(shares)[0].job_id).split("_")[0]
        except submitit.core.utils.FailedJobError as error:
            cause = " ".join(str(error).split())
            raise SimstudyError(f"Slurm refused the jobs: {cause}") from None

    def _wait(self, array: str) -> int:
        """Until the array leaves the queue. squeue is asked, since sacct may be switched off."""
        store, pause = Store(self.study.config.out), 1.0
        missing = sum(chunk.size for chunk in self.chunks)
        known_reasons = {"None", "Priority", "Resources", "JobArrayTaskLimit", "BeginTime"}
        with progress_bar(missing) as advance:
            queued = True
            while queued:
                time.sleep(pause)
                pause = min(1.2 * pause, 30)
                answer = _ask("squeue", "--noheader", "--format=%T:%r", f"--jobs={array}")
                # A controller that does not answer has not said that the jobs are over.
                queued = bool(answer.strip()) and "Invalid job id" not in answer
                for reason in set(re.findall(r"^PENDING:(.*)", answer, re.M)) - known_reasons:
                    say(f"Slurm is holding jobs back, for the reason {reason}.")
                    known_reasons.add(reason)
                left = sum(chunk.size for chunk in Coverage(store.chunks()).lacks(self.chunks))
                advance(missing - left)
                missing = left
        return missing


def _submitit() -> Any:
    try:
        import submitit
    except ImportError:
        raise SimstudyError(
            "executor=slurm needs submitit: pip install submitit, or simstudy's slurm extra"
        ) from None
    return submitit


def _most_jobs() -> int:
    """The cluster's cap on an array, and on the jobs that this user may have in the queue."""
    config = _ask("scontrol", "show", "config")
    limits = re.findall(r"(?:^MaxArraySize|^MaxJobCount|max_array_tasks)\s*=\s*(\d+)", config, re.M)
    if "accounting_storage/slurmdbd" in config:
        user = f"user={getpass.getuser()}"
        answer = _ask("sacctmgr", "-nP", "show", "associations", user, "format=MaxSubmit")
        limits += re.findall(r"^(\d+)$", answer, re.M)
    return min(map(int, limits), default=1000)


def _ask(*command: str) -> str:
    """A Slurm command's output, errors included."""
    try:
        answer = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
    except (OSError, subprocess.TimeoutExpired) as error:
        return str(error)
    return answer.stdout + answer.stderr
