"""The forecast as a distribution: futures drawn from the posterior, and conditioned on the data."""

import contextlib
import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..base.posterior import LongerRuns
from ..base.streams import stream
from ..base.terminal import size
from ..contracts import MAX_SEED, Floats
from ..errors import InputError, SweepError, plural
from ..inference.acceptance import accepted_by
from ..inference.matches import MAX_BYTES
from ..inference.questions import Subject
from ..inference.study import Study
from ..plan.runs import padded
from ..runner.messages import Answer
from ..simulators.user_models import ModelSpec
from ..store.format.manifest import Manifest
from ..store.replay_cases import Case
from .cautions import warnings_about, warnings_about_files
from .horizon import Horizon
from .longer_model import QUICK_CHECKS, LongerModel
from .question import ForecastQuestion
from .scores import never_fall

if TYPE_CHECKING:
    import xarray as xr

DRAWS = 2000
NEW_SIMULATIONS, FEWEST_SIMULATIONS, MOST_SIMULATIONS = 300, 20, 20_000
CLOSEST = 100  # So many of the closest stored simulations decide whether the stored ones reach far enough.
# If the stored simulations give only a rough forecast, new ones are made unasked if they take no longer than this.
QUICK_SECONDS = 20.0
PAGE_PERIODS, PAGE_SECONDS = 4, 2.0
KIND = (
    "The forecast is drawn from the posterior and conditioned on the data. It rests on {count:,} {source} simulations."
)
ENSEMBLE = "Each observed series is then blended with its recent trend, to allow for the model being wrong."
WHAT_IF_ALONE = "A what-if is the model's alone, and not the ensemble's."


def check_horizon(horizon: Horizon, store: object) -> None:
    """Refuse a horizon that is too short or too long for a posterior forecast."""
    if not horizon.periods[:, horizon.required].any():
        raise InputError(
            f"{store}: none of the data's periods ends within {plural(horizon.steps, 'step')}; ask for more"
        )
    if (needed := 16 * DRAWS * horizon.axis.values.size) > MAX_BYTES:
        raise InputError(f"{store}: that forecast takes {size(needed)}, above the limit of {size(MAX_BYTES)}")


@dataclass(frozen=True)
class PosteriorForecast(ForecastQuestion):
    """A forecast from so many new `simulations`. With no number, the stored ones serve if they can."""

    simulations: int | None = None
    seed: int = 1

    def answer(self, study: Study) -> Answer:
        return _Forecaster(study, self).draw(QUICK_SECONDS)

    def seen(self, answer: Answer, manifest: Manifest) -> tuple[Horizon, Floats]:
        return Horizon.of(manifest, manifest.name, answer.facts["steps"]), answer.arrays["draws"][0]

    def dataset(self, subject: Subject) -> "xr.Dataset":
        from .dataset import as_dataset  # On use, since a runner needs none of xarray.

        answer = subject.answer(self)
        facts, horizon = answer.facts, self.seen(answer, subject.ledger.manifest)[0]
        kind = KIND.format(count=facts["simulations"], source=facts["source"])
        if subject.tables.has_ensemble:
            kind += f" {WHAT_IF_ALONE if self.changes else ENSEMBLE}"
        return as_dataset(
            subject.ledger, horizon, answer, subject.tables.has_ensemble and not self.changes
        ).assign_attrs(
            kind=kind,
            simulations=facts["simulations"],
            source=facts["source"],
            warnings="\n".join([*facts["doubts"], *warnings_about_files(subject), *facts["warnings"]]),
        )


@dataclass(frozen=True)
class QuickForecast(PosteriorForecast):
    """The forecast that a fit gets unasked. If new simulations would be slow, it goes as far as the stored ones do."""

    @classmethod
    def of(cls, manifest: Manifest) -> "QuickForecast":
        """Ask for any held-out data, and at least four of the data's periods or a third of their length."""
        target = manifest.posed_target
        steps = np.flatnonzero(target.observed.any(axis=1))
        held_out = max((int(step) - steps[-1] for step, _, _ in target.held_out or ()), default=0)
        return cls(int(max(held_out, PAGE_PERIODS * target.period, (steps[-1] - steps[0] + 1) // 3)))

    @property
    def keeps_refusal(self) -> bool:
        return True

    def answer(self, study: Study) -> Answer:
        forecaster = _Forecaster(study, self)
        model, found = forecaster.model, None
        reached = int(np.median(forecaster.horizon.reached(forecaster.closest)))
        if forecaster.new_ones_take(PAGE_SECONDS) and (reached == self.steps or model.can_run_further):
            with contextlib.suppress(SweepError):
                found = forecaster.draw(PAGE_SECONDS)
        if not found and self.is_edited and model.is_at_hand:
            raise InputError("the model has been edited, and would have to be tested first")
        found = found or _Forecaster(study, replace(self, steps=reached)).from_stored()
        shared = ["The warnings about the posterior hold for this forecast too."] if found.facts["doubts"] else []
        return found | Answer({"doubts": shared})


class _Forecaster:
    """Draws a posterior's forecast, from the stored simulations or from new ones."""

    def __init__(self, study: Study, question: PosteriorForecast) -> None:
        self.study, self.question, grounds = study, question, study.grounds
        self.horizon, self.store = question.horizon(grounds), grounds.store
        check_horizon(self.horizon, self.store)  # Before the posterior is learnt, which takes a while.
        self.fitted = fitted = study.fitted(question.seed)
        self.pool = pool = fitted.pool[fitted.evidence.accepted]
        closest = np.argsort(pool.discrepancies, kind="stable")[:CLOSEST]
        self.closest = grounds.manifest.target.as_observed(pool.trajectories[closest])
        spec = ModelSpec(fixed=grounds.manifest.fixed)
        cases = [
            Case(
                grounds.run,
                0,
                spec.arguments(fitted.box, pool.parameters[i]),
                int(pool.seeds[i]),
                pool.trajectories[i],
                0,
            )
            for i in closest[:QUICK_CHECKS]
        ]
        self.model = LongerModel(study, self.horizon, cases, question.changes, question.is_edited)

    def new_ones_take(self, seconds: float) -> bool:
        """Tell whether the model can be run, and the usual number of new simulations take no longer than this."""
        each = self.study.grounds.seconds_each
        return self.model.is_at_hand and (math.inf if each is None else each) * NEW_SIMULATIONS <= seconds

    def draw(self, quick_seconds: float) -> Answer:
        horizon, model, count = self.horizon, self.model, self.question.simulations
        reach = horizon.covered_by(self.closest).mean() >= 0.5
        if not reach and not model.is_at_hand:
            raise model.too_short(self.closest)
        if count is None and reach and model.may_use_stored():
            try:
                found = self.from_stored()
                if not (found.facts["is_rough"] and self.new_ones_take(quick_seconds)):
                    return found
            except InputError:  # The stored ones are too few.
                if not model.is_at_hand:
                    raise
        if horizon.is_cut_off(self.closest) and not model.has_length_option:
            raise model.too_short(self.closest)
        return self._from_new(count or NEW_SIMULATIONS)

    def from_stored(self) -> Answer:
        pool, futures = self.pool, self.pool.trajectories[None]
        covered = self.horizon.covered_by(futures[0])
        # Inherited simulations of events may be short only because their data were.
        relevant = self.horizon.covered_by(self.closest) | self.horizon.events
        seeds = None if self.fitted.evidence.deterministic else pool.seeds[covered]
        warnings = warnings_about(self.model, futures, relevant)
        return self._conditioned(pool.points[covered], futures[:, covered], seeds, "stored", warnings)

    def _from_new(self, count: int) -> Answer:
        fitted, horizon, model, grounds = self.fitted, self.horizon, self.model, self.study.grounds
        points = self.study.remembered("points", lambda: fitted.sample(1, count, "new points")[0])
        seeds = stream("forecast", self.question.seed).integers(1, MAX_SEED, count, endpoint=True)
        futures = model.simulate(fitted.parameters_at(points), seeds.tolist())
        # The posterior is that of simulations that cover the data, and keep to the rules of [calibrate].
        seen, stored = horizon.axis.as_observed(futures[0]), grounds.manifest.target
        kept = np.isfinite(seen[:, horizon.axis.observed]).all(axis=1)
        kept &= accepted_by(grounds.tables.calibrate.accept, seen[:, : len(stored.values)], stored, "calibrate.accept")
        covered = np.all([horizon.covered_by(future) for future in futures], axis=0)
        has_failed = np.isnan(futures).all(axis=(2, 3)).any(axis=0)
        if has_failed.mean() > 0.5:
            share = f"{has_failed.sum():,} of {count:,} simulations fail"
            raise InputError(f"{self.store}: the model cannot run on: {share}: {model.failure}")
        if 2 * covered[kept & ~has_failed].sum() < (kept & ~has_failed).sum():
            raise model.too_short(min(futures[:, kept], key=lambda future: horizon.covered_by(future).sum()))
        warnings = warnings_about(model, futures, covered[kept | has_failed])
        covered &= kept
        return self._conditioned(points[covered], futures[:, covered], None, "new", warnings)

    def _conditioned(
        self, points: Floats, futures: Floats, seeds: np.ndarray | None, source: str, warnings: list[str]
    ) -> Answer:
        fitted, horizon, axis = self.fitted, self.horizon, self.horizon.axis
        seen = np.array([axis.as_observed(padded(future, len(axis.values)))[:, : horizon.end] for future in futures])
        # A single number, or a series that a simulation gives only now and then, has no value at the other steps.
        wanted = (horizon.periods > 0) | horizon.incomplete | np.isfinite(horizon.held_out)
        wanted &= np.isfinite(seen).all(axis=(0, 1))
        filled = np.nan_to_num(seen, nan=0.0, posinf=0.0, neginf=0.0)
        drawn = fitted.sample(1, DRAWS, "forecast points")[0]
        try:
            draws, doubts = fitted.forecast(LongerRuns(points, filled, seeds, horizon.start), drawn)
        except InputError as error:
            remedy = "ask for more with --simulations" + ("" if self.model.is_at_hand else ", and name the sweep file")
            raise InputError(f"{self.store}: {str(error).removeprefix(f'{self.store}: ')}; {remedy}") from None
        advice = " Ask for more with --simulations."
        facts = {
            "steps": horizon.steps,
            "simulations": len(points),
            "source": source,
            "changes": str(self.model.what_if),
            "is_rough": any(doubt.wants_simulations for doubt in doubts),
            "doubts": [doubt.text for doubt in fitted.doubts],
            "warnings": [*warnings, *(one.text + (advice if one.wants_simulations else "") for one in doubts)],
        }
        arrays = {"draws": np.where(wanted[horizon.start :], draws, np.nan), "parameters": fitted.parameters_at(drawn)}
        arrays["are_totals"] = never_fall(seen[0])
        # The stored simulations cover more of the box, and so can tell a running total from a wave that still rises.
        stored = fitted.evidence.trajectories[: 3 * NEW_SIMULATIONS]
        return Answer(facts, arrays | {"always_rise": arrays["are_totals"] & never_fall(stored)})
