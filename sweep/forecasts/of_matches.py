"""The closest trajectories, run on past the end of the data with their own parameters and seeds."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from ..base.terminal import size
from ..contracts import Floats
from ..errors import InputError
from ..inference.matches import MAX_BYTES, as_dataset, choose
from ..inference.questions import Subject
from ..inference.study import Study
from ..plan.runs import padded
from ..runner.messages import Answer
from ..store.format.manifest import Manifest
from ..store.replay_cases import Case, cases_at
from ..store.simulations import chosen_rows, closest
from ..store.thresholds import resolution_of, thresholds_of
from .cautions import warnings_about, warnings_about_files
from .horizon import Horizon
from .longer_model import LongerModel
from .question import ForecastQuestion
from .scores import held_out_scores, never_fall, quantiles_of

if TYPE_CHECKING:
    import xarray as xr

DEFAULT_BEST = 20
WITNESSES = 200  # Of a model of events: so many stored simulations show where it stops.
KIND = (
    "These are the closest trajectories, run on to {end}. Their spread is no probability statement, and is usually too "
    "narrow. The posterior forecast is one."
)


@dataclass(frozen=True)
class MatchForecast(ForecastQuestion):
    """The matches that `sweep.export` gives, to the end of the horizon. Stored ones serve if they reach it."""

    best: int = DEFAULT_BEST
    distinct: bool = False
    methods: tuple[str, ...] = ()
    cases: tuple[Case, ...] = field(default=(), compare=False, repr=False)
    witnesses: Floats | None = field(default=None, compare=False, repr=False)

    needs_pool: ClassVar[bool] = False

    def rests_on(self, subject: Subject) -> Any:
        levels = [thresholds_of(subject.ledger), resolution_of(subject.ledger)] if self.distinct else None
        return [super().rests_on(subject), levels]

    def prepared(self, subject: Subject) -> Self:
        ledger, store = subject.ledger, subject.ledger.files.shown
        horizon = Horizon.of(ledger.manifest, store, self.steps)
        places = choose(ledger, self.best, self.distinct, None, None, self.methods)[0]
        if not len(places):
            raise InputError(f"{store}: no trajectory is below the strictest threshold; leave out distinct")
        if (needed := 16 * len(places) * horizon.axis.values.size) > MAX_BYTES:
            raise InputError(f"{store}: that forecast takes {size(needed)}, above the limit of {size(MAX_BYTES)}")
        witnesses = (
            closest(ledger, chosen_rows(ledger), WITNESSES).read(ledger, "trajectory") if horizon.events else None
        )
        return replace(super().prepared(subject), cases=tuple(cases_at(ledger, places)), witnesses=witnesses)

    def answer(self, study: Study) -> Answer:
        horizon = self.horizon(study.grounds)
        model = LongerModel(study, horizon, self.cases, self.changes, self.is_edited)
        futures = np.array([[case.trajectory for case in self.cases]])
        if self.witnesses is not None:
            # The few matches cannot show where the model stops, and without a length option it will stop there again.
            futures = futures[:, :, : horizon.now + horizon.reached(self.witnesses).max()]
            if horizon.is_cut_off(self.witnesses) and not model.has_length_option:
                raise model.too_short(self.witnesses)
        if not ((horizon.covered_by(futures[0]).all() or not model.is_at_hand) and model.may_use_stored()):
            futures = model.replay()
        covered = np.all([horizon.covered_by(future) for future in futures], axis=0)
        if covered.mean() < 0.5:
            raise model.too_short(min(futures, key=lambda future: horizon.covered_by(future).sum()))
        futures = np.array([padded(future, horizon.end)[:, : horizon.end] for future in futures])
        facts = {"changes": str(model.what_if), "warnings": warnings_about(model, futures, covered)}
        return Answer(facts, {"futures": futures})

    def seen(self, answer: Answer, manifest: Manifest) -> tuple[Horizon, Floats]:
        horizon = Horizon.of(manifest, manifest.name, self.steps)
        return horizon, horizon.target.as_observed(answer.arrays["futures"][0])[:, horizon.start :]

    def dataset(self, subject: Subject) -> "xr.Dataset":
        answer, ledger = subject.answer(self), subject.ledger
        (horizon, ahead), futures = self.seen(answer, ledger.manifest), answer.arrays["futures"]
        places, _, attributes = choose(ledger, self.best, self.distinct, None, None, self.methods)
        dataset = as_dataset(ledger, places, futures[-1], horizon.target)
        if self.changes:
            dataset["unchanged"] = dataset.trajectory.copy(data=futures[0].reshape(dataset.trajectory.shape))
        if scores := held_out_scores(horizon, quantiles_of(ahead), never_fall(horizon.target.as_observed(futures[0]))):
            dataset["held_out"] = dataset.target.copy(data=horizon.held_out.reshape(dataset.target.shape))
            dataset.update({k: ("output", x) if "output" in dataset.dims else x[0] for k, x in scores.items()})
        return dataset.assign_attrs(
            attributes,
            kind=KIND.format(end=horizon.moment(horizon.end - 1)),
            forecast_from=dataset.time.values[horizon.now],
            changes=answer.facts["changes"],
            warnings="\n".join([*warnings_about_files(subject), *answer.facts["warnings"]]),
        )
