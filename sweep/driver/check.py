"""`sweep check`: trying a model, and its target, before a cluster is paid for."""

import contextlib
import math
import statistics
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from .. import plugins
from ..base.noise import OVERDISPERSED
from ..base.streams import stream
from ..base.terminal import clock, printable
from ..compare import scoring
from ..contracts import MAX_SEED, Floats
from ..data.target import Target
from ..data.target.description import what_was_read
from ..errors import InputError, plural
from ..hubs.model_output import read_teams
from ..plan.planner import Plan
from ..runner import trial
from ..runner.simulation import scorer, why_no_score
from ..runner.trial import Simulation, Tried
from ..simulators.output import EVENTS_HINT, OutputError, as_trajectory
from .placing.hindsight import say_notes_of_latest
from .trying.model_shape import shape_of
from .trying.trials import model_key
from .trying.truths import new_target

POINTS, FEWEST_POINTS, SECONDS = 20, 2, 20.0
DRAWN_POINTS = 200  # For a figure of what the priors predict.


class Finding(NamedTuple):
    """One thing that a check found. `problem` names the problem, where several were checked."""

    verdict: Literal["ok", "warn", "FAIL"]
    topic: str
    text: str
    problem: str | None = None


@dataclass(repr=False)
class Checks:
    """What `sweep.check` found. It is true unless a finding's verdict is "FAIL", and it prints as a table."""

    findings: list[Finding] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return all(finding.verdict != "FAIL" for finding in self.findings)

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        lines, shown = [], None
        for verdict, topic, text, problem in self.findings:
            if problem != shown:
                lines.append(f"\nProblem {(shown := problem)}")
            lines.append(f"{verdict:5} {topic:12} " + text.replace("\n", "\n" + " " * 19))
        return printable("\n".join(lines).strip())


@dataclass(frozen=True)
class TrialFit:
    """A problem's target, and the trial simulations (n, time, output) that worked, as the target sees them.

    `predicted` holds the same simulations with the observation noise of [calibrate].
    """

    problem: str | None
    target: Target
    seen: Floats
    predicted: Floats


class _Worked(NamedTuple):
    simulation: Simulation
    trajectory: Floats
    discrepancy: float


class Checker:
    """Checks the problems of a sweep one after another. Problems that share a model share its simulations.

    With `predicts`, it makes enough simulations to show what the priors predict.
    """

    def __init__(self, predicts: bool = False) -> None:
        self.checks, self._points = Checks(), DRAWN_POINTS if predicts else POINTS
        self.fits: list[TrialFit] = []
        self._results: dict[str, list[Tried]] = {}
        self._problem: str | None = None

    def _add(self, verdict: Literal["ok", "warn", "FAIL"], topic: str, text: str) -> None:
        self.checks.findings.append(Finding(verdict, topic, text, self._problem))

    def _simulate(self, plan: Plan, simulations: list[Simulation], seconds: float = math.inf) -> list[Tried]:
        """Make the simulations in a new process, or as many of them as fit in `seconds`."""
        if (key := repr([model_key(plan), simulations])) not in self._results:
            deadline, done = time.monotonic() + seconds, []
            results = trial.simulate(plan.model, plan.file.folder, simulations, trial.patience(plan))
            with contextlib.closing(results):
                for tried in results:
                    done.append(tried)
                    if len(done) >= FEWEST_POINTS and time.monotonic() > deadline:
                        break
            self._results[key] = done
        return self._results[key]

    def check_all(self, plans: Sequence[Plan]) -> None:
        """Check a sweep's problems. Of a backtest, each place's latest forecast is checked, and the others' data."""
        for note in plans[0].file.notes:
            self._add("warn", "places", note)
        if plans[0].file.origin:
            read_teams([plan.file for plan in plans])
            plans = self._latest_of_each_place(plans)
        for plan in plans:
            with plan.file.naming_problem():
                self.check(plan, plan.file.problem if len(plans) > 1 else None)

    def _latest_of_each_place(self, plans: Sequence[Plan]) -> list[Plan]:
        latest, faults = {}, defaultdict(list)
        for plan in plans:
            try:
                new_target(plan)
                latest[plan.file.series] = plan
            except InputError as error:
                faults[str(error).removeprefix(f"{plan.file.path}: ")].append(plan.file.problem)
        for cause, names in faults.items():
            others = f" and {len(names) - 1:,} more" if names[1:] else ""
            self._add("warn", "backtest", f"There will be no forecast for {names[0]!r}{others}: {cause}")
        return list(latest.values()) or [plans[-1]]

    def check(self, plan: Plan, problem: str | None = None) -> None:
        """Add the findings on one problem, under its name if it has one."""
        self._problem = problem
        trial.check_program(plan)
        notes: list[str] = []
        target = new_target(plan, notes.append)
        say_notes_of_latest(plan, target, notes.append)
        scoring.checked(plan, target)
        for text in what_was_read(plan.file, target):
            self._add("ok", "target", text)
        for note in notes:
            self._add("warn", "target", note)

        options = plan.runs[0].setting.model_options if plan.runs else plan.model_options
        seeds = [1, *stream("check").integers(2, MAX_SEED, self._points - 1).tolist()]
        simulations = [
            Simulation(options, *pair) for pair in zip(trial.spread_of_points(plan, self._points), seeds, strict=False)
        ]
        results = list(zip(simulations, self._simulate(plan, simulations, SECONDS), strict=False))
        worked, failures = _sort_out(plan, target, results)
        trajectories = np.array([one.trajectory for one in worked]).reshape(-1, *target.values.shape)
        seen = target.as_observed(trajectories)
        self.fits.append(TrialFit(problem, target, seen, _with_noise(plan, target, seen)))
        count = plural(len(results), "simulation")
        if failures:
            first, why = failures[0]
            summary = f"{len(failures)} of {count} failed. {_shown(first)}:"
            self._add("warn" if worked else "FAIL", "failures", f"{summary}\n{why.strip()}")
        else:
            where = "where the constraint allows" if plan.model.allowed else "across the box"
            self._add("ok", "failures", f"none of {count} {where}, and no missing value")
        if worked:
            self._describe(plan, target, [tried for _, tried in results], worked)
        if len(worked) > 2 * POINTS and target.observed.any():
            self._check_priors(self.fits[-1])

    def _check_priors(self, fit: TrialFit) -> None:
        own = fit.target.readings
        drawn = fit.predicted[:, own.steps, own.outputs]
        held = own.within(*np.quantile(drawn, [0.05, 0.95], axis=0))
        text = f"their 90% band holds {held.sum():,} of the {plural(len(own), 'observation')}"
        # By chance alone, a few of many observations lie beyond every simulation.
        beyond = ~own.within(drawn.min(axis=0), drawn.max(axis=0))
        if is_doubted := beyond.mean() > 0.1:
            text += f", and {beyond.sum():,} lie beyond all the simulations. Check the priors, the units and the noise"
        self._add("warn" if is_doubted else "ok", "priors", text)

    def _describe(self, plan: Plan, target: Target, results: list[Tried], worked: list[_Worked]) -> None:
        lengths = sorted({len(tried.output) for tried in results if tried.output})
        count, names = f"{lengths[0]} to {lengths[-1]}" if lengths[1:] else lengths[0], ", ".join(target.outputs)
        if plan.model.events:
            axis = target.time_axis
            read = f"read at {plural(len(axis), 'time')} from {axis[0]:g} to {axis[-1]:g}"
            self._add("ok", "shape", f"{count} events of {names}, {read}")
        else:
            self._add("warn" if lengths[1:] else "ok", "shape", f"{count} steps of {names}")
        if target.observed.any():
            scores = [one.discrepancy for one in worked]
            self._add("ok", "discrepancy", f"{target.discrepancy}, from {min(scores):.4g} to {max(scores):.4g}")
        seconds, total = statistics.median_low(one.seconds for one in results), sum(run.budget for run in plan.runs)
        self._add(
            "ok", "time", f"{seconds:.3g} s a call; the sweep's {total:,} take {clock(seconds * total)} of one core"
        )
        self._check_seeds(plan, target, worked[: 3 if seconds < 2 else 1])

    def _check_seeds(self, plan: Plan, target: Target, worked: list[_Worked]) -> None:
        def same(one: _Worked, tried: Tried) -> bool:
            with contextlib.suppress(OutputError):
                return bool(tried.output and np.array_equal(as_trajectory(tried.output, target), one.trajectory, True))
            return False

        # In a new process and another order, and then once more, which shows state that a call leaves behind.
        repeated, has_seed = [*worked[::-1], worked[-1]], not plan.model.deterministic
        reseeded = [one.simulation._replace(seed=one.simulation.seed % 1000 + 1) for one in worked if has_seed]
        results = self._simulate(plan, [one.simulation for one in repeated] + reseeded)
        for one in (one for one, tried in zip(repeated, results, strict=False) if not same(one, tried)):
            remedy = "Take all randomness from the seed." if has_seed else "It is random, so it must take a seed."
            why = f"The CRN methods, aFun and replay depend on this. {remedy}"
            self._add("FAIL", "same seed", f"{_shown(one.simulation)} gave another output the second time.\n{why}")
            return
        self._add("ok", "same seed", "gives the same output, also in a new process and in another order")
        if not has_seed:
            self._add("ok", "other seed", "the model takes none, so no point is simulated twice")
        elif all(map(same, worked, results[len(repeated) :])):
            cause = "the model ignores its seed. If it is deterministic, take the seed out, and no replicates are made"
            self._add("warn", "other seed", f"gives the same output too: {cause}")
        else:
            self._add("ok", "other seed", "gives another output")


def _with_noise(plan: Plan, target: Target, seen: Floats) -> Floats:
    """Add the observation noise to simulations (n, time, output). One of unknown size and no prior is left out."""
    noisy, rng, own = seen.copy(), stream("check", "noise"), target.readings
    with contextlib.suppress(InputError), np.errstate(all="ignore"):  # A fault of the noise has its own finding.
        noises = own.noises(plan.file.content.calibrate, target.outputs) if len(own) and len(seen) else []
        for output, noise in enumerate(noises):
            if noise.prior:
                sizes = noise.prior.from_unit((np.arange(50) + 0.5) / 50)
                noise = noise.at(*np.sort(sizes**-0.5 if noise.kind in OVERDISPERSED else sizes))
            elif noise.estimated:
                noise = noise.at(1e-6)
            rows, trials, errors = own[own.rows_of(output)], *np.full((2, seen.shape[1]), np.nan)
            trials[rows.steps], errors[rows.steps] = rows.trials, rows.errors
            noisy[..., output] = noise.add(seen[..., output], rng, None, trials, errors)
    return noisy


def _shown(simulation: Simulation) -> str:
    parameters = {name: np.asarray(value).tolist() for name, value in simulation.parameters.items()}
    return f"{parameters} with seed {simulation.seed}"


def _sort_out(
    plan: Plan, target: Target, results: list[tuple[Simulation, Tried]]
) -> tuple[list[_Worked], list[tuple[Simulation, str]]]:
    """Score the simulations. Give those that worked, and the others with the reason why they did not."""
    worked, failures = [], []
    last_observed = target.time_axis[target.observed.any(axis=1)].max(initial=0)
    with plugins.temporary_imports(plan.file.folder):
        score = scorer(target, plan.file.folder)
        for simulation, tried in results:
            if (output := tried.output) is None:
                failures.append((simulation, tried.with_printing(str(tried.error))))
                continue
            try:
                trajectory = as_trajectory(output, target)
                seen = target.as_observed(trajectory[None])
                if not np.isfinite(value := float(score(seen)[0])):
                    why = why_no_score(seen[0], target)
                    stops_early = not output.events and shape_of(output).times[-1] < last_observed
                    raise OutputError(f"{why}. {EVENTS_HINT}" if stops_early and "events" not in why else why)
                worked.append(_Worked(simulation, trajectory, value))
            except Exception as error:  # The user's discrepancy may raise anything.
                failures.append((simulation, f"{type(error).__name__}: {error}"))
    return worked, failures
