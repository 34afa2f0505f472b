"""The values that pass between the plan, the workers and the store."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from ..base.streams import digest
from ..contracts import Floats, Ints, Range
from ..data.target import Target
from ..simulators.user_models import ModelSpec


@dataclass(frozen=True, slots=True)
class Setting:
    """One cell of the grid, without its budget.

    `method_options` and `model_options` hold only what differs from the defaults, so that an option added
    in a later release leaves every id as it was. `values` holds all options as the runs use them, even if a default
    has been edited since.
    """

    method: str
    method_options: Mapping[str, Any]
    model_options: Mapping[str, Any]
    sweep_seed: int
    values: Mapping[str, Any]

    def key(self) -> str:
        return digest([self.method, self.method_options, self.model_options, self.sweep_seed])

    @property
    def model_key(self) -> str:
        return digest(self.model_options)


def run_id(setting_key: str, repeat: int, start: str | None = None) -> str:
    """A run's id, from which its random streams derive. It is unique within a problem, and the same on each."""
    return digest([setting_key, repeat, start] if start else [setting_key, repeat])


@dataclass(frozen=True, slots=True)
class Run:
    """One setting at work on one problem, in one repeat."""

    id: str
    setting: Setting
    repeat: int
    budgets: tuple[int, ...]  # In rising order.
    start: str | None = None  # The id of the inheritance that it starts from, if any. Its own id depends on that.

    @property
    def budget(self) -> int:
        return self.budgets[-1]

    def describe(self) -> str:
        options = {**self.setting.method_options, **self.setting.model_options}
        return ", ".join([self.setting.method, *(f"{k}={v}" for k, v in options.items()), f"repeat {self.repeat}"])


@dataclass(frozen=True)
class Enough:
    """So many distinct matches end a search."""

    count: int
    threshold: float
    resolution: float

    @property
    def reason(self) -> str:
        return f"{self.count:,} distinct matches below {self.threshold:g}, at a resolution of {self.resolution:.3g}"


@dataclass(frozen=True)
class ProblemSpec:
    """All that a worker needs to know of a problem, but for the model's options, which come with each run."""

    model: ModelSpec
    box: Mapping[str, Range]
    target: Target
    group: str = ""  # Its group in the store, which tells it from the sweep's other problems.
    enough: Enough | None = None
    method_stamps: Mapping[str, str] = field(default_factory=dict)  # As in `Plan`.
    pickled_methods: Mapping[str, bytes] = field(default_factory=dict, repr=False)  # Likewise.


@dataclass(frozen=True)
class Proposals:
    """Consecutive proposals of one batch, with each one's share of the time that the method took."""

    iteration: int
    points: Floats
    seeds: Ints
    seconds_each: float

    def __len__(self) -> int:
        return len(self.seeds)

    def __getitem__(self, part: slice | np.ndarray) -> "Proposals":
        return Proposals(self.iteration, self.points[part], self.seeds[part], self.seconds_each)


@dataclass(frozen=True)
class Evaluations:
    """Consecutive evaluations of a run. The first axis of each array counts them."""

    iteration: Ints
    unit_parameters: Floats
    parameters: Floats
    seed: Ints
    trajectory: Floats  # (n, time, output). It is longer than the target if the model gave more steps.
    discrepancy: Floats
    seconds: Floats  # Each one's share of the time that the method and the model took.
    error: np.ndarray  # Why it failed, where that is known; otherwise empty text.

    def __len__(self) -> int:
        return len(self.seed)

    @property
    def any_worked(self) -> bool:
        return bool(np.isfinite(self.discrepancy).any())

    def __getitem__(self, part: slice | np.ndarray) -> "Evaluations":
        return Evaluations(*(getattr(self, one.name)[part] for one in fields(self)))

    @staticmethod
    def join(parts: Sequence["Evaluations | None"]) -> "Evaluations | None":
        present = [part for part in parts if part]
        if len(present) < 2:
            return present[0] if present else None
        steps = max(part.trajectory.shape[1] for part in present)
        present = [replace(part, trajectory=padded(part.trajectory, steps)) for part in present]
        names = [one.name for one in fields(Evaluations)]
        return Evaluations(*(np.concatenate([getattr(part, name) for part in present]) for name in names))


def padded(trajectories: Floats, steps: int) -> Floats:
    """Trajectories (n, time, ...) with NaN after their end, up to so many steps."""
    if (lacking := steps - trajectories.shape[1]) <= 0:
        return trajectories
    return np.pad(trajectories, [(0, 0), (0, lacking), *[(0, 0)] * (trajectories.ndim - 2)], constant_values=np.nan)
