"""The metrics that a worker works out: of a run's posterior, of its forecast, or the user's own."""

import inspect
import math
import numbers
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from .. import plugins
from ..base.streams import digest, stream
from ..contracts import Floats
from ..data.target import Target
from ..errors import InputError
from ..forecasts.of_matches import MatchForecast
from ..forecasts.of_posterior import PosteriorForecast
from ..forecasts.question import ForecastQuestion
from ..forecasts.scores import quantiles_of, weighted_interval_score
from ..inference.draws import compact
from ..inference.questions import Question, Subject
from ..inference.searches import traits_in
from ..inference.study import Study
from ..plan.planner import Plan
from ..runner.messages import Answer
from ..simulators.sources import Sources, scripts
from .metric import HIGHER, LOWER, OfAnswers
from .two_samples import classifier_accuracy, read_reference, without_repeats

KEPT_DRAWS = 2000
LEVEL = 0.9


def _with_draws(study: Study, points: Floats, facts: dict[str, Any]) -> Answer:
    doubts = [doubt.kind for doubt in study.fitted(1).doubts]
    return Answer(facts | {"doubts": doubts}, {"points": compact(points[:KEPT_DRAWS])})


def _needs_file(run: Subject, what: str) -> InputError:
    return InputError(f"{run.ledger.files.shown}: {what}. Name the sweep file, with --file or with file= in Python")


@dataclass(frozen=True)
class _AgainstReference(Question):
    stamp: str = field(compare=False)
    reference: Floats | None = field(default=None, compare=False)

    def rests_on(self, subject: Subject) -> Any:
        return self.stamp

    def prepared(self, subject: Subject) -> Self:
        if not subject.plan:
            raise _needs_file(subject, "c2st needs the reference's draws, which a store does not hold")
        return replace(self, reference=read_reference(subject.plan))

    def answer(self, study: Study) -> Answer:
        assert self.reference is not None
        fitted = study.fitted(1)
        points = fitted.sample(1, len(self.reference))[0]
        drawn = fitted.parameters_at(without_repeats(points, stream("smoothing")))
        return _with_draws(study, points, {"score": classifier_accuracy(self.reference, drawn)})


class C2st(OfAnswers):
    def check(self, plan: Plan, target: Target) -> None:
        read_reference(plan)

    def stamp(self, plan: Plan) -> str:
        return digest(read_reference(plan).tobytes().hex())

    def question(self, run: Subject, stamp: str) -> Question:
        return _AgainstReference(stamp)


@dataclass(frozen=True)
class _AgainstTruth(Question):
    def rests_on(self, subject: Subject) -> Any:
        return subject.ledger.manifest.truth

    def prepared(self, subject: Subject) -> Self:
        if not subject.ledger.manifest.truth:
            raise InputError(
                f"{subject.ledger.files.shown}: coverage needs a simulated target; `sweep run` stores its truth"
            )
        return self

    def answer(self, study: Study) -> Answer:
        fitted, manifest = study.fitted(1), study.grounds.manifest
        points = fitted.sample(1, KEPT_DRAWS)[0]
        drawn, truth = fitted.parameters_at(points), np.array([(manifest.truth or {})[name] for name in fitted.box])
        # A whole number shares its value with many draws, so its rank among those is drawn at random.
        chance = stream("ranks", manifest.truth, study.grounds.run.id).random(len(truth))
        ranks = (drawn < truth).mean(axis=0) + chance * (drawn == truth).mean(axis=0)
        ends = [(1 - LEVEL) / 2, (1 + LEVEL) / 2]
        widths, shares = (np.diff(np.quantile(values, ends, axis=0), axis=0)[0] for values in (drawn, points))
        facts = {
            "score": float(((ends[0] <= ranks) & (ranks <= ends[1])).mean()),
            "width": float(shares.mean() / LEVEL),
            "ranks": ranks.tolist(),
            "widths": widths.tolist(),
        }
        return _with_draws(study, points, facts)


class Coverage(OfAnswers):
    def check(self, plan: Plan, target: Target) -> None:
        table = plan.file.content.target
        if not table.truths and table.parameters is None:
            raise plan.file.error("metrics.score", "coverage needs a simulated target; set truths = 50 in [target]")

    def question(self, run: Subject, stamp: str) -> Question:
        return _AgainstTruth()


@dataclass(frozen=True)
class _AgainstHeldOut(Question):
    forecast: ForecastQuestion
    on_logs: bool

    def rests_on(self, subject: Subject) -> Any:
        return [self.forecast.rests_on(subject), subject.ledger.manifest.posed_target.held_out]

    def prepared(self, subject: Subject) -> Self:
        return replace(self, forecast=self.forecast.prepared(subject))

    def answer(self, study: Study) -> Answer:
        horizon, futures = self.forecast.seen(self.forecast.answer(study), study.grounds.manifest)
        quantiles, held_out = quantiles_of(futures), horizon.held_out[horizon.start :]
        scored = np.isfinite(held_out) & horizon.series
        ours, observed = quantiles[:, scored], held_out[scored]
        if self.on_logs:
            ours, observed = np.log1p(ours.clip(0)), np.log1p(observed.clip(0))
        return Answer({"score": float(weighted_interval_score(ours, observed).mean())}, {"quantiles": quantiles})


def _steps_held_out(target: Target) -> int:
    """Count the steps from the last observation to the last that is held out."""
    last = np.flatnonzero(target.observed.any(axis=1)).max(initial=0)
    return max((int(step - last) for step, _, _ in target.held_out or ()), default=0)


@dataclass(frozen=True)
class Wis(OfAnswers):
    on_logs: bool = False

    def check(self, plan: Plan, target: Target) -> None:
        if _steps_held_out(target) < 1:
            raise plan.file.error("metrics.score", f"{self.name} needs held-out data; set until in [target]")
        if self.on_logs and min(value for _, _, value in target.held_out or ()) < 0:
            raise plan.file.error("metrics.score", f"{self.name} needs data of zero or more; use wis")

    def question(self, run: Subject, stamp: str) -> Question:
        if (steps := _steps_held_out(run.ledger.manifest.posed_target)) < 1:
            raise InputError(f"{run.ledger.files.shown}: {self.name} needs held-out data; set until in [target]")
        has_posterior = any(one.gives_posterior or one.has_own_posterior for one in traits_in(run.ledger))
        return _AgainstHeldOut((PosteriorForecast if has_posterior else MatchForecast)(steps), self.on_logs)


@dataclass(frozen=True)
class _OwnFunction(Question):
    reference: str
    budget: int
    stamp: str = field(compare=False)
    pickled: bytes | None = field(default=None, compare=False)
    run: Any = field(default=None, compare=False)

    needs_pool: ClassVar[bool] = False

    @property
    def keeps_refusal(self) -> bool:
        return False

    def rests_on(self, subject: Subject) -> Any:
        manifest = subject.ledger.manifest
        return [self.stamp, manifest.thresholds, manifest.resolution]

    def prepared(self, subject: Subject) -> Self:
        from ..store.dataset import as_dataset  # Only this score is worth the wait for xarray.

        if not subject.plan:
            raise _needs_file(subject, f"the score {self.reference} is your code, which a store does not hold")
        run = as_dataset(subject.ledger).isel(run=0, evaluation=slice(self.budget)).assign_coords(budget=self.budget)
        return replace(self, pickled=subject.plan.file.pickled.get("score"), run=run.compute(scheduler="sync"))

    def answer(self, study: Study) -> Answer:
        given = plugins.load_object(self.reference, study.folder, self.pickled)(self.run)
        score = np.asarray(given).item() if np.size(given) == 1 else given
        if not isinstance(score, numbers.Real) or not math.isfinite(score):
            raise InputError(f"the score {self.reference} must return one finite number, and gave {given!r:.80}")
        return Answer({"score": float(score)})


class Own(OfAnswers):
    """The user's function of one run."""

    @classmethod
    def of(cls, name: str, plan: Plan) -> "Own":
        """Load the function, and read what it declares in its attributes `higher_is_better` and `bounds`."""
        with plan.file.at("metrics.score"), plugins.temporary_imports(plan.file.folder):
            function = plugins.load_object(name, plan.file.folder, plan.file.pickled.get("score"))
            try:
                inspect.signature(function).bind("run")
                low, high = map(float, getattr(function, "bounds", (-math.inf, math.inf)))
            except (TypeError, ValueError):
                raise ValueError("should be a function of one run, whose `bounds`, if any, are two numbers") from None
        return cls.declared(name, bool(getattr(function, "higher_is_better", False)), low, high)

    @classmethod
    def declared(cls, name: str, higher_is_better: bool, low: float, high: float) -> "Own":
        return cls(name, "your own function of each run", HIGHER if higher_is_better else LOWER, low, high)

    def stamp(self, plan: Plan) -> str:
        folder, pickled = plan.file.folder, plan.file.pickled.get("score", b"")
        with plugins.temporary_imports(folder):
            module = None if pickled else inspect.getmodule(plugins.load_object(self.name, folder))
        source = getattr(module, "__file__", None) or ""
        files = scripts([self.name], folder) or {Path(one) for one in [source] if os.path.isfile(one)}
        return digest([sorted(Sources.of(folder, files).hashes.values()), pickled.hex()])

    def question(self, run: Subject, stamp: str) -> Question:
        return _OwnFunction(self.name, run.ledger.budget or run.ledger.visible(run.ledger.planned[0]), stamp)


_TELLS_APART = "how often a classifier tells the run's posterior from the reference, where 0.5 is perfect"
C2ST = C2st("c2st", _TELLS_APART, LOWER, 0.0, 1.0, has_one_scale=True)
_INSIDE = "the share of the true parameters that lie inside their 90% intervals"
COVERAGE = Coverage("coverage", _INSIDE, LEVEL, 0.0, 1.0, has_one_scale=True, details=("width",))
WIS = Wis("wis", "the forecast's weighted interval score on the held-out data", LOWER, 0.0)
LOG_WIS = Wis("log_wis", f"{WIS.meaning}, taken on log(1 + value)", LOWER, 0.0, on_logs=True)
