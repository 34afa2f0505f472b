"""Simulations made outside a sweep: to learn the model's shape, make a target, or try the model."""

import contextlib
import itertools
import math
import os
import shutil
import tempfile
import time
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import plugins
from ..base.streams import stream
from ..base.terminal import say
from ..errors import InputError
from ..plan.planner import Plan
from ..simulators.output import Output, OutputError, read_output
from ..simulators.program import end_of
from ..simulators.user_models import ModelSpec, make_model
from .process import Crashed, Raised, Runner, described
from .simulation import why_it_ended, within_time_limit

SAY_AFTER_SECONDS = 10.0
# So many random points are offered to a constraint, in batches, before it is taken to allow none.
MAX_DRAWS, DRAWS_AT_ONCE = 100_000, 100


class Simulation(NamedTuple):
    options: Mapping[str, Any]
    parameters: Mapping[str, Any]
    seed: int
    onwards: tuple[int, int, Mapping[str, float]] | None = None  # The further arguments of `Model.forecast`.


@dataclass(frozen=True)
class Tried:
    output: Output | None
    seconds: float
    error: str | None = None
    is_malformed: bool = False
    printed: str = ""  # The end of what a simulation that failed had printed.

    @property
    def summary(self) -> str:
        return str(self.error).partition("\n")[0].removeprefix("OutputError: ")

    def with_printing(self, message: str) -> str:
        """Add to a message about this failure what the model printed, which is otherwise never shown."""
        return f"{message.strip()}\nIt printed:\n{self.printed}" if self.printed else message


def _simulate_here(folder: Path, spec: ModelSpec, simulations: Sequence[Simulation], log: str) -> Iterator[Tried]:
    """All that a simulation prints goes to the file `log`, where the driver can read it even after a crash."""
    model, made_with = None, None
    with open(log, "a+b", buffering=0) as printed:
        for descriptor in (1, 2):
            os.dup2(printed.fileno(), descriptor)
        for options, parameters, seed, onwards in simulations:
            printed.truncate(0)
            if model is None or options != made_with:
                model, made_with = make_model(spec, folder, list(parameters), options), options
            # Copies, since a model may change an array in place, and the same simulation may come again.
            parameters = {name: one.copy() if isinstance(one, np.ndarray) else one for name, one in parameters.items()}
            began = time.monotonic()
            try:
                with within_time_limit(spec):
                    given = model.forecast(parameters, seed, *onwards) if onwards else model.simulate(parameters, seed)
                tried = Tried(read_output(given), time.monotonic() - began)
            except (Exception, SystemExit) as error:
                is_malformed = isinstance(error, OutputError)
                tried = Tried(None, time.monotonic() - began, described(error), is_malformed, end_of(printed))
            yield tried


class Bench:
    """A runner that is kept between calls of `simulate`, since starting one takes longer than many simulations do."""

    def __init__(self) -> None:
        self._runner: Runner | None = None
        self._folder: Path | None = None

    def runner_in(self, folder: Path) -> Runner:
        if not (self._runner and self._runner.is_ready and folder == self._folder):
            self.close()
            self._runner, self._folder = Runner(folder), folder
        return self._runner

    def close(self) -> None:
        if self._runner:
            self._runner.kill()


def simulate(
    model: ModelSpec,
    folder: Path,
    simulations: Sequence[Simulation],
    seconds: float | None = None,
    bench: Bench | None = None,
    quiet: bool = False,
) -> Generator[Tried, None, None]:
    """One answer for each, from a runner, so that a model that hangs or crashes cannot take its caller with it."""
    done, began, said, own = 0, time.monotonic(), quiet, Bench()

    def watch() -> None:
        nonlocal said
        if time.monotonic() - began > (seconds or math.inf):
            raise Raised(f"it took more than {seconds:g} s")
        if time.monotonic() - began > SAY_AFTER_SECONDS and not said:
            said = True
            say("Waiting for a simulation on this machine.")

    with contextlib.closing(own):
        while done < len(simulations):
            with tempfile.NamedTemporaryFile(prefix="trajsweep-", buffering=0) as log:
                process = (bench or own).runner_in(folder)
                try:
                    for tried in process.call(watch, _simulate_here, model, simulations[done:], log.name):
                        done += 1
                        yield tried
                        began = time.monotonic()
                except (Raised, Crashed) as error:
                    process.kill()
                    done, printed = done + 1, end_of(log)
                    yield Tried(None, time.monotonic() - began, why_it_ended(error, model, printed), printed=printed)
                    began = time.monotonic()


def patience(plan: Plan) -> float | None:
    """How long a simulation that cannot be done without may take, start-up included."""
    limit = plan.file.content.time_limit
    return limit and limit + 60.0


def has_program(model: ModelSpec, folder: Path) -> bool:
    program = model.command[0] if model.command else "{"
    return "{" in program or bool(shutil.which(str(folder / program) if "/" in program else program))


def no_program(model: ModelSpec) -> str:
    return f"model.command: cannot find the program {(model.command or ('',))[0]!r}, or may not run it"


def check_program(plan: Plan) -> None:
    if not has_program(plan.model, plan.file.folder):
        raise InputError(f"{plan.file.path}: {no_program(plan.model)}")


def spread_of_points(plan: Plan, count: int) -> list[dict[str, Any]]:
    """Give the centre of the box and then random points, without those that the model's constraint forbids."""

    def candidates() -> Iterator[dict[str, Any]]:
        rng = stream("trial")
        for batch in range(MAX_DRAWS // DRAWS_AT_ONCE):
            units = rng.random((DRAWS_AT_ONCE, len(plan.box)))
            if not batch:
                units[0] = 0.5
            columns = [side.from_unit(unit) for side, unit in zip(plan.box.values(), units.T, strict=True)]
            yield from (plan.model.arguments(plan.box, values) for values in np.column_stack(columns).tolist())

    if not (points := allowed_among(plan, candidates(), count)):
        raise plan.file.error("model.allowed", f"allows none of {MAX_DRAWS:,} random points of the box")
    return points


def allowed_among(plan: Plan, points: Iterable[dict[str, Any]], count: int) -> list[dict[str, Any]]:
    """Give the first `count` of these points that the model's constraint allows."""
    if plan.model.allowed is None:
        return list(itertools.islice(points, count))
    with plan.file.at("model.allowed"), plugins.temporary_imports(plan.file.folder):
        return list(itertools.islice(filter(plan.model.constraint(plan.file.folder), points), count))
