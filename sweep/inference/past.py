"""The past, conditioned on the data: the outputs that were not observed, and the band of those that were."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..base.posterior import LongerRuns
from ..contracts import Floats
from ..data.target import Target
from ..runner.messages import Answer
from .draws import CHAINS, DRAWS, noisy_outputs, thinned
from .intervals import LEVELS
from .questions import Question, Subject
from .study import Study

MOST_KEPT = 4 * 10**6  # Of the series' values, over all draws. Beyond that, each chain keeps fewer paths.
MOST_DRAWN = 2 * 10**7  # The same for the values that are drawn at once.


def hidden_in(target: Target) -> tuple[list[int], list[int]]:
    """Give the places of the outputs that have no data: those that are series, and those that are single numbers."""
    hidden = np.flatnonzero(~target.observed.any(axis=0)).tolist()
    numbers = [one for one in hidden if len(target.values) == 1 or target.outputs[one] in (target.scalars or ())]
    return [one for one in hidden if one not in numbers], numbers


def has_a_past(subject: Subject) -> bool:
    """Tell whether conditioning adds anything to a posterior. The parameters settle a deterministic model's band."""
    manifest = subject.ledger.manifest
    return any(hidden_in(manifest.posed_target)) or bool(not manifest.deterministic and noisy_outputs(subject).any())


@dataclass(frozen=True)
class PastQuestion(Question):
    """A path of every output for some draws of the `PosteriorQuestion` that has the same fields."""

    draws: int = DRAWS
    seed: int = 1

    def answer(self, study: Study) -> Answer:
        fitted, manifest = study.fitted(self.seed), study.grounds.manifest
        evidence, (series, numbers) = fitted.evidence, hidden_in(manifest.posed_target)
        chosen = _at_most(thinned(self.draws), MOST_DRAWN // (CHAINS * manifest.target.values.size))
        points, kept = fitted.sample(CHAINS, self.draws)[:, chosen], evidence.accepted
        seeds = None if evidence.deterministic else evidence.seeds[kept]
        runs = LongerRuns(evidence.points[kept], evidence.trajectories[kept][None], seeds, 0)
        found, doubts = fitted.paths(runs, points.reshape(-1, points.shape[-1]))
        paths = found[0].reshape(CHAINS, len(chosen), *found.shape[2:])
        few = _at_most(np.arange(len(chosen)), MOST_KEPT // max(1, paths[:, 0][..., series].size))
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Of the steps that have no value.
            quantiles = np.nanquantile(found[0], list(LEVELS.values()), axis=0)
        arrays = {
            "draws": chosen[few],
            "quantiles": quantiles,
            "series": paths[:, few][..., series],
            "numbers": _last_values(paths[..., numbers]),
        }
        return Answer({"warnings": [one.text for one in doubts], "kept": few.tolist()}, arrays)


def _at_most(values: np.ndarray, count: int) -> np.ndarray:
    return values[:: -(-len(values) // max(count, 4))]


def _last_values(paths: Floats) -> Floats:
    """Give the last value (chains, draws, output) that each path (chains, draws, time, output) has."""
    lasts = paths.shape[2] - 1 - np.isfinite(paths[:, :, ::-1]).argmax(axis=2, keepdims=True)
    return np.take_along_axis(paths, lasts, axis=2)[:, :, 0]


class Past:
    """A stored answer to a `PastQuestion`.

    Attributes
    ----------
    axis
        The target, on the time axis of the stored simulations. That may go on past the data.
    quantiles : (3, time, output)
        The 5%, 50% and 95% quantiles of every output. Those of an observed output include its observation noise.
    draws : (some draws,)
        The draws of each chain of the posterior that `series` and `numbers` belong to.
    series, numbers
        The outputs that have no data, by name, as (chains, some draws, time) and as (chains, some draws).
    """

    def __init__(self, subject: Subject, question: PastQuestion) -> None:
        answer, self.axis = subject.answer(question), subject.ledger.manifest.target
        self.quantiles, self.draws = answer.arrays["quantiles"], answer.arrays["draws"]
        series, numbers = ([self.axis.outputs[i] for i in some] for some in hidden_in(self.axis))
        self.series = {name: answer.arrays["series"][..., i] for i, name in enumerate(series)}
        self._numbers = {name: answer.arrays["numbers"][..., i] for i, name in enumerate(numbers)}
        self.numbers = {name: values[:, answer.facts["kept"]] for name, values in self._numbers.items()}
        self.warnings: list[str] = answer.facts["warnings"] if series or numbers else []

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The table "hidden" of the single numbers, and "hidden-series" with a row for each step, if they have rows."""
        tables = {"hidden": self._of_numbers(), "hidden-series": self._of_series()}
        return {name: table for name, table in tables.items() if len(table)}

    def _of_numbers(self) -> pd.DataFrame:
        rows = [
            [name, given.mean(), given.std(), *np.quantile(given, list(LEVELS.values()))]
            for name, values in self._numbers.items()
            if len(given := values[np.isfinite(values)])
        ]
        return pd.DataFrame(rows, columns=["output", "mean", "sd", *LEVELS])

    def _of_series(self) -> pd.DataFrame:
        axis, places = self.axis, hidden_in(self.axis)[0]
        times = axis.time_axis if axis.dates is None else np.array(axis.dates)
        columns = {"output": np.repeat(list(self.series), len(times)), "time": np.tile(times, len(places))}
        levels = {name: values[:, places].T.ravel() for name, values in zip(LEVELS, self.quantiles, strict=True)}
        return pd.DataFrame(columns | levels).dropna(ignore_index=True)
