"""The trial simulations of a plan, each made once however many problems share the model."""

import contextlib
import math
import time
import weakref
from collections.abc import Generator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ... import plugins
from ...base.terminal import say
from ...plan.planner import Plan
from ...runner.trial import Bench, Simulation, Tried, patience, simulate, spread_of_points
from ...simulators.output import Output, are_equal
from ...store.format.journal import Record

# A slower model goes untried here. The workers check every trajectory anyway.
TRIAL_SECONDS = 600.0
TRIES, RETRY_SECONDS = 20, 10.0

_remembered: dict[str, "Trials"] = {}


def model_key(plan: Plan) -> str:
    """Give a text that two plans share only if their trial simulations must give the same."""
    return repr([plan.model, plan.file.folder, plan.model_stamps, plan.box, plan.model_options, _options(plan)])


def _options(plan: Plan) -> list[Mapping[str, Any]]:
    return list({repr(run.setting.model_options): run.setting.model_options for run in plan.runs[:10_000]}.values())


def trials_of(plan: Plan) -> "Trials":
    """Give the trials of a plan's model.

    They are remembered only while the plan that first asked for them is in use, so that the next sweep in a notebook
    sees a package or a file that was put right in between.
    """
    if (key := model_key(plan)) not in _remembered:
        _remembered[key] = Trials(plan)
        weakref.finalize(plan, _remembered.pop, key, None)
    return _remembered[key]


def forget_trials(plan: Plan) -> None:
    """Drop what is remembered of a plan's model, which the user is about to mend."""
    _remembered.pop(model_key(plan), None)


class Trials:
    """Simulations of one model: the centre of its box with seed 1, and other points as they are needed."""

    def __init__(self, plan: Plan) -> None:
        self._model, self._folder, self._patience = plan.model, plan.file.folder, patience(plan)
        self._limit = min(TRIAL_SECONDS, 5 + (plan.file.content.time_limit or math.inf))
        options = _options(plan) or [plan.model_options]
        points = enumerate(spread_of_points(plan, TRIES))
        self._simulations = [Simulation(options[i % len(options)], point, 1) for i, point in points]
        self._tried: list[Tried] = []
        self._again: Tried | None = None  # The centre, once more in the same process.
        self._exact: dict[str, Tried] = {}
        self._seconds, self._bench = 0.0, Bench()
        weakref.finalize(self, self._bench.close)
        self._said: set[str] = set()

    @property
    def quickest(self) -> float:
        """The seconds of the quickest trial so far that worked."""
        return min((one.seconds for one in [*self._tried, self._again] if one and one.output), default=math.inf)

    def say_once(self, note: str) -> None:
        """Tell the user something of the model, unless another problem has done so."""
        if note not in self._said:
            self._said.add(note)
            say(note)

    def _simulate(self, simulations: list[Simulation]) -> "contextlib.closing[Generator[Tried, None, None]]":
        return contextlib.closing(simulate(self._model, self._folder, simulations, self._limit))

    def results(self) -> Generator[Tried, None, None]:
        """Yield the centre's result and then, for a few seconds, others, since a model may fail in places."""
        if not self._tried:
            began = time.monotonic()
            with self._simulate(self._simulations[:1] * 2) as results:
                self._tried.append(next(results))
                self._seconds = time.monotonic() - began
                self._again = next(results) if self._tried[0].output else None
        yield from list(self._tried)
        with self._simulate(self._simulations[len(self._tried) :]) as results:
            while self._seconds < RETRY_SECONDS:
                began = time.monotonic()
                if (tried := next(results, None)) is None:
                    return
                self._tried.append(tried)
                self._seconds += time.monotonic() - began
                yield tried

    @cached_property
    def elsewhere(self) -> Output | None:
        """The output at another point and with another seed, which shows what depends on them."""
        with self._simulate([one._replace(seed=2) for one in self._simulations[:-4:-1]]) as results:
            return next((tried.output for tried in results if tried.output), None)

    @cached_property
    def seed_repeats(self) -> bool | None:
        with contextlib.closing(self.results()) as results:
            place, first = next(((i, one.output) for i, one in enumerate(results) if one.output), (0, None))
        if place:
            with self._simulate([self._simulations[place]]) as repeated:
                self._again = next(repeated)
        if first is None or self._again is None or self._again.output is None:
            return None
        return are_equal(first, self._again.output)

    def exactly(self, simulation: Simulation) -> Tried:
        """Make a simulation that cannot be done without, such as that of a synthetic target."""
        options, parameters, seed, _ = simulation
        key = repr([options, {name: np.asarray(value).tolist() for name, value in parameters.items()}, seed])
        if key not in self._exact:
            (self._exact[key],) = simulate(self._model, self._folder, [simulation], self._patience, self._bench)
        return self._exact[key]


def seed_repeats(plan: Plan) -> bool | None:
    """Tell whether the model gives the same output twice for the same parameters and seed.

    The answer is None for a built-in model, which is not tried, and for one that fails its trials.
    """
    return None if is_built_in(plan) else trials_of(plan).seed_repeats


def known_seconds(plan: Plan, record: Record) -> float:
    """Give a simulation's time by a run's record or by the trials that have been made, or infinity without either."""
    if is_built_in(plan):
        return 0.0
    return float(np.median(record.seconds_each)) if record.stored else trials_of(plan).quickest


def is_built_in(plan: Plan) -> bool:
    point = plugins.installed("model").get(plan.model.name or "")
    return bool(point and point.module.startswith("sweep."))
