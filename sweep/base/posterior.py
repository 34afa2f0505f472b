"""What a posterior must provide, whoever works it out, and what it is worked out from."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from .ranges import Floats, Range
from .readings import Readings


@dataclass(frozen=True)
class Doubt:
    """A warning about an answer: a fixed word for its `kind`, a sentence, and whether more simulations cure it."""

    kind: str
    text: str
    wants_simulations: bool = False


@dataclass(frozen=True)
class FitCheck:
    """Whether the model can give data like these.

    Attributes
    ----------
    reaches_data
        Whether the data lie no further from the model's best curves than its noise explains.
    is_sound
        Whether the simulations were enough to tell.
    misfits, noises
        For each observed output, the root mean square distance from the model's mean curve: of the data, and of a
        typical simulation with any observation noise.
    is_thorough
        Whether the simulations were so many that a parameter's effect on the data would have shown.
    """

    reaches_data: bool
    is_sound: bool
    misfits: dict[str, float]
    noises: dict[str, float]
    is_thorough: bool = True


@dataclass(frozen=True)
class NoiseEstimate:
    """The estimated size of an output's observation noise, as `noise_size` means it, with its 90% interval."""

    output: str
    kind: str
    size: float
    low: float
    high: float


@dataclass(frozen=True)
class LongerRuns:
    """Simulations that go on past the data, from which a forecast is made.

    `points` is (n, dimensions). `futures` is (future, n, time, output), as the target sees them: first the model's
    own, and then any what-if's. `seeds` are given if some may have been used twice. The forecast begins at `start`.
    """

    points: Floats
    futures: Floats
    seeds: np.ndarray | None
    start: int


class Posterior:
    """How likely each value of the parameters is, given the data. A method's `own_posterior` returns one.

    As it is, it stands for a set of weighted draws. A subclass may draw in its own way, and may also predict and
    forecast. What it leaves out is learnt from the run's simulations, at its draws.

    Parameters
    ----------
    points
        (n, dimensions) draws in the unit cube, like the points of a `Batch`.
    weights
        (n,) weights of any total. By default they are equal.
    warnings
        Whole sentences for the user.

    Examples
    --------
    >>> posterior = sweep.Posterior(np.array([[0.2], [0.4]]), weights=[1, 3])
    >>> float(posterior.sample(1, 4, np.random.default_rng(1)).mean().round(2))
    0.35
    """

    doubts: Sequence[Doubt] = ()
    check: FitCheck | None = None
    noise_sizes: Sequence[NoiseEstimate] = ()
    has_chains: ClassVar[bool] = False  # Whether its chains are independent, so that R-hat is a check of them.

    def __init__(
        self, points: Floats, weights: Sequence[float] | Floats | None = None, warnings: Sequence[str] = ()
    ) -> None:
        self.points = np.array(points, dtype=float)
        if self.points.ndim != 2 or not len(self.points):
            raise ValueError(f"a posterior needs points (n, dimensions), and was given {self.points.shape}")
        self.weights = np.ones(len(self.points)) if weights is None else np.array(weights, dtype=float)
        total = self.weights.sum()
        if self.weights.shape != (len(self.points),) or not 0 < total < np.inf or self.weights.min() < 0:
            raise ValueError("a posterior needs one finite weight for each point, none below zero and not all zero")
        self.doubts = [Doubt("own", text) for text in ([warnings] if isinstance(warnings, str) else warnings)]

    def sample(self, chains: int, draws: int, rng: np.random.Generator) -> Floats:
        """Draw points (chains, draws, dimensions) of the unit cube."""
        count, edges = chains * draws, np.cumsum(self.weights) / self.weights.sum()
        picks = np.searchsorted(edges[:-1], (np.arange(count) + rng.random()) / count, side="right")
        return self.points[rng.permutation(picks)].reshape(chains, draws, -1)

    def predict(self, points: Floats, rng: np.random.Generator) -> Floats | None:
        """Draw new observations (n, time, output) at posterior points (n, dimensions), or give None if it cannot."""
        return None

    def forecast(
        self, runs: LongerRuns, points: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Sequence[Doubt]] | None:
        """Draw futures (future, n, steps from the start on, output) that continue the data, one for each point."""
        return None

    def paths(
        self, runs: LongerRuns, points: Floats, rng: np.random.Generator, observed: bool = False
    ) -> tuple[Floats, Sequence[Doubt]] | None:
        """Draw paths (future, n, time, output) of every output from step 0, conditioned on the data.

        They are the model's own values or, with `observed`, what measuring those anew would give.
        """
        return None

    def variants(self, chains: int, draws: int, rng: np.random.Generator) -> dict[str, Floats]:
        """Draw from other posteriors that are worth showing beside this one, by the names of their groups."""
        return {}

    def describe(self, variants: Mapping[str, Floats]) -> str:
        """Say in a sentence or two where the posterior comes from, given its `variants`."""
        return "The posterior is the method's own."


@dataclass(frozen=True)
class Evidence:
    """The data, and all the simulations of one problem in the order that they were made.

    Attributes
    ----------
    box, deterministic
        The priors, and whether the model takes no seed.
    target, outputs, times
        The data as (time, output) with NaN where there is none, the names of its columns, and the times of its rows.
    points, seeds, trajectories
        The simulations. Trajectories are (n, time, output) as the target sees them, and may go on past it.
    worked, accepted : (n,) of bool
        Which did not fail, and which also keep to the rules of `accept` in [calibrate].
    inherited, from_priors : (n,) of bool
        Which an earlier problem paid for, and which the sweep file's own methods drew from the priors.
    is_design, seeks_posterior
        Whether any of those methods only lays out simulations, and whether any spends its budget on the posterior.
    keys, place
        The keys of [calibrate] that were given, and the words with which a message about one of them starts.
    readings
        How each observation was made, unless all are plain numbers. `target` then holds only a summary of them.
    """

    box: Mapping[str, Range]
    deterministic: bool
    target: Floats
    outputs: tuple[str, ...]
    times: Floats
    points: Floats
    seeds: np.ndarray
    trajectories: Floats
    worked: np.ndarray
    accepted: np.ndarray
    inherited: np.ndarray
    from_priors: np.ndarray
    is_design: bool = False
    seeks_posterior: bool = False
    keys: Mapping[str, Any] = field(default_factory=dict)
    place: str = ""
    readings: Readings | None = None


class Learner(Posterior, ABC):
    """A posterior that is worked out from stored simulations. It is found by the entry point `sweep.posteriors`."""

    revision: ClassVar[int] = 1  # Raise it when its answers change, so that the stored ones are worked out again.
    takes_readings: ClassVar[bool] = False  # Without this, evidence that has `readings` goes to the default.

    @classmethod
    def suits(cls, evidence: Evidence) -> bool:
        """Tell whether it is to be preferred to the default for these simulations."""
        return False

    @abstractmethod
    def __init__(self, evidence: Evidence, rng: np.random.Generator) -> None:
        """Do the learning, or raise `InputError` if the evidence does not allow it."""
