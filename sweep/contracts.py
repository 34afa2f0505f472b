"""What a method or a model must provide, and what the engine hands to it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from .base.posterior import Posterior as Posterior
from .base.ranges import Floats as Floats
from .base.ranges import Range as Range
from .base.readings import Readings as Readings
from .base.streams import latin_hypercube as latin_hypercube
from .base.streams import stream

Ints = NDArray[np.int64]

# The largest seed that R and C programs accept.
MAX_SEED = 2**31 - 1


class Options(BaseModel):
    """The base class of a plug-in's options. Each field becomes a key of the sweep file, and other keys are refused.

    It is a frozen, strict Pydantic model, so a field may have bounds and a description.

    Examples
    --------
    >>> class StepOptions(sweep.Options):
    ...     step: float = 0.1
    >>> StepOptions(step=0.3).step
    0.3
    """

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


@dataclass(frozen=True)
class Problem:
    """All that a method may know of what it is searching. It has neither the budget nor the true parameters.

    Parameters
    ----------
    dimensions
        The number of parameters. A method works in their unit cube.
    target
        The observations as (time, output), with NaN where there is none.
    pairing
        A text that the runs of one repeat share, from which `shared_rng` derives its streams.
    scale
        (time, output) factors that bring the RMS of a trajectory's errors near to the discrepancy's units.
    discrepancy
        Scores (n, time, output) trajectories, and gives (n,) numbers.
    objectives
        In a sweep with no target, the places of the outputs whose last values are to be minimised.
    outputs
        The names of the target's columns.
    discrete
        The sides of the box that take only whole numbers or listed values, by their place among the dimensions.
    deterministic
        Whether the model takes no seed, so that a second seed would tell nothing new.
    readings
        How each observation was made, if any is a bound, a repeat, or has a denominator or an error of its own.

    Examples
    --------
    >>> target, dice = np.zeros((5, 1)), {0: sweep.Range(1, 6, integer=True)}
    >>> problem = sweep.Problem(1, target, "", target + 1, lambda y: abs(y).mean(axis=(1, 2)), discrete=dice)
    >>> len(np.unique(problem.snap(np.array([[0.01], [0.02], [0.9]]))))
    2
    """

    dimensions: int
    target: Floats
    pairing: str
    scale: Floats
    discrepancy: Callable[[Floats], Floats]
    objectives: tuple[int, ...] = ()
    outputs: tuple[str, ...] = ()
    discrete: Mapping[int, Range] = field(default_factory=dict)
    deterministic: bool = False
    readings: Readings | None = None

    def snap(self, points: Floats) -> Floats:
        """Move points (n, dimensions) so that any two that give the model the same parameters are equal."""
        snapped = np.array(points, dtype=float)
        for column, side in self.discrete.items():
            snapped[:, column] = side.to_unit(side.from_unit(snapped[:, column]))
        return snapped

    def shared_rng(self, purpose: str) -> np.random.Generator:
        """A stream that is the same for every run of this repeat, whatever its method."""
        return stream(self.pairing, purpose)

    def initial_design(self, points: int = 5, replicates: int = 10) -> "Batch":
        """Give this repeat's Latin hypercube of so many points, each with the seeds from 1 to `replicates`.

        The published methods start from it, and by default with these sizes. A method that does so too is paired with
        them, so that fewer repeats tell it from them.
        """
        if points < 1 or replicates < 1:
            raise ValueError(f"initial_design needs 1 or more points and replicates (got {points} and {replicates})")
        places = latin_hypercube(points, self.dimensions, self.shared_rng("initial design"))
        return Batch(np.repeat(places, replicates, axis=0), np.tile(np.arange(1, replicates + 1), points))


@dataclass(frozen=True)
class Batch:
    """The pairs of parameters and seed that a method wants simulated.

    Parameters
    ----------
    points
        (n, dimensions) points in the unit cube.
    seeds
        (n,) whole numbers from 0 to 2**31 - 1.

    Examples
    --------
    >>> len(sweep.Batch(np.array([[0.2, 0.5], [0.7, 0.1]]), seeds=np.array([1, 2])))
    2
    """

    points: Floats
    seeds: Ints

    def __len__(self) -> int:
        return len(self.seeds)


@dataclass(frozen=True)
class Results:
    """What came of simulating a batch.

    Parameters
    ----------
    points, seeds
        As in the `Batch`.
    trajectories
        (n, time, output), as the target sees them: running totals, where it holds totals. One that failed may be NaN.
        A value that keeps to a bound is given as its limit, unless the method takes `noise` from [calibrate].
    discrepancies
        (n,) distances from the target. That of a simulation that failed is infinite.

    Examples
    --------
    >>> one = sweep.Results(np.array([[0.5]]), np.array([7]), np.zeros((1, 5, 1)), np.array([2.5]))
    >>> sweep.Results.join([one, one]).seeds.tolist()
    [7, 7]
    """

    points: Floats
    seeds: Ints
    trajectories: Floats
    discrepancies: Floats

    @staticmethod
    def join(parts: "Sequence[Results]") -> "Results":
        return Results(*(np.concatenate([getattr(part, one.name) for part in parts]) for one in fields(Results)))


@dataclass(frozen=True)
class Belief:
    """For a report: a method's `candidates` (n, dimensions), and the discrepancy that it expects at p points.

    `middle`, and the 95% interval `low` to `high`, are (p, s): a column for each seed that it tells apart.
    """

    candidates: Floats
    low: Floats
    middle: Floats
    high: Floats


class Method(ABC):
    """A search strategy, which is asked for batches and told their results.

    It must take all its randomness from the streams that it is given, so that a run can resume.

    Parameters
    ----------
    options
        An instance of the class's own `Options`.
    problem
        What it is searching.

    Examples
    --------
    >>> class Blind(sweep.Method):
    ...     def ask(self, rng):
    ...         return sweep.Batch(rng.random((10, self.problem.dimensions)), rng.integers(1, 2**31, 10))
    >>> problem = sweep.Problem(3, np.zeros((5, 1)), "", np.ones((5, 1)), discrepancy=None)
    >>> Blind(Blind.Options(), problem).ask(np.random.default_rng(1)).points.shape
    (10, 3)
    """

    Options: ClassVar[type[Options]] = Options

    # If `ask` changes nothing that a later call depends on, a run resumes by `tell` alone.
    ask_is_pure: ClassVar[bool] = False
    # What the sweep file must give it.
    needs: ClassVar[Literal["target", "objectives"] | None] = "target"
    # Raise it when a change makes the method pick other simulations. Reports then say if old and new runs are mixed.
    revision: ClassVar[int] = 1
    # The installed packages that its picks depend on. Their versions are recorded with each run.
    libraries: ClassVar[tuple[str, ...]] = ()
    # Whether its points follow its results. If they do not, they are a sample of the priors, as an emulator needs.
    steers: ClassVar[bool] = True
    # Whether it only lays out simulations for a later analysis, so that a sweep of it has nothing to rank.
    only_prepares: ClassVar[bool] = False
    # Whether it spends its budget on the posterior, which `sweep run` then works out.
    gives_posterior: ClassVar[bool] = False
    # Those of its options that the sweep file's [calibrate] table gives, unless the grid does.
    calibrate_keys: ClassVar[tuple[str, ...]] = ()

    def __init__(self, options: Any, problem: Problem) -> None:
        self.options = options
        self.problem = problem

    @classmethod
    def check(cls, options: Any, budget: int) -> None:
        """Raise ValueError if these settings cannot run. Called when planning, never during a run."""

    @abstractmethod
    def ask(self, rng: np.random.Generator) -> Batch | None:
        """The next proposals, or None if no candidate is left."""

    def tell(self, results: Results) -> None:
        """Take in the results of the last batch."""

    def inherit(self, results: Results) -> None:
        """Take in simulations that earlier runs paid for, scored against this target, in the order they were made.

        It is called at most once, before the first `ask`, and only if the method defines it. There may be tens of
        thousands, of which the method keeps those that it can use. None of them failed.
        """

    def ask_while_busy(self, rng: np.random.Generator, count: int, busy: Batch) -> Batch | None:
        """Propose up to `count` pairs while those in `busy` are still being simulated, for ``parallel = "async"``.

        A method that defines it must have a pure `ask`, which is then called only for its first batch. Results are told
        in the order in which they end, in groups of any size. Nothing is told until most of the first batch has ended.
        """
        raise NotImplementedError

    def own_posterior(self, rng: np.random.Generator) -> Posterior:
        """Give the method's own posterior, once it has been told the run's results.

        For a method that does not define it, the posterior is learnt from the run's simulations.
        """
        raise NotImplementedError

    @classmethod
    def can_ask_while_busy(cls) -> bool:
        """Whether the method defines `ask_while_busy`."""
        return cls.ask_is_pure and cls.ask_while_busy is not Method.ask_while_busy

    @classmethod
    def can_inherit(cls) -> bool:
        """Whether the method defines `inherit`."""
        return cls.inherit is not Method.inherit

    def _belief(self, points: Floats, rng: np.random.Generator) -> Belief | None:
        """What `ask(rng)` would go by now, if the method can say. It is not yet open to plug-ins."""
        return None


def checked(batch: object, dimensions: int, call: Literal["ask", "simulate"] = "ask") -> Batch:
    """Give a copy of the batch that `ask` returned or that `simulate` was given, or say what is wrong with it."""
    gave = "ask gave" if call == "ask" else "simulate was given"
    if not isinstance(batch, Batch):
        should = "ask must return a sweep.Batch or None" if call == "ask" else "simulate takes a sweep.Batch"
        raise TypeError(f"{should}, not {type(batch).__name__}")
    points, seeds = np.array(batch.points, dtype=float), np.array(batch.seeds)
    if seeds.size == 0:
        return Batch(np.empty((0, dimensions)), np.empty(0, np.int64))
    if seeds.ndim != 1 or points.shape != (len(seeds), dimensions):
        raise ValueError(f"{gave} points {points.shape} and seeds {seeds.shape}, and not (n, {dimensions}) and (n,)")
    if not ((points >= 0) & (points <= 1)).all():
        raise ValueError(f"{gave} a point outside the unit cube")
    if seeds.dtype.kind not in "iu" or seeds.min() < 0 or seeds.max() > MAX_SEED:
        raise ValueError(f"{gave} other than whole seeds from 0 to {MAX_SEED}")
    return Batch(points, seeds.astype(np.int64))


class Model(ABC):
    """A simulator with default ranges and checked options. The same parameters and seed must give the same output.

    Parameters
    ----------
    options
        An instance of the class's own `Options`.

    Examples
    --------
    >>> class Counts(sweep.Model):
    ...     parameters = {"rate": sweep.Range(1, 20)}
    ...
    ...     def simulate(self, parameters, seed):
    ...         return np.random.default_rng(seed).poisson(parameters["rate"], 7)
    >>> len(Counts(Counts.Options()).simulate({"rate": 5.0}, seed=1))
    7
    """

    Options: ClassVar[type[Options]] = Options
    parameters: ClassVar[Mapping[str, Range]] = {}
    # More parameters, which a sweep file may search or fix. `simulate` gets only those that it does.
    defaults: ClassVar[Mapping[str, float]] = {}

    def __init__(self, options: Any) -> None:
        self.options = options

    @classmethod
    def length(cls, options: Any) -> int | None:
        """The length of the model's one series. With None, a trial simulation shows the shape."""
        return None

    @abstractmethod
    def simulate(self, parameters: Mapping[str, float], seed: int) -> Any:
        """One series, or a mapping or DataFrame of named series."""

    def forecast(
        self, parameters: Mapping[str, float], seed: int, length: int, start: int, changes: Mapping[str, float]
    ) -> Any:
        """As `simulate`, but for `length` steps, with the parameters in `changes` taking effect at step `start`."""
        raise NotImplementedError

    def distance_to_front(self, parameters: Mapping[str, float]) -> float:
        """For a test problem with two objectives: how far their expectations there lie from the true front."""
        raise NotImplementedError

    def gap_to_front(self, objectives: Mapping[str, float]) -> float:
        """For such a problem: the distance of these values from the true front, negative if none can attain them."""
        raise NotImplementedError
