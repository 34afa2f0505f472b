"""Simulations made before a sweep starts: to learn the model's shape, make a target, or spot a changed model."""

import contextlib
import math
import shutil
import time
from collections.abc import Generator, Sequence
from pathlib import Path

import numpy as np

from .contracts import Floats
from .errors import InputError, unknown
from .futures import runner
from .futures.runner import BadOutput, Crashed, Raised, Runner, Simulation
from .inputs.series import UNNAMED, as_trajectory
from .inputs.target import align
from .inputs.user_models import ModelSpec
from .plan import Plan
from .terminal import say

# A slower model goes untried here. The workers check every trajectory anyway.
SHAPE_SECONDS = 20.0


class TrialFailed(Exception):
    pass


def simulate(
    model: ModelSpec, file: Path, simulations: Sequence[Simulation], seconds: float | None
) -> Generator[dict[str, Floats], None, None]:
    """In a runner, so that a model that hangs or crashes cannot take the driver with it."""
    deadline = time.monotonic() + (seconds or math.inf)

    def watch() -> None:
        if time.monotonic() > deadline:
            raise TrialFailed(f"it took more than {seconds:g} s")

    process = Runner(file.parent.resolve())
    try:
        yield from process.call(watch, runner.simulate, model, simulations)
    except BadOutput as error:
        raise InputError(f"{file}: model: {error}") from None
    except (Raised, Crashed) as error:
        raise TrialFailed(str(error).splitlines()[0]) from None
    finally:
        process.kill()


def patience(plan: Plan) -> float | None:
    """How long a simulation that cannot be done without may take, start-up included."""
    limit = plan.file.content.time_limit
    return limit and limit + 60.0


def check_program(plan: Plan) -> None:
    if plan.model.command:
        program = plan.model.command[0]
        if "{" not in program and not shutil.which(str(plan.file.folder / program) if "/" in program else program):
            raise InputError(f"{plan.file.path}: model.command: cannot find the program {program!r}, or may not run it")


def fit_to_model(plan: Plan, observed: dict[str, Floats]) -> tuple[tuple[str, ...], Floats]:
    """The model's outputs, and the observed series lined up with them."""
    outputs: tuple[str, ...] = (UNNAMED,)
    lengths = [length for length in plan.lengths if length is not None]
    if None in plan.lengths:
        centre = plan.model.arguments(plan.box, [float(side.from_unit(np.array(0.5))) for side in plan.box.values()])
        simulation = plan.runs[0].setting.model_options, centre, 1
        try:
            (series,) = simulate(
                plan.model,
                plan.file.path,
                [simulation],
                min(SHAPE_SECONDS, 2 + (plan.file.content.time_limit or math.inf)),
            )
        except TrialFailed as failure:
            say(f"Could not check the target against a trial simulation: {failure}")
            series = observed
        outputs, lengths = tuple(series), [len(next(iter(series.values())))]
    targets = [align(plan.file, observed, outputs, length) for length in lengths]
    return outputs, targets[0]


def synthetic_target(plan: Plan) -> tuple[tuple[str, ...], Floats]:
    place, table = f"{plan.file.path}: target", plan.file.content.target
    assert table.parameters is not None and table.seed is not None
    for name in table.parameters.keys() - {*plan.box, *plan.model.fixed}:
        raise InputError(f"{place}.parameters: {unknown('parameter', name, plan.box)}")
    for name in plan.box.keys() - table.parameters.keys():
        raise InputError(f"{place}.parameters: {name} is missing")
    parameters = {**plan.model.fixed, **table.parameters}
    for name, value in table.parameters.items():
        if plan.box[name].integer if name in plan.box else isinstance(plan.model.fixed[name], int) and not value % 1:
            if value % 1:
                raise InputError(f"{place}.parameters.{name}: should be a whole number (got {value})")
            parameters[name] = int(value)
    try:
        with contextlib.closing(
            simulate(plan.model, plan.file.path, [(plan.model_options, parameters, table.seed)], patience(plan))
        ) as results:
            series = next(results)
        length = len(next(iter(series.values())))
        as_trajectory(series, list(series), length)
    except (TrialFailed, ArithmeticError) as failure:
        raise InputError(f"{place}: the model cannot simulate it: {failure}") from None
    for other in plan.lengths - {None, length}:
        raise InputError(f"{place}: wrong length: it has {length} values, and a model in the grid gives {other}")
    wanted = list(table.column_of_output) or list(series)
    for name in set(wanted) - set(series):
        raise InputError(f"{place}: {unknown('model output', name, series)}")
    return tuple(series), align(plan.file, {name: series[name] for name in wanted}, list(series), length)
