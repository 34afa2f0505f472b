"""The diffusion SIR of Hickmann, Hyman and Del Valle."""

from collections.abc import Mapping
from typing import ClassVar

from pydantic import Field

from sweep.contracts import Model, Options, Range

OUTPUTS = ("peak", "peak_day", "duration", "ever_infected")


class DiffusionOptions(Options):
    population: int = Field(10_000, ge=1, le=10**9, description="people")
    infected: int = Field(2, ge=1, le=10**9, description="infected people on day 0")
    step: float = Field(0.01, ge=1e-4, le=1, description="of the integration, in days")
    days: int = Field(300, ge=1, le=2_000, description="at which an epidemic that is still going is cut off")


class Diffusion(Model):
    """SIR as a diffusion; the peak share infected, its day, the days above half of it, and the share ever infected."""

    Options = DiffusionOptions
    parameters: ClassVar[Mapping[str, Range]] = {"beta": Range(0.9, 1.1), "gamma": Range(0.7, 0.9)}

    def __init__(self, options: DiffusionOptions) -> None:
        super().__init__(options)
        # Imported here, so that reading a sweep file never waits for the compiler.
        from .diffusion_path import summaries

        self._summaries = summaries

    def simulate(self, parameters: Mapping[str, float], seed: int) -> dict[str, float]:
        beta, gamma, options = parameters["beta"], parameters["gamma"], self.options
        if not (beta >= 0 and gamma >= 0 and options.infected <= options.population):
            raise ValueError("beta and gamma cannot be negative, nor infected above population")
        steps = round(options.days / options.step)
        found = self._summaries(beta, gamma, seed, options.population, options.infected, options.step, steps)
        return dict(zip(OUTPUTS, found.tolist(), strict=True))
