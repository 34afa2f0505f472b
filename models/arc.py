"""The test problem of Semochkina, Forrester and Woods: two noisy objectives whose front is a quarter circle."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from pydantic import Field

from sweep.contracts import Floats, Model, Options, Range


class ArcOptions(Options):
    a: float = Field(0.5, ge=0, description="the weight of the uniform environmental variable")


class Arc(Model):
    """Two noisy objectives, h1 and h2, with a known front."""

    Options = ArcOptions
    parameters: ClassVar[Mapping[str, Range]] = {"c1": Range(0, math.pi / 2), "c2": Range(0, 1)}

    def simulate(self, parameters: Mapping[str, float], seed: int) -> dict[str, float]:
        from .draws import normal, seeded, uniform

        state = seeded(seed)
        angle, shift = math.pi * (2 * uniform(state) - 1), parameters["c2"] + 0.5 * normal(state)
        return {
            "h1": 1 - math.sin(parameters["c1"]) + self.options.a * math.cos(angle) + shift / 10,
            "h2": 1 - math.cos(parameters["c1"]) + self.options.a * math.sin(angle) + shift / 3,
        }

    def distance_to_front(self, parameters: Mapping[str, float]) -> float:
        c1, c2 = parameters["c1"], parameters["c2"]
        angles = np.linspace(0, math.pi / 2, 2001)
        gaps: Floats = np.hypot(np.sin(angles) - math.sin(c1) + c2 / 10, np.cos(angles) - math.cos(c1) + c2 / 3)
        return float(gaps.min())
