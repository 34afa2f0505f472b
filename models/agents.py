"""Agents on a grid. With the same parameters, some seeds fizzle and others take off."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from pydantic import Field

from sweep.contracts import Floats, Model, Options, Range


class AgentOptions(Options):
    side: int = Field(30, ge=1, le=5_000, description="cells along each side of the grid")
    agents: int = Field(800, ge=1, le=10**7, description="walkers, one of whom starts infected near a corner")
    steps: int = Field(100, ge=1, le=100_000, description="length of the trajectory")


class Agents(Model):
    """Random walkers who infect those in their own and the eight cells around; new infections and agents infected."""

    Options = AgentOptions
    parameters: ClassVar[Mapping[str, Range]] = {"chance": Range(0.01, 0.15), "duration": Range(3, 12, integer=True)}

    def __init__(self, options: AgentOptions) -> None:
        super().__init__(options)
        # Imported here, so that reading a sweep file never waits for the compiler.
        from .lattice import outbreak

        self._outbreak = outbreak

    def simulate(self, parameters: Mapping[str, float], seed: int) -> dict[str, Floats]:
        return self.forecast(parameters, seed, self.options.steps, self.options.steps, {})

    def forecast(
        self, parameters: Mapping[str, float], seed: int, length: int, start: int, changes: Mapping[str, float]
    ) -> dict[str, Floats]:
        chances, durations = (np.array([parameters[k], changes.get(k, parameters[k])], float) for k in self.parameters)
        if not ((chances >= 0) & (chances <= 1) & (durations >= 1)).all():
            raise ValueError(f"chance must be from 0 to 1, and duration 1 or more: got {chances} and {durations}")
        series = self._outbreak(chances, durations, start, seed, self.options.side, self.options.agents, length)
        return {"infections": series[:, 0], "infected": series[:, 1]}
