"""Answering a problem's questions in a runner. The questions share what is learnt, and may ask for new simulations."""

import contextlib
import statistics
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from ..contracts import Floats
from ..data.target import Target
from ..errors import SweepError
from ..runner import trial
from ..runner.messages import Answer, Order, Started
from ..runner.simulation import LATE
from ..runner.trial import Simulation, Tried
from ..simulators.output import OutputError, as_trajectory
from ..simulators.user_models import ModelSpec
from .grounds import Grounds
from .posterior import Fitted
from .questions import Question, refusal_of

IN_PLACE_SECONDS = 2.0  # Simulations that take longer than this in all become futures of their own.
HOPELESS = 3  # After so many simulations in a row have run out of time, the rest of their batch is not tried.
START_SECONDS = 5.0  # For the model's process to start, on top of the time limit.
NOT_TRIED = "it was not tried, since those before it all ran past their time limit"


@dataclass(frozen=True)
class Made:
    """New simulations: trajectories (n, time, output) with NaN where they have none, and why any failed."""

    trajectories: Floats
    failures: list[str | None]


class _Waits(Exception):
    def __init__(self, order: Order) -> None:
        self.order = order


class Study:
    """One problem, open for questions. `notes` has what the present question was given for an earlier order."""

    def __init__(self, grounds: Grounds, folder: Path) -> None:
        self.grounds, self.folder, self.notes = grounds, folder, Answer()
        self.seconds_each = grounds.seconds_each
        self.fitted = cache(lambda seed: Fitted(grounds, folder, seed))

    def remembered(self, name: str, make: Callable[[], Floats]) -> Floats:
        """Give an array that must be the same when the question is taken up again, perhaps on another processor."""
        if name not in self.notes.arrays:
            self.notes.arrays[name] = make()
        return self.notes.arrays[name]

    def simulate(self, label: str, model: ModelSpec, simulations: Sequence[Simulation], axis: Target) -> Made:
        """Give new simulations. If they are slow, the question ends here, and is asked again once they are made."""
        names = [f"{label} {place}" for place in range(len(simulations))]
        lacking = {name: one for name, one in zip(names, simulations, strict=True) if name not in self.notes.facts}
        if lacking:
            order = Order(model, lacking, axis, self.seconds_each, self.notes)
            if self.seconds_each is None or self.seconds_each * len(lacking) > IN_PLACE_SECONDS:
                raise _Waits(order)
            for made in fill(self.folder, order, self.grounds.time_limit):
                self.notes.facts.update(made.facts)
                self.notes.arrays.update(made.arrays)
        seconds, failures = zip(*(self.notes.facts[name] for name in names), strict=True)
        self.seconds_each = statistics.median(seconds)
        return Made(np.array([self.notes.arrays[name] for name in names]), list(failures))


def answer_all(
    folder: Path, grounds: Grounds, questions: Sequence[Question], notes: Answer
) -> Iterator[Started | Answer | Order]:
    """Yield the answers in order, or stop at one that must wait for an order. `notes` are for the first question."""
    yield Started()
    study = Study(grounds, folder)
    for place, question in enumerate(questions):
        study.notes = Answer() if place else notes
        try:
            with threadpool_limits(1):
                yield question.answer(study)
        except _Waits as waiting:
            yield waiting.order
            return
        except SweepError as error:
            yield refusal_of(error, grounds.store)


_bench = trial.Bench()  # The model runs in a further process, so that a crash or a hang fails only one simulation.


def fill(folder: Path, order: Order, time_limit: float | None) -> Iterator[Answer]:
    """Make an order's simulations. Each gives its trajectory as an array, and its time and any failure as a fact."""
    patience, late = time_limit and time_limit + START_SECONDS, 0
    simulations = list(order.simulations.values())
    with contextlib.closing(trial.simulate(order.model, folder, simulations, patience, _bench, quiet=True)) as results:
        for name in order.simulations:
            tried = next(results) if late < HOPELESS else Tried(None, 0.0, NOT_TRIED)
            if patience and tried.error and tried.seconds > patience:
                raise SweepError(f"a new simulation ran past the sweep file's time limit of {time_limit:g} s")
            late = late + 1 if LATE in str(tried.error) or late >= HOPELESS else 0
            trajectory, failure = _on_axis(tried, order.axis)
            yield Answer({name: [tried.seconds, failure]}, {name: trajectory})
        if late < HOPELESS:
            next(results, None)  # Reading to the end keeps the process for the next order.


def _on_axis(tried: Tried, axis: Target) -> tuple[Floats, str | None]:
    failure = tried.with_printing(tried.summary)
    try:
        if tried.output:
            return as_trajectory(tried.output, axis), None
    except OutputError as error:
        failure = str(error)
    return np.full(axis.values.shape, np.nan), failure


def part_of(order: Order, names: Sequence[str]) -> Order:
    return replace(order, simulations={name: order.simulations[name] for name in names}, notes=Answer())
