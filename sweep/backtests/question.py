"""One forecast of a backtest, as a question. Only its quantiles are kept, since there are thousands."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..forecasts.horizon import Horizon
from ..forecasts.of_posterior import PosteriorForecast
from ..forecasts.scores import LEVELS, quantiles_of
from ..forecasts.series import ends_of
from ..inference.questions import Subject, TooShort
from ..inference.study import Study
from ..runner.messages import Answer

USUAL_PERIODS = 4
ENDS_EARLY = (
    "The forecast ends early, where the model does. To run it on, name the option that sets its length in [forecast]."
)


@dataclass(frozen=True)
class BacktestForecast(PosteriorForecast):
    """A forecast of so many `steps`, each of which is a `unit`. It ends sooner if the model does.

    For each observed output, its answer has the arrays `ends NAME` (period,) and `quantiles NAME` (period, level).
    """

    unit: Literal["step", "day", "period"] = "step"

    @property
    def keeps_refusal(self) -> bool:
        return True

    def answer(self, study: Study) -> Answer:
        manifest, store = study.grounds.manifest, study.grounds.store
        steps = Horizon.of_days(manifest, store, self.steps).steps if self.unit == "day" else self.steps
        steps *= manifest.posed_target.period if self.unit == "period" else 1
        question, doubts = PosteriorForecast(steps, is_edited=self.is_edited), {}
        try:
            found = question.answer(study)
        except TooShort as error:
            if not error.reached:
                raise
            question, doubts = PosteriorForecast(error.reached, is_edited=self.is_edited), {"short": ENDS_EARLY}
            found = question.answer(study)
        (horizon, draws), arrays = question.seen(found, manifest), dict[str, np.ndarray]()
        # Incomplete periods are left out, so that a horizon means the same at every date.
        quantiles = quantiles_of(draws[:, horizon.now - horizon.start :])
        ends = ends_of(horizon.axis)[horizon.now : horizon.end]
        for output in np.flatnonzero(horizon.required).tolist():
            name, own = horizon.axis.outputs[output], np.isfinite(quantiles[0, :, output])
            arrays |= {
                f"ends {name}": ends[own],
                f"quantiles {name}": quantiles[:, own, output].T.reshape(-1, len(LEVELS)),
            }
        totals = [
            name for name, is_total in zip(horizon.axis.outputs, found.arrays["are_totals"], strict=True) if is_total
        ]
        doubts |= {doubt.kind: doubt.text for doubt in study.fitted(self.seed).doubts}
        return Answer({"doubts": doubts, "never_fall": totals}, arrays)


def question_for(subject: Subject) -> BacktestForecast:
    """Give the question that [backtest] asks of one of its problems."""
    tables = subject.tables
    for table in filter(None, (tables.backtest, tables.forecast)):
        if table.days or table.steps:
            return BacktestForecast(table.days or table.steps or 0, unit="day" if table.days else "step")
    return BacktestForecast(USUAL_PERIODS, unit="period")
