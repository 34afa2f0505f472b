"""What a runner tells the worker thread that watches it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..data.target import Target
from ..plan.runs import Evaluations, Proposals
from ..simulators.user_models import ModelSpec
from .trial import Simulation


@dataclass(frozen=True)
class Started:
    """Importing and compiling are over, so the time limit counts from now."""

    method_version: str | None = None  # The revision of the run's method and of its libraries, if it was loaded.


@dataclass(frozen=True)
class SimulationTime:
    """The mean time of the simulations that were just made."""

    seconds: float


@dataclass(frozen=True)
class Exhausted:
    """The run ends before its budget: for the sweep file's `reason`, or else because its method has run dry."""

    reason: str = ""


class NeedsInheritance:
    """The run's method has to be built anew here, and the simulations that it starts from were not sent."""


@dataclass(frozen=True)
class Answer:
    """Something that was worked out from simulations, as values that JSON can hold and arrays of numbers."""

    facts: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)

    def __or__(self, other: "Answer") -> "Answer":
        return Answer(self.facts | other.facts, self.arrays | other.arrays)


@dataclass(frozen=True)
class Order:
    """Simulations that an answer waits for, by name. Each is wanted as a trajectory on `axis`."""

    model: ModelSpec
    simulations: dict[str, Simulation]
    axis: Target
    seconds_each: float | None
    notes: Answer  # What the answer must be told again when it is taken up, such as the points that it drew.


Message = Started | Evaluations | Proposals | SimulationTime | Exhausted | NeedsInheritance
