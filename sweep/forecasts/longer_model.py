"""A store's model, run past the end of the data, with checks that it still gives the stored past."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from .. import plugins
from ..contracts import Floats, Model
from ..errors import InputError, SweepError, plural, unknown
from ..inference.questions import TooShort, not_at_hand
from ..inference.study import IN_PLACE_SECONDS, Study
from ..plan.options import option_names
from ..plan.runs import padded
from ..runner import trial
from ..runner.trial import Simulation
from ..simulators import sources
from ..simulators.functions import Signature
from ..simulators.user_models import ModelSpec
from ..store.replay_cases import TOLERANCE, Case
from ..sweepfile.decoding import explain
from .horizon import Horizon
from .model_length import longer_value
from .what_if import WhatIf

# So many stored simulations are replayed before any others are made: more of a quick model than of a slow one.
QUICK_CHECKS, SLOW_CHECKS, SLOW_SECONDS = 8, 2, 1.0
# An adaptive solver shortens its last step to end on time, so a longer run differs a little before the old end.
SOLVER_TOLERANCE = 0.02


class LongerModel:
    """Runs a store's model to the end of a horizon. No code is loaded until a simulation is needed.

    Its results are arrays (future, n, time, output) on the horizon's axis, with NaN where a simulation failed or
    ended early. The first future is the model's own, and with a what-if the changed one follows.

    Parameters
    ----------
    study, horizon
        The problem, and how far to run.
    cases
        Stored simulations, the closest first. The first few test that the past replays.
    changes
        The what-if, as the user gave it.
    is_edited
        Whether the model's files differ from those that the store was made with.
    """

    def __init__(
        self, study: Study, horizon: Horizon, cases: Sequence[Case], changes: Mapping[str, Any], is_edited: bool
    ) -> None:
        self.study, self.horizon, self.cases, self.changes, self.is_edited = study, horizon, cases, changes, is_edited
        grounds = study.grounds
        self._manifest, self._store, self._has_file = grounds.manifest, grounds.store, grounds.has_file
        is_quick = grounds.seconds_each is not None and grounds.seconds_each < SLOW_SECONDS
        self.checked_cases = cases[: QUICK_CHECKS if is_quick else SLOW_CHECKS]
        self._length_option = grounds.tables.forecast.length if grounds.has_file else None
        self.failure: str | None = None  # Why the first simulation to fail did so.
        self.length_moves_the_past = False  # Whether a replay has differed, by no more than a solver's error.

    @property
    def is_at_hand(self) -> bool:
        """Whether the model may be run."""
        return self.study.grounds.model is not None

    @cached_property
    def _found(self) -> tuple[ModelSpec, Path, type[Model]]:
        spec, folder, case = self.study.grounds.model, self.study.folder, self.cases[0]
        if spec is None:
            raise not_at_hand(self._manifest, self._store)
        if spec.command:  # A what-if may name a file that the program must find.
            if not trial.has_program(spec, folder):
                raise InputError(f"{self.study.grounds.place} {trial.no_program(spec)}")
            named = sources.named_in_command([one for one in self.changes.values() if isinstance(one, str)], folder)
            spec = replace(spec, files=(*{*spec.files, *(os.path.relpath(path, folder) for path in named)},))
        return spec, folder, spec.load(folder, list(case.parameters), case.run.setting.model_options)

    @property
    def _runs_itself_on(self) -> bool:
        """Whether the model has a method `forecast`, which takes a length and changes parameters on the way."""
        return self._found[2].forecast is not Model.forecast and not self.horizon.events

    @property
    def has_length_option(self) -> bool:
        """Whether the sweep file names the option that sets the model's length."""
        return self._length_option is not None

    @property
    def can_run_further(self) -> bool:
        """Whether new simulations may go further than the stored ones."""
        return self.is_at_hand and bool(self._length_option or self.horizon.events or self._runs_itself_on)

    def _present(self, case: Case) -> tuple[dict[str, Any], dict[str, Any]]:
        """Give all the options and all the parameters that a stored simulation had, with those left at a default."""
        kind, setting = self._found[2], case.run.setting
        defaults = {field.alias or name: field.default for name, field in kind.Options.model_fields.items()}
        stored = {name: setting.values[name] for name in option_names(kind.Options) if name in setting.values}
        return defaults | stored, {**kind.defaults, **case.parameters}

    @cached_property
    def what_if(self) -> WhatIf:
        """The changes, checked against the model."""
        if not self.changes:
            return WhatIf({}, {})
        if self._length_option in self.changes:
            raise InputError(f"changes: {self._length_option} is the model's length, which the forecast sets itself")
        what_if = WhatIf.read(self.changes, *self._present(self.cases[0]))
        options = {**self.cases[0].run.setting.model_options, **what_if.options}
        try:
            self._found[2].Options.model_validate(options, strict=False)
        except ValidationError as error:
            raise InputError(f"changes: {explain(error, self._found[2].Options, options)}") from None
        return what_if

    def may_use_stored(self) -> bool:
        """Tell whether stored futures are those that are asked for. An edited model is tested to find out."""
        if self.changes or not (self.is_edited and self.is_at_hand):
            return not self.changes
        stored = padded(np.array([case.trajectory for case in self.checked_cases]), self.horizon.end)
        return not self._differences(stored, self._checked[0], self.horizon.end).any()

    def replay(self) -> Floats:
        """Run all the stored cases on, and refuse if any of them fails."""
        futures = self._after_checks("matches", self.cases[len(self.checked_cases) :])
        if self.failure:
            raise InputError(f"{self._store}: the model cannot run on: {self.failure}")
        self._check_replay(self.cases, futures[0])
        return futures

    def simulate(self, parameters: Floats, seeds: Sequence[int]) -> Floats:
        """Run the model at new points (n, dimensions) of the box, once it has replayed the first stored cases."""
        spec, case, box = self._found[0], self.cases[0], self._manifest.ranges
        pairs = zip(parameters, seeds, strict=True)
        cases = [replace(case, parameters=spec.arguments(box, row), seed=seed) for row, seed in pairs]
        return self._after_checks("new", cases)[:, len(self.checked_cases) :]

    def _after_checks(self, label: str, more: Sequence[Case]) -> Floats:
        """Give the futures of the checked cases and then of `more`, which are made only if the checks pass."""
        checked = self._checked
        is_slow = (self.study.seconds_each or 0.0) * len(more) > IN_PLACE_SECONDS
        if is_slow and not self.horizon.events and not self.horizon.covered_by(checked[0]).any():
            raise self.too_short(checked[0])
        return np.concatenate([checked, self._run(label, more)], axis=1) if more else checked

    def too_short(self, trajectories: Floats) -> TooShort:
        """Make the refusal for simulations (n, time, output) that end before the forecast does."""
        horizon, option = self.horizon, self._length_option
        reached = int(np.median(horizon.reached(trajectories)))
        ends = f"{plural(reached, 'step')} after the last observation" if reached else "with the data"
        if option and not self._runs_itself_on:
            ends += f", even with {self._longer(self.cases[0])}" if self._longer(self.cases[0]) else ""
            remedy = f"check that {option!r}, which forecast.length names, is the option that sets the model's length"
        elif not self._has_file and self.study.grounds.tables.forecast.length:
            remedy = "name the sweep file with --file, so that the model can be run for longer"
        else:
            length, values = horizon.now + reached, {**self.cases[0].run.setting.values, **self._manifest.fixed}
            likely = (name for name, x in values.items() if type(x) in (int, float) and abs(x - length) <= 1)
            key = f'[forecast] length = "{next(likely, "days")}"'
            with_file = "" if self._has_file else ", and name that file with --file"
            remedy = f"name the option that sets its length in the sweep file, as in {key}{with_file}"
        fewer = f"ask for {plural(reached, 'step')} at most; or " if reached else ""
        error = TooShort(
            f"{self._store}: its model cannot be run on to {horizon.moment(horizon.end - 1)}: its simulations end "
            f"{ends}. To forecast, {fewer}{remedy}."
        )
        error.reached = reached
        return error

    @cached_property
    def _checked(self) -> Floats:
        futures = self._run("checked", self.checked_cases)
        self._check_replay(self.checked_cases, futures[0])
        return futures

    def _check_replay(self, cases: Sequence[Case], trajectories: Floats) -> None:
        """Refuse unless the first of these trajectories (n, time, output) start as the stored cases do."""
        worked = np.flatnonzero(_worked(trajectories[: len(cases)]))
        if not len(worked):
            raise InputError(f"{self._store}: the model cannot run on: {self.failure}")
        cases, replayed = [cases[place] for place in worked.tolist()], trajectories[worked]
        stored, start = np.array([case.trajectory for case in cases]), self.horizon.now
        differs = self._differences(stored, replayed, start)
        if differs.any() and self._longer(cases[0]) and not self.is_edited:
            differs = self._differences(stored, replayed, start, SOLVER_TOLERANCE)
            self.length_moves_the_past = True
        if differs.any():
            place, step = np.argwhere(differs)[0]
            raise self._not_as_stored(cases[place], step)

    def _not_as_stored(self, case: Case, step: int) -> SweepError:
        kind: type[SweepError] = InputError
        if self.is_edited:
            cause = "The model's files have changed since the store was made; use `sweep run` to fit it again"
        elif longer := self._longer(case):
            cause = (
                f"It ran with {longer}, and a model's length must not change its earlier steps or random numbers. "
                f"Draw those step by step, or put {longer} in the sweep file and use `sweep run` again"
            )
        else:
            kind, cause = SweepError, "The model has changed, or does not take all its randomness from the seed"
        return kind(
            f"{self._store}: the forecast of {case.parameters} with seed {case.seed} does not start as it is stored: "
            f"it differs at {self.horizon.moment(step)}. {cause}."
        )

    def _differences(self, before: Floats, after: Floats, end: int, tolerance: float = TOLERANCE) -> np.ndarray:
        """Say at which steps (n, end) trajectories no longer have the values that they had, to a relative tolerance."""
        compared = self.horizon.series | self.horizon.axis.observed[:end]
        before, after = before[:, :end], after[:, :end]
        differs = np.isfinite(before) & ~np.isclose(after, before, rtol=tolerance, atol=0)
        return np.asarray((differs & compared).any(axis=2))

    def _run(self, label: str, cases: Sequence[Case]) -> Floats:
        """Give the futures of these parameters and seeds, and refuse a what-if that changes their past."""
        spec, horizon, what_if = self._found[0], self.horizon, self.what_if
        self._check_constraint(cases)
        futures = [WhatIf({}, {}), what_if] if what_if else [what_if]
        simulations = [self._simulation(case, future) for future in futures for case in cases]
        made = self.study.simulate(label, spec, simulations, horizon.axis)
        values = made.trajectories.reshape(len(futures), len(cases), *horizon.axis.values.shape)
        self.failure = self.failure or next(filter(None, made.failures), None)
        if not (worked := _worked(values[-1])).any():
            raise InputError(f"{self._store}: the model cannot run on: {self.failure}")
        self._check_the_past(values[0, worked], values[-1, worked])
        return values

    def _check_the_past(self, unchanged: Floats, changed: Floats) -> None:
        """Refuse a what-if whose simulations (n, time, output) differ from the model's own before the data end."""
        horizon = self.horizon
        steps = np.flatnonzero(self._differences(unchanged, changed, horizon.now).any(axis=0))
        if not len(steps):
            return
        remedy = "give the model an option that takes effect only from a later step, and set that"
        if not self._differences(unchanged, changed, horizon.now, SOLVER_TOLERANCE).any():
            remedy += ". The difference is small: if it comes from an adaptive solver, give that a fixed step"
        raise InputError(
            f"changes: with {self.what_if} the model differs at {horizon.moment(steps[0])}, and the data go on to "
            f"{horizon.moment(horizon.now - 1)}. A what-if must leave the past unchanged: {remedy}."
        )

    def _check_constraint(self, cases: Sequence[Case]) -> None:
        (spec, folder, _), what_if = self._found, self.what_if
        if not (what_if and spec.allowed):
            return
        named = Signature(plugins.load_object(spec.allowed, folder, spec.allowed_pickled)).defaults
        options = {**spec.allowed_options, **{k: v for k, v in what_if.options.items() if k in named}}
        allows = replace(spec, allowed_options=options).constraint(folder)
        for point in (what_if.applied_to(case.parameters) for case in cases):
            if allows and not allows(point):
                raise InputError(f"changes: with {what_if}, the constraint {spec.allowed} forbids {point}")

    def _simulation(self, case: Case, what_if: WhatIf) -> Simulation:
        options = case.run.setting.model_options
        if self._runs_itself_on:
            onwards = len(self.horizon.axis.values), self.horizon.now, what_if.parameters
            return Simulation({**options, **what_if.options}, case.parameters, case.seed, onwards)
        longer = self._longer(case)
        parameters = what_if.applied_to(longer.applied_to(case.parameters))
        return Simulation({**options, **longer.options, **what_if.options}, parameters, case.seed)

    def _longer(self, case: Case) -> WhatIf:
        """Give the change to the option that [forecast] names, if the model needs one to reach the end."""
        name = self._length_option
        if not name or self._runs_itself_on:
            return WhatIf({}, {})
        options = self._present(case)[0]
        values = {**options, **self._manifest.fixed}
        try:
            if name not in values:
                raise ValueError(unknown("option or fixed parameter", name, values))
            value = longer_value(name, values[name], self.horizon, len(self._manifest.target.values))
        except ValueError as error:
            raise InputError(f"{self.study.grounds.place} forecast.length: {error}") from None
        change = {name: value} if value != values[name] else {}
        return WhatIf(change, {}) if name in options else WhatIf({}, change)


def _worked(trajectories: Floats) -> np.ndarray:
    return np.asarray(np.isfinite(trajectories).any(axis=(1, 2)))
