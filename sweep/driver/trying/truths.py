"""A problem's target, with its true parameters if it is simulated. `truths` draws those from the priors."""

from dataclasses import replace

import numpy as np

from ...base.noise import read_noise
from ...base.streams import stream
from ...base.terminal import say
from ...contracts import MAX_SEED, Floats
from ...data.observed.observations import read_observed
from ...data.target import Target
from ...errors import InputError
from ...inference.acceptance import accepted_by
from ...plan.planner import Plan
from ...runner.simulation import parameters_at
from ...runner.trial import Simulation, allowed_among
from ...simulators.output import OutputError, as_trajectory
from . import targets
from .trials import trials_of

MOST_DRAWS, MOST_SIMULATIONS = 100_000, 200
Truth = dict[str, float]


def new_target(plan: Plan, tell: targets.Tell = say) -> Target:
    """The target that a sweep file asks for, on the time axis that its model is found to have."""
    return target_and_truth(plan, tell)[0]


def target_and_truth(plan: Plan, tell: targets.Tell = say) -> tuple[Target, Truth | None]:
    table = plan.file.content.target
    if table.is_empty:
        return targets.without_target(plan), None
    if table.parameters is not None:
        return targets.synthetic_target(plan), targets.given_truth(plan)
    if not plan.file.truth:
        return targets.fit_to_model(plan, read_observed(plan.file), tell), None
    return _drawn(plan, targets.fit_to_model(plan, read_observed(plan.file), tell) if table.is_observed else None)


def _drawn(plan: Plan, pattern: Target | None) -> tuple[Target, Truth]:
    """Simulate a target at a draw of the priors. It is observed where `pattern` is, or else at every step.

    A posterior takes it that the data came from a simulation that worked and was accepted, so other draws are redrawn.
    """
    file, rng, failure, tries = plan.file, stream("truth", plan.file.content.seed), "", 0
    for _ in range(MOST_DRAWS):
        numbers = parameters_at(plan.box, rng.random((1, len(plan.box))))[0].tolist()
        parameters, seed = plan.model.arguments(plan.box, numbers), int(rng.integers(1, MAX_SEED))
        if not allowed_among(plan, [parameters], 1):
            continue
        if (tries := tries + 1) > MOST_SIMULATIONS:
            break
        tried = trials_of(plan).exactly(Simulation(plan.model_options, parameters, seed))
        if tried.output is None:
            failure = f": {tried.with_printing(tried.summary)}"
            continue
        target = pattern or targets.target_from(plan, parameters, seed)
        held_out = target.held_out_values(max([len(target.values), *(int(x[0]) + 1 for x in target.held_out or ())]))
        axis = target.with_length(len(held_out)) if len(held_out) > len(target.values) else target
        try:
            seen = axis.as_observed(as_trajectory(tried.output, axis)[None])
        except OutputError as error:
            failure = f": {error}"
            continue
        wanted = np.isfinite(held_out)
        wanted[: len(target.values)] |= target.observed
        place = f"{file.path}: calibrate.accept"
        if np.isfinite(seen[0, wanted]).all() and accepted_by(file.content.calibrate.accept, seen, axis, place)[0]:
            return _observed(plan, target, seen[0], rng), dict(zip(plan.box, numbers, strict=True))
    raise file.error("target.truths", f"no draw of the priors gave a simulation that works and is accepted{failure}")


def _observed(plan: Plan, target: Target, seen: Floats, rng: np.random.Generator) -> Target:
    """Give the target with a simulation's values (time, output) in place of its own, and observation noise on them."""
    file, noisy = plan.file, np.nan_to_num(seen)
    with file.at("calibrate"):
        noises = read_noise(file.content.calibrate, target.outputs, target.values)
        if target.rows:
            noises = target.readings.noises(file.content.calibrate, target.outputs)
    for column, noise in enumerate(noises):
        if noise.estimated and target.observed[:, column].any():
            raise InputError(f"{file.path}: calibrate.noise_size: is required with truths, to simulate the noise")
        noisy[:, column] = noise.add(noisy[None, :, column], rng)[0]
    held_out = [[step, output, float(noisy[int(step), int(output)])] for step, output, _ in target.held_out or ()]
    if target.rows:
        readings = target.readings.with_values(target.readings.draw(seen[None], noises, rng)[0])
        return replace(target.with_readings(readings), held_out=held_out or None, origins=None)
    values = np.where(target.observed, noisy[: len(target.values)], np.nan)
    return replace(target, values=values, held_out=held_out or None, origins=None)
