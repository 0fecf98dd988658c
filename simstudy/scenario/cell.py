"""A cell is one scenario at one point of its grid. Its random streams depend on nothing else."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simstudy.lanes.streams import random_stream
from simstudy.scenario.definition import Parameters

# Raise this with any change to which random numbers a replicate gets, or to how they are used.
STREAM_VERSION = 1
_STREAM_NUMBERS = {"data": 0, "pan": 1, "sim": 2, "sf": 3, "exact": 4, "wild": 5, "diagnose": 6}
_BY_NAME = 100


@dataclass(frozen=True)
class Cell:
    scenario: str
    parameters: Parameters

    @cached_property
    def id(self) -> str:
        identity = json.dumps([self.scenario, self.parameters], sort_keys=True)
        return hashlib.sha256(identity.encode()).hexdigest()[:16]

    def stream(self, seed: int, replicate: int, purpose: str) -> np.random.Generator:
        """The generator for a replicate's "data", for a scheme, or for a method of that name."""
        high, low = divmod(int(self.id, 16), 2**32)
        last = (
            [_STREAM_NUMBERS[purpose]]
            if purpose in _STREAM_NUMBERS
            else [_BY_NAME, *purpose.encode()]
        )
        return random_stream(seed, high, low, replicate, *last)

    def label(self, keys: Iterable[str]) -> str:
        values = ", ".join(f"{key}={self.parameters[key]}" for key in keys)
        return f"{self.scenario} ({values})" if values else self.scenario

    def __str__(self) -> str:
        return self.label(self.parameters)
