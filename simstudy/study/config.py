"""The schema of a study. conf/config.yaml holds the defaults."""

import math
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from simstudy.config.schema import Count, OneOrMore, Schema, listed
from simstudy.config.user_code import name_of
from simstudy.errors import unknown
from simstudy.methods.kinds import named_methods
from simstudy.methods.settings import Settings
from simstudy.scenario.definition import Grid, Truth

NO_SHARDS = (
    "plans each round from all the replicates before it, and a shard has only its own: leave out "
    "shard, use executor=slurm"
)


def _minutes(time: Any) -> Any:
    if not isinstance(time, str):
        return time
    if not (match := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", time)):
        raise ValueError(f"{time!r} must be minutes, H:MM:SS or D-HH:MM:SS")
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return 1440 * days + 60 * hours + minutes + math.ceil(seconds / 60)


def _memory(size: Any) -> Any:
    if size is not None and not re.fullmatch(r"\d+[KMGT]B?", str(size).upper()):
        raise ValueError(f"{size!r} must be a whole number with its unit, such as 4G or 500M")
    return size


def _one_line(text: Any) -> Any:
    if not str(text).isprintable():
        raise ValueError(f"{text!r} goes into a job script, so it must be one line of text")
    return text


def _with_commas(value: Any) -> Any:
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else value


def _sbatch_option(name: str) -> str:
    if not re.fullmatch(r"[a-z][a-z0-9_-]*", name) or name in ("array", "output", "error", "wrap"):
        raise ValueError(f"{name!r} is not an sbatch option that can be passed on")
    return name


class Executor(Schema):
    name: Literal["local", "slurm"]
    partition: (
        Annotated[
            str, BeforeValidator(str), BeforeValidator(_with_commas), AfterValidator(_one_line)
        ]
        | None
    ) = None
    time: Annotated[Count, BeforeValidator(_minutes)] = 60
    memory: Annotated[str | None, BeforeValidator(_memory)] = None
    cpus: Count = 1
    jobs: Count | None = None
    max_parallel: Count = 256
    wait: bool = True
    options: dict[
        Annotated[str, AfterValidator(_sbatch_option)],
        Annotated[
            bool | int | float | str, BeforeValidator(_one_line), BeforeValidator(_with_commas)
        ],
    ] = {}

    @model_validator(mode="after")
    def _check_name(self) -> Self:
        if self.name == "local" and (extra := sorted(self.model_fields_set - {"name"})):
            raise ValueError(f"executor.{extra[0]} needs executor=slurm")
        return self


class Config(Settings):
    scenario: Annotated[list[str], OneOrMore]
    grid: Grid
    cells: list[Grid]
    errors: dict[str, Any] | None = None
    weights: str | None = None
    estimands: dict[str, Truth] | None = None
    labels: dict[str, str] | None = None
    replications: Count
    precision: Annotated[float, Field(gt=1e-9, lt=0.5)] | None
    schemes: Annotated[list[str], OneOrMore]
    methods: Annotated[dict[str, Any], Field(exclude=True)]
    out: Path
    report: bool
    n_jobs: Count | None
    shard: tuple[int, int] | None
    chunk_size: Count
    dry_run: bool
    executor: Executor

    @field_validator("schemes")
    @classmethod
    def _known_schemes(cls, schemes: list[str]) -> list[str]:
        known = named_methods()
        for scheme in schemes:
            if scheme not in known:
                raise unknown("scheme", scheme, known)
        return sorted(schemes, key=known.index)

    @field_validator("methods", mode="before")
    @classmethod
    def _named_after_themselves(cls, methods: Any) -> Any:
        if isinstance(methods, dict):
            return methods
        named: dict[str, Any] = {}
        for method in listed(methods):
            name = method if isinstance(method, str) else name_of(method)
            if name in named:
                raise ValueError(
                    f"two of the listed methods would both be named {name!r}: give each its own "
                    "name, as in methods={'first': ..., 'second': ...}"
                )
            named[name] = method
        return named

    @field_validator("n_jobs", mode="before")
    @classmethod
    def _joblib_spelling_of_all(cls, n_jobs: Any) -> Any:
        return None if n_jobs == -1 else n_jobs

    @field_validator("shard", mode="before")
    @classmethod
    def _read_shard(cls, shard: Any) -> tuple[int, int] | None:
        if shard is None:
            return None
        match = re.fullmatch(r"(\d+)/(\d+)", str(shard))
        if not match or not 1 <= int(match[1]) <= int(match[2]):
            raise ValueError(f"{shard!r} must be i/N with i from 1 to N, such as 3/16")
        return int(match[1]), int(match[2])

    @model_validator(mode="after")
    def _check_executor(self) -> Self:
        if self.shard and self.executor.name == "slurm":
            raise ValueError("executor=slurm makes its own shards: leave out shard")
        if self.shard and self.precision:
            raise ValueError(f"precision {NO_SHARDS}, or set precision=null")
        return self

    def settings(self) -> Settings:
        return Settings(**self.model_dump(include=set(Settings.model_fields)))
