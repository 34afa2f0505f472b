"""Simulating a method's proposals, and scoring them."""

import contextlib
import errno
import faulthandler
import signal
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np

from .. import plugins
from ..base.terminal import size
from ..contracts import Floats, Ints, Range
from ..data.target import Target
from ..plan.runs import Evaluations, ProblemSpec, Proposals, Run, padded
from ..simulators.output import EVENTS_HINT, Output, OutputError, are_equal, as_trajectory, read_output, whole_length
from ..simulators.user_models import ModelSpec, make_model

# A slow batch is handed over in pieces this far apart, so that a checkpoint need not wait for its end.
PIECE_SECONDS = 0.2
MAX_ERROR_LENGTH = 2500
GRACE_SECONDS = 3.0  # After a simulation's time limit, for it to unwind.
LATE = "ran past its time limit"
MAX_RUN_BYTES = 10**9  # A run is held in memory whole, by the driver and by its worker.


def parameters_at(box: Mapping[str, Range], points: Floats) -> Floats:
    """Points (n, parameters) of the unit cube in the model's own units."""
    return np.column_stack([side.from_unit(unit) for side, unit in zip(box.values(), points.T, strict=True)])


def whole_trajectory(output: Output, target: Target, most_steps: float = np.inf) -> Floats:
    """An output (time, output) on the target's time axis, which is lengthened if the output goes on past its end."""
    trajectory, steps = as_trajectory(output, target), whole_length(output, target)
    if steps == len(trajectory):
        return trajectory
    lengths = f"the model gave {steps:,} steps, and {len(trajectory):,} in its trial"
    if target.objectives or set(target.scalars or ()) - set(output.scalars):
        raise OutputError(f"{lengths}; a series' last value is used, so return that number, or series of one length")
    if steps > most_steps:
        raise OutputError(f"{lengths}; a run of such trajectories is above the limit of {size(MAX_RUN_BYTES)}")
    tail = as_trajectory(output, target.with_length(steps))[len(trajectory) :]
    return np.concatenate([trajectory, np.where(np.isin(target.outputs, output.scalars), np.nan, tail)])


def scorer(target: Target, folder: Path) -> Callable[[Floats], Floats]:
    function = plugins.load_object(target.discrepancy, folder, target.pickled) if target.is_own else None
    return lambda seen: target.score(seen, function)


class _Late(BaseException):
    """Not an Exception, which the model might catch."""


def within_time_limit(spec: ModelSpec, count: int = 1) -> contextlib.AbstractContextManager[None]:
    """For a Python model. A command keeps its own time."""
    return (
        contextlib.nullcontext() if spec.time_limit is None or spec.command else _alarm_after(count * spec.time_limit)
    )


@contextlib.contextmanager
def _alarm_after(seconds: float) -> Iterator[None]:
    """Raise TimeoutError after so long. Compiled code never sees that, so a little later the process is ended."""

    def interrupt(*_: object) -> None:
        raise _Late

    before = signal.signal(signal.SIGALRM, interrupt)
    try:
        try:
            faulthandler.dump_traceback_later(seconds + GRACE_SECONDS, exit=True, file=2)
            signal.setitimer(signal.ITIMER_REAL, seconds, 1.0)
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            faulthandler.cancel_dump_traceback_later()
            signal.signal(signal.SIGALRM, before)
    except _Late:
        raise TimeoutError(_late(seconds)) from None


def _late(seconds: float) -> str:
    return f"the simulation {LATE} of {seconds:g} s"


def why_it_ended(error: Exception, spec: ModelSpec, printed: str) -> str:
    """Say why a runner died in a simulation, given the end of what it printed."""
    if spec.time_limit and "(most recent call first)" in printed and str(error).endswith("status 1"):
        return _late(spec.time_limit)
    return str(error)


def _is_the_machines(error: BaseException) -> bool:
    """Such an error says nothing of the parameters, so it must not be stored as their result."""
    full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.ENOMEM, errno.EAGAIN)
    return full or isinstance(error, MemoryError | ChildProcessError | ImportError)


def _summary(error: BaseException) -> str:
    deepest, place = error.__traceback__, ""
    while deepest:
        file = Path(deepest.tb_frame.f_code.co_filename)
        if not file.is_relative_to(Path(__file__).parents[1]) and not {"site-packages", "contextlib.py"} & {
            *file.parts
        }:
            place = f" ({file.name}, line {deepest.tb_lineno})"
        deepest = deepest.tb_next
    notes = "".join(f"; {note}" for note in getattr(error, "__notes__", ()))
    return f"{type(error).__name__}: {error}{notes}"[:MAX_ERROR_LENGTH] + place


class Simulator:
    def __init__(self, problem: ProblemSpec, run: Run, folder: Path) -> None:
        self.problem, self.score = problem, scorer(problem.target, folder)
        self.model = make_model(problem.model, folder, list(problem.box), run.setting.model_options)
        self._most_steps = MAX_RUN_BYTES / (8 * max(1, run.budget) * len(problem.target.outputs))
        self.count, self.seconds = 0, 0.0  # Of the simulations so far.
        self._is_checked = False
        # An output of this shape and type needs no reading, which would take as long as a quick model does.
        steps, outputs = problem.target.values.shape
        self._plain = ((steps,), np.dtype(float)) if outputs == 1 else None

    def evaluate(self, proposals: Proposals) -> Iterator[Evaluations]:
        """In order, a piece at a time. A simulation that fails has an infinite discrepancy."""
        problem, points, seeds = self.problem, proposals.points, proposals.seeds
        target, parameters = problem.target, parameters_at(problem.box, points)
        trajectories = np.full((len(seeds), *target.values.shape), np.nan)
        errors = np.full(len(seeds), "", dtype=object)

        def piece(start: int, end: int, began: float) -> Evaluations:
            part, count = slice(start, end), end - start
            seen = target.as_observed(trajectories[part, : len(target.values)])
            discrepancy = self.score(seen)
            for i in np.flatnonzero(~np.isfinite(discrepancy)):
                errors[start + i] = errors[start + i] or why_no_score(seen[i], target, not problem.model.events)
                discrepancy[i] = np.inf
            seconds = time.monotonic() - began
            self.count, self.seconds = self.count + count, self.seconds + seconds
            values = points[part], parameters[part], seeds[part], trajectories[part], discrepancy
            each = np.full(count, proposals.seconds_each + seconds / count)
            return Evaluations(np.full(count, proposals.iteration), *values, each, errors[part])

        start, began = 0, time.monotonic()
        outputs = self._together(parameters, seeds) if problem.model.batched and len(seeds) > 1 else None
        for i, (values, seed) in enumerate(zip(parameters.tolist(), seeds.tolist(), strict=True)):
            named = problem.model.arguments(problem.box, values)
            try:
                with within_time_limit(problem.model):
                    output = outputs[i] if outputs else self._simulate(named, seed)
                if type(output) is np.ndarray and (output.shape, output.dtype) == self._plain:
                    trajectories[i, : len(output), 0] = output
                else:
                    trajectory = whole_trajectory(read_output(output), target, self._most_steps)
                    trajectories = padded(trajectories, len(trajectory))
                    trajectories[i, : len(trajectory)] = trajectory
            except (Exception, SystemExit) as error:
                if _is_the_machines(error):
                    error.add_note(f"while simulating {named} with seed {seed}")
                    if i > start:
                        yield piece(start, i, began)
                    raise
                errors[i] = _summary(error)
            if i + 1 == len(seeds) or (not outputs and time.monotonic() > began + PIECE_SECONDS):
                yield piece(start, i + 1, began)
                start, began = i + 1, time.monotonic()

    def _simulate(self, parameters: Mapping[str, Any], seed: int) -> Any:
        return self.model.simulate(parameters, seed)

    def _together(self, parameters: Floats, seeds: Ints) -> list[Any] | None:
        """Make a batch in one call. If that fails, give None: made one by one, only the culprit will fail."""
        problem, model = self.problem, cast(Any, self.model)
        named = [problem.model.arguments(problem.box, values) for values in parameters.tolist()]
        try:
            with within_time_limit(problem.model, len(seeds) + 1):
                outputs: list[Any] = model.simulate_together(named, seeds.tolist())
                if self._is_checked:
                    return outputs
                alone, together = (read_output(one) for one in (model.simulate(named[-1], int(seeds[-1])), outputs[-1]))
        except (Exception, SystemExit):
            return None
        if not are_equal(alone, together):
            raise ValueError(
                "the batched function gives another output for a simulation in a batch than for the same one alone, "
                "so its matches could not be replayed; draw each simulation's numbers from its own seed"
            )
        self._is_checked = True
        return outputs


def why_no_score(seen: Floats, target: Target, hints_at_events: bool = False) -> str:
    for step, _ in np.argwhere(~np.isfinite(seen) & target.observed)[:1]:
        has_stopped = step > 0 and np.isnan(seen[step:]).all()
        hint = f". {EVENTS_HINT}" if has_stopped and hints_at_events else ""
        return f"the model's value is missing or not finite at time {target.time_axis[step]}{hint}"
    return "the discrepancy is not finite" if target.observed.any() else "the model's values are not finite"
