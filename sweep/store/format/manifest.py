"""The manifest: which problem a group of the store is for, and which runs it has."""

from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ... import plugins
from ...base.streams import digest
from ...contracts import Range
from ...data.target import NONE, Target
from ...plan.display import Display
from ...plan.runs import Run, Setting, padded
from ...plan.traits import Traits
from ...sweepfile.schema import Goal, Origin
from .lines import encode_line

FORMAT_VERSION = 3
INHERITED = "inherited"  # Stands for the method in the row of an inheritance.
KEPT = "kept"  # Likewise, in a row that holds a removed run's simulations only for those that inherited them.


@dataclass(frozen=True)
class Manifest:
    """A run's place in `runs` is its row in the arrays, for ever."""

    name: str  # Of the sweep.
    sweep_file: str
    model: str
    model_options: dict[str, Any]
    model_files: dict[str, str]
    method_files: dict[str, str]
    box: dict[str, dict[str, Any]]
    fixed: dict[str, float]
    outputs: list[str]
    target_values: list[list[float | None]]
    synthetic_target: dict[str, Any] | None
    thresholds: list[float]  # Empty if they are to be chosen from the results.
    resolution: float | None
    keys: list[str]
    chunk_length: int
    evaluation_length: int
    runs: list[Run]
    planned: list[int]  # The rows that the latest sweep file asks for.
    target_details: dict[str, Any] = field(default_factory=dict)
    labels: dict[str, dict[str, str]] = field(default_factory=dict)  # From a table of experiments, by run and budget.
    hypervolume_reference: list[float] | None = None

    # The rest came with format 2. A manifest of format 1 is read with these at their defaults.
    problem: str = ""  # Its name, if the sweep file has [[problem]] tables.
    steps: int = 0  # Of the longest stored trajectory, if that is longer than the target.
    constraint: str | None = None  # A hash of which points the model's constraint allows.
    seed_repeats: bool | None = None  # Whether the model gave the same output for the same seed, if that is known.
    deterministic: bool = False  # Whether the model is known to take no seed.
    same_models: list[str] = field(default_factory=list)  # Hashes of earlier `model_files` that replayed the same.
    # The rows that hold inherited simulations and are no runs, by id: how many were left out, for each reason.
    inheritances: dict[str, dict[str, int]] = field(default_factory=dict)
    # Which of those the runs were given, if any, for each way of asking. It is settled when it is first asked for.
    starts: dict[str, str | None] = field(default_factory=dict)
    is_sampled: bool = False  # Whether each repeat has only some of the grid's settings.
    race: dict[str, Any] | None = None  # The table `repeats`, if repeats go on until the comparison is decided.
    # In a race: the rows that it may come to ask for. `planned` has those that it has asked for so far.
    eligible: list[int] = field(default_factory=list)
    # The rest came with format 3.
    is_lean: bool = False  # Whether the group has only the files that its consolidated metadata cannot stand in for.
    defaults: dict[str, float] = field(default_factory=dict)  # Of the parameters that are neither searched nor fixed.
    declared: dict[str, dict[str, Any]] = field(default_factory=dict)  # The `Traits` of each method.
    score: dict[str, Any] | None = None  # The `ScoreSpec` of the sweep file's `score`, if it names one.
    truth: dict[str, float] | None = None  # The parameters that a simulated target was made with, as they are stored.
    family: str = ""  # The name that it shares with the other problems of one `truths`, which are judged together.
    family_size: int = 0
    names: dict[str, dict[str, str]] = field(default_factory=dict)  # The sweep file's [names].
    origin: Origin | None = None  # If the problem is one forecast of a backtest.
    format_version: int = FORMAT_VERSION  # That it was read in.

    def traits(self, method: str) -> Traits:
        """Give what a method declares of itself. An older store does not say, and its code is never loaded to ask."""
        if method in self.declared:
            return Traits(**self.declared[method])
        return Traits.of(plugins.installed_method(method))

    @cached_property
    def display(self) -> Display:
        return Display(**self.names).for_methods({run.setting.method for run in self.runs})

    @cached_property
    def row_of(self) -> dict[str, int]:
        return {run.id: row for row, run in enumerate(self.runs)}

    @cached_property
    def posed_target(self) -> Target:
        """The target as the methods see it."""
        return Target(tuple(self.outputs), np.array(self.target_values, dtype=float), **self.target_details)

    @cached_property
    def target(self) -> Target:
        """The target on the arrays' time axis, which has room for the longest trajectory."""
        if not self.steps:
            return self.posed_target
        # An observed single number stays at the step where the trajectories have theirs.
        values = padded(self.posed_target.values[None], self.steps)[0]
        return replace(self.posed_target.with_length(self.steps), values=values)

    @property
    def goal(self) -> Goal:
        if self.target_details.get("objectives"):
            return Goal.FRONT
        return Goal.DESIGN if self.target_details.get("discrepancy") == NONE else Goal.MATCH

    @property
    def ranges(self) -> dict[str, Range]:
        return {name: Range(**side) for name, side in self.box.items()}

    def encode(self) -> bytes:
        settings = {id(run.setting): run.setting for run in self.runs}
        plain = {identity: asdict(setting) for identity, setting in settings.items()}
        by_content = {digest(one): one for one in plain.values()}
        number = {key: i for i, key in enumerate(by_content)}
        number_of = {identity: number[digest(one)] for identity, one in plain.items()}
        content = {one.name: getattr(self, one.name) for one in fields(self)}
        content["origin"] = self.origin and asdict(self.origin)
        content["settings"] = list(by_content.values())
        content["runs"] = [
            [run.id, number_of[id(run.setting)], run.repeat, run.budgets, *filter(None, [run.start])]
            for run in self.runs
        ]
        return encode_line(content | {"format_version": FORMAT_VERSION})

    @classmethod
    def decode(cls, content: dict[str, Any]) -> "Manifest":
        settings = [Setting(**setting) for setting in content.pop("settings")]
        runs = [
            Run(id_, settings[i], repeat, tuple(budgets), *start)
            for id_, i, repeat, budgets, *start in content.pop("runs")
        ]
        origin = content.pop("origin", None)
        return cls(**content, runs=runs, origin=origin and Origin(**origin))
