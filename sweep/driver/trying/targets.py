"""The target of a new store, for which the model may have to be tried."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ...base.terminal import say
from ...contracts import Range
from ...data.alignment.align import align, assumed_shape, refuse_cut_short, synthetic, unobserved
from ...data.alignment.clock import Shape
from ...data.observed.series import Series
from ...data.target import Target
from ...errors import InputError, unknown
from ...plan.planner import Plan
from ...runner.trial import Simulation, allowed_among
from ...simulators.output import EVENTS_HINT, UNNAMED, Output, as_trajectory
from ...sweepfile.schema import SweepFile
from . import event_axis
from .model_shape import shape_of, times_vary, with_real_outputs
from .trials import forget_trials, trials_of
from .trials import seed_repeats as seed_repeats

Tell = Callable[[str], None]


def _tried_outputs(plan: Plan, observed: Mapping[str, Series]) -> Iterator[Output]:
    """Yield the first trial that works and then, if asked, longer ones, since a model may stop when its epidemic does.

    If none works, there is nothing to yield, and the model may still work on the workers' machines.
    """
    trials, failures, longest = trials_of(plan), [], 0
    with contextlib.closing(trials.results()) as results:
        for tried in results:
            if tried.output is None:
                failures.append(tried)
            elif len(tried.output) > longest:
                longest = len(tried.output)
                yield with_real_outputs(tried.output, trials, observed)
    if not longest:
        message = failures[0].with_printing(failures[0].summary)
        if not observed or all(tried.is_malformed for tried in failures):
            raise InputError(f"{plan.file.path}: model: {message}")
        trials.say_once(f"Could not check the target against a trial simulation: {message}")


def _refuse_random_times(plan: Plan, output: Output, target: Target | None = None) -> None:
    """Refuse a model whose times differ between simulations, unless each has the times that were observed."""
    trials = trials_of(plan)
    if times_vary(output, trials) and trials.elsewhere and output.times is not None:
        cause = (
            f"its {str(output.clock).strip('<>')!r} is taken for time, and differs from one simulation to the next. "
            f"{EVENTS_HINT}. If it is an output, give it another name"
        )
        if target is None or not target.observed.any():
            lacks_some = True
        else:
            lacks_some = np.isnan(as_trajectory(trials.elsewhere, target)[target.observed]).any()
        if lacks_some and (output.times % 1).any():
            raise plan.file.error("model", cause)
        if lacks_some:  # Whole times may coincide often enough for the sweep to be of use.
            trials.say_once(f"{plan.file.path}: model: {cause}.")


def _fit_events(plan: Plan, observed: Mapping[str, Series]) -> tuple[Target, list[str]]:
    file, trials = plan.file, trials_of(plan)
    output = next(_tried_outputs(plan, observed), None) or Output(dict.fromkeys(observed, np.zeros(1)))
    shape = event_axis.shape_for_data(file, observed, output, event_axis.first_time(output, trials))
    target, notes = align(file, observed, shape)
    notes = [note for note in notes if not note.startswith("The observations end")]  # The axis is ours to choose.
    if isinstance(step := file.content.target.step, float) and step != 1:
        notes.append(f"One unit of the model's time is taken to last {step:g} of the data's, as the key step says.")
    return target, notes


def _fit_steps(plan: Plan, observed: Mapping[str, Series]) -> tuple[Target, list[str]]:
    misfit = None
    for output in _tried_outputs(plan, observed):
        try:
            target, notes = align(plan.file, observed, shape_of(output))
        except InputError as error:
            _refuse_random_times(plan, output)
            misfit = error
        else:
            _refuse_random_times(plan, output, target)
            return target, notes
    if misfit:
        lengths = {len(tried.output) for tried in trials_of(plan).results() if tried.output}
        raise InputError(f"{misfit}. {EVENTS_HINT}") if len(lengths) > 1 else misfit
    return align(plan.file, observed, assumed_shape(plan.file, observed))


def fit_to_model(plan: Plan, observed: Mapping[str, Series], tell: Tell = say) -> Target:
    """Line the observed series up with the model's outputs, and `tell` what was assumed."""
    lengths = {None} if plan.model.events else plan.lengths
    for length in sorted(filter(None, lengths)):
        target, notes = align(plan.file, observed, Shape((UNNAMED,), np.arange(length, dtype=float)))
        refuse_cut_short(plan.file, observed, length)
    if None in lengths:
        with _forgetting_trials_on_error(plan):
            target, notes = (_fit_events if plan.model.events else _fit_steps)(plan, observed)
    say_notes(plan.file, notes, tell)
    return target


def say_notes(file: SweepFile, notes: list[str], tell: Tell = say) -> None:
    """Say what was assumed of the data. The problems of a backtest, or of `truths`, would all say the same."""
    for note in notes if file.truth in (None, 1) and not file.origin else ():
        tell(note)


def without_target(plan: Plan) -> Target:
    """Make the empty target of a sweep that has objectives, or only a design."""
    with _forgetting_trials_on_error(plan):
        output = next(_tried_outputs(plan, {}))
        _refuse_random_times(plan, output)
    if output.events:
        say("With no target to give the times, only the last values of the model's events are stored.")
    return unobserved(plan.file, event_axis.final_shape(output) if output.events else shape_of(output))


def synthetic_target(plan: Plan) -> Target:
    """Make a target of the model's own simulation with the parameters and the seed that the file gives."""
    file, seed, fixed = plan.file, plan.file.content.target.seed, plan.model.fixed
    assert seed is not None
    numbers = given_truth(plan)
    changed = {k: int(x) if isinstance(fixed[k], int) and not x % 1 else x for k, x in numbers.items() if k in fixed}
    parameters = plan.model.arguments(plan.box, [numbers[name] for name in plan.box]) | changed
    if not allowed_among(plan, [parameters], 1):
        raise file.error("target.parameters", f"are not allowed by {plan.model.allowed}")
    return target_from(plan, parameters, seed)


def target_from(plan: Plan, parameters: dict[str, Any], seed: int) -> Target:
    """Make a target of one of the model's simulations."""
    file = plan.file
    with _forgetting_trials_on_error(plan):
        trials = trials_of(plan)
        tried = trials.exactly(Simulation(plan.model_options, parameters, seed))
        if tried.output is None:
            raise file.error("target", f"the model cannot simulate it: {tried.with_printing(tried.summary)}")
        output = with_real_outputs(tried.output, trials, file.content.target.column_of_output)
        _refuse_random_times(plan, output)
    if output.events:
        shape = event_axis.shape_spanning(output, event_axis.first_time(output, trials))
        return synthetic(file, shape, as_trajectory(output, unobserved(file, shape)))
    for other in plan.lengths - {None, len(output)}:
        raise file.error("target", f"wrong length: it has {len(output)} values, and a model in the grid gives {other}")
    return synthetic(file, shape_of(output), output.values)


def given_truth(plan: Plan) -> dict[str, float]:
    """Give the parameters of a synthetic target, as they are stored. An array may be given as a list."""
    file, fixed = plan.file, plan.model.fixed
    given: dict[str, Any] = {}
    for name, value in (file.content.target.parameters or {}).items():
        size = plan.model.arrays.get(name)
        if size and (not isinstance(value, list) or len(value) != size):
            raise file.error(f"target.parameters.{name}", f"should be a list of {size} values")
        given |= {f"{name}[{i}]": one for i, one in enumerate(value)} if size else {name: value}
    for name in given.keys() - {*plan.box, *fixed}:
        raise file.error("target.parameters", unknown("parameter", name, plan.box))
    for name in plan.box.keys() - given.keys():
        raise file.error("target.parameters", f"{name} is missing")
    numbers = {}
    for name, value in given.items():
        with file.at(f"target.parameters.{name}"):
            numbers[name] = _stored_number(plan.box.get(name, Range(0, 1)), value)
    return numbers


def _stored_number(side: Range, value: Any) -> float:
    if side.choices is not None:
        if value not in side.choices:
            raise ValueError(unknown("choice", str(value), map(str, side.choices)))
        return side.choices.index(value)
    if isinstance(value, bool) or not isinstance(value, int | float) or not np.isfinite(value):
        raise ValueError(f"should be a number (got {value!r})")
    if side.integer and value % 1:
        raise ValueError(f"should be a whole number (got {value})")
    return float(value)


@contextlib.contextmanager
def _forgetting_trials_on_error(plan: Plan) -> Iterator[None]:
    """An error's traceback may keep the plan alive in a notebook, and with it trials that are about to be outdated."""
    try:
        yield
    except InputError:
        forget_trials(plan)
        raise
