"""One replication of one cell, and its random streams."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

#: What the last stage of a pipeline returns for one replication: one row of scalars, or several.
Rows: TypeAlias = Mapping[str, Any] | Sequence[Mapping[str, Any]] | pd.DataFrame


def _number(value: Any) -> int:
    """A 64-bit number that depends on a name's or a cell's content, not on its place in any list."""
    return int.from_bytes(hashlib.sha256(json.dumps(value, sort_keys=True).encode()).digest()[:8], "big")


@dataclass(frozen=True)
class Task:
    """What a study's functions are told.

    Attributes
    ----------
    cell : dict
        The design's factors, such as the sample size.
    estimator, options, finish
        The estimator's name and settings. `finish` is empty before the last stage, and all three are empty
        while data are generated.
    settings : dict
        The study's own settings.
    threads : int
        How many threads the job was granted.
    """

    study: str
    master_seed: int
    stream: str
    cell: dict[str, Any]
    replication: int
    estimator: str = ""
    options: dict[str, Any] = field(default_factory=dict)
    finish: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    threads: int = 1

    def _sequence(self, label: str) -> np.random.SeedSequence:
        key = (_number(self.stream), _number(self.cell), self.replication, _number(label))
        return np.random.SeedSequence(self.master_seed, spawn_key=key)

    def rng(self, label: str = "data") -> np.random.Generator:
        """A new generator at the start of this replication's stream of that name."""
        return np.random.default_rng(self._sequence(label))

    @property
    def seed(self) -> int:
        """A seed for the library, independent of the data and shared by all estimators."""
        return int(self._sequence("estimator").generate_state(1)[0] >> 1)
