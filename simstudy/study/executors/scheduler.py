"""Ask Slurm for its limits and its queue, and choose the environment that its commands see."""

import getpass
import os
import re
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# These say where the controller is. Slurm's other variables describe the job that we are in.
_KEPT = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_JWT", "SLURM_CLUSTERS", "SLURM_SACK_SOCKET")
_HIDDEN = ("SLURM_", "SLURMD_", "SRUN_", "SUBMITIT_", "SQUEUE_", "SCONTROL_", "SINFO_")
_ALWAYS_OURS = "array output error open_mode signal time job_name export wait".split()  # noqa: SIM905
_MEMORY = ("MEM_PER_NODE", "MEM_PER_CPU", "MEM_PER_GPU")  # each excludes the others
# The SBATCH_ variables that outrank an option, where they are not just its name.
_VARIABLES = {
    "array": ("ARRAY_INX",),
    "time": ("TIMELIMIT",),
    "cluster": ("CLUSTERS",),
    "switches": ("REQ_SWITCH", "WAIT4SWITCH"),
    "verbose": ("DEBUG",),
    "oversubscribe": ("EXCLUSIVE",),
    **dict.fromkeys(("mem", "mem_per_cpu", "mem_per_gpu"), _MEMORY),
    **dict.fromkeys(("requeue", "no_requeue"), ("REQUEUE", "NO_REQUEUE")),
}
_ENDED = re.compile(
    "BOOT_FAIL|CANCELLED|COMPLETED|DEADLINE|FAILED|NODE_FAIL|OUT_OF_MEMORY|PREEMPTED|TIMEOUT"
)


class Scheduler:
    def __init__(self, asked: dict[str, Any]) -> None:
        """`asked` holds the user's sbatch options, with _ for -. They outrank SBATCH_ variables."""
        self._asked = asked
        self.partitions = self._chosen(["partition"], ["SBATCH_PARTITION"])
        self._accounts = self._chosen(["account"], ["SBATCH_ACCOUNT"])
        clusters = self._chosen(["clusters", "cluster"], ["SBATCH_CLUSTERS", "SLURM_CLUSTERS"])
        self._clusters = [[f"--clusters={name}"] for name in clusters] or [[]]
        self.cluster_option = f"--clusters={','.join(clusters)} " if clusters else ""

    def _chosen(self, options: list[str], variables: list[str]) -> list[str]:
        """The names listed in the first of these options that is set, or else in a variable."""
        values = [self._asked[name] for name in options if name in self._asked]
        values = values or [os.environ.get(name) for name in variables]
        value = next(filter(None, values), "")
        return [name for name in str(value).split(",") if name]

    def environment(self) -> dict[str, str]:
        options = [*_ALWAYS_OURS, *self._asked]
        outranking = {f"SBATCH_{v}" for o in options for v in _VARIABLES.get(o, [o.upper()])}
        if "SBATCH_CLUSTERS" in outranking:
            outranking.add("SLURM_CLUSTERS")
        return {
            name: value
            for name, value in os.environ.items()
            if name not in outranking and (name in _KEPT or not name.startswith(_HIDDEN))
        }

    @contextmanager
    def submitting(self) -> Iterator[None]:
        """submitit gives sbatch this process's own environment."""
        hidden = {name: os.environ.pop(name) for name in os.environ.keys() - self.environment()}
        try:
            yield
        finally:
            os.environ.update(hidden)

    def most_jobs(self) -> int:
        """The cap on an array, and on the jobs that the association in use may have queued."""
        limits: list[str] = []
        for cluster in self._clusters:
            config = self._ask("scontrol", *cluster, "show", "config")[0]
            caps = r"(?:^MaxArraySize|^MaxJobCount|max_array_tasks)\s*=\s*(\d+)"
            limits += re.findall(caps, config, re.M)
            if "accounting_storage/slurmdbd" in config:
                limits += self._max_submit(cluster, _found(r"^ClusterName\s*=\s*(\S+)", config))
        return min(map(int, limits), default=1000)

    def _max_submit(self, cluster: list[str], names: list[str]) -> Iterator[str]:
        user, where = getpass.getuser(), [f"cluster={name}" for name in names]
        show = ("sacctmgr", "-nP", "show")
        accounts = self._accounts or _found(
            r"^(\S+)$", self._ask(*show, "user", user, *where, "format=DefaultAccount")[0]
        )
        partitions = self.partitions or _found(
            r"^PartitionName=(\S+).* Default=YES",
            self._ask("scontrol", *cluster, "--oneliner", "show", "partition")[0],
        )
        fields = "format=Cluster,Account,Partition,MaxSubmit"
        listing = self._ask(*show, "associations", f"user={user}", fields)[0]
        limits: dict[str, list[str]] = {}
        for on, account, partition, limit in re.findall(
            r"^(.*)\|(.*)\|(.*)\|(\d*)$", listing, re.M
        ):
            if _among(on, names) and _among(account, accounts):
                limits.setdefault(partition.lower(), []).append(limit)
        for partition in partitions or [""]:  # its own association comes before the account's
            yield from filter(None, limits.get(partition.lower(), limits.get("", [])))

    def queue(self, array: str) -> tuple[list[tuple[str, str]], str]:
        """The state and reason of each job that has not ended, and why Slurm did not say, if so.

        squeue is asked, since sacct may be switched off.
        """
        jobs, trouble = [], ""
        for cluster in self._clusters:
            output, error = self._ask(
                *("squeue", *cluster, "--noheader", "--all", "--states=all"),
                *("--format=%T:%r", f"--jobs={array}"),
            )
            jobs += re.findall(r"^(?!CLUSTER:)([A-Z_]+):(.*)", output, re.M)
            if error and "Invalid job id" not in error:  # that is an array which has ended
                trouble = error
        return [job for job in jobs if not _ENDED.fullmatch(job[0])], trouble

    def _ask(self, *command: str) -> tuple[str, str]:
        """A command's output, and its error if it failed."""
        try:
            answer = subprocess.run(
                command, capture_output=True, text=True, timeout=60, env=self.environment()
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            return "", str(error)
        if answer.returncode or "error:" in answer.stderr:
            return answer.stdout, " ".join(answer.stderr.split()) or "it failed"
        return answer.stdout, ""


def _found(pattern: str, text: str) -> list[str]:
    return re.findall(pattern, text, re.M)


def _among(name: str, chosen: list[str]) -> bool:
    """Whether a name is among the chosen. If the choice is unknown, any name may be."""
    return not chosen or name.lower() in [each.lower() for each in chosen]
