"""A posterior as an answer: the question that asks for its draws, and those draws as a reader has them."""

import contextlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..base.posterior import Doubt, FitCheck, NoiseEstimate
from ..contracts import Floats
from ..errors import InputError
from ..runner.messages import Answer
from ..runner.simulation import parameters_at
from .questions import Question, Subject
from .study import Study

CHAINS, DRAWS = 16, 1500
PREDICTED_DRAWS = 50  # Of each chain.
MAIN = "posterior"


def thinned(draws: int) -> np.ndarray:
    """Choose the draws of each chain at which new observations are predicted."""
    return np.arange(0, draws, -(-draws // PREDICTED_DRAWS))


def compact(points: Floats) -> np.ndarray:
    """Give points of the unit cube in single precision, unless they lie so close together that it would show."""
    spreads = points.reshape(-1, points.shape[-1]).std(axis=0)
    return points.astype(np.float32) if spreads.min() > 1e-3 else points


@dataclass(frozen=True)
class PosteriorQuestion(Question):
    """The posterior's draws and, unless `only_draws`, its predictions and the check of the fit."""

    draws: int = DRAWS
    seed: int = 1
    only_draws: bool = False

    def answer(self, study: Study) -> Answer:
        fitted = study.fitted(self.seed)
        posterior, points = fitted.posterior, fitted.sample(CHAINS, self.draws)
        variants = {} if self.only_draws else fitted.variants(CHAINS, self.draws)
        arrays = {name: compact(values) for name, values in {MAIN: points, **variants}.items()}
        facts = {
            "groups": list(arrays),
            "doubts": list(map(asdict, fitted.doubts)),
            "noise_sizes": list(map(asdict, posterior.noise_sizes)),
            "has_chains": posterior.has_chains,
            "refusal": fitted.refusal.removeprefix(f"{study.grounds.store}: "),
        }
        if not self.only_draws:
            facts["description"] = posterior.describe(variants)
            with contextlib.suppress(InputError):  # A posterior stands although its simulations are too few for these.
                predicted = fitted.predict(points[:, thinned(self.draws)].reshape(-1, points.shape[-1]))
                observed = predicted[:, study.grounds.manifest.posed_target.observed]
                arrays["predicted"] = observed.reshape(CHAINS, -1, observed.shape[1])
                check = posterior.check or fitted.learnt.check
                facts["check"] = check and asdict(check)
        return Answer(facts, arrays)


def noisy_outputs(subject: Subject) -> np.ndarray:
    """Say which outputs (output,) have observation noise."""
    target = subject.ledger.manifest.posed_target
    is_noisy = np.array([_has_noise(subject.keys[0], name) for name in target.outputs])
    is_noisy[target.readings.outputs[np.isfinite(target.readings.errors)]] = True
    return is_noisy


def _has_noise(keys: Mapping[str, Any], output: str) -> bool:
    given = (keys.get(key) for key in ("noise", "error", "relative_error"))
    return any((one.get(output) if isinstance(one, dict) else one) not in (None, 0, "none") for one in given)


class Draws:
    """A stored posterior.

    Attributes
    ----------
    points, parameters : (chains, draws, dimensions)
        The same draws, in the unit cube and in the model's own units.
    groups
        The parameters of this posterior and of its variants, by name.
    predicted : (chains, some draws, observations) or None
        New observations, in the order of `target.values[target.observed]`.
    is_noisy : (output,) of bool
        Which outputs have observation noise.
    """

    def __init__(self, subject: Subject, question: PosteriorQuestion) -> None:
        answer, manifest = subject.answer(question), subject.ledger.manifest
        facts, self.box, self.target = answer.facts, manifest.ranges, manifest.posed_target
        self.points = answer.arrays[MAIN].astype(float)
        self.groups = {name: self._parameters(answer.arrays[name].astype(float)) for name in facts["groups"]}
        self.parameters, self.predicted = self.groups[MAIN], answer.arrays.get("predicted")
        self.doubts = [Doubt(**one) for one in facts["doubts"]]
        self.noise_sizes = [NoiseEstimate(**one) for one in facts["noise_sizes"]]
        self.check = FitCheck(**facts["check"]) if facts.get("check") else None
        self.has_chains: bool = facts["has_chains"]
        self.description: str = facts.get("description", "")
        self.refusal: str = facts["refusal"]
        self.is_noisy, self.is_deterministic = noisy_outputs(subject), manifest.deterministic
        self.adds_noise = bool(self.is_noisy.any())

    def _parameters(self, points: Floats) -> Floats:
        return parameters_at(self.box, points.reshape(-1, len(self.box))).reshape(points.shape)

    @property
    def warnings(self) -> list[str]:
        return [doubt.text for doubt in self.doubts]

    @property
    def is_trusted(self) -> bool:
        """Whether its simulations were enough, and of the right kind."""
        return not any(doubt.wants_simulations for doubt in self.doubts)

    @property
    def reaches_data(self) -> bool:
        """Whether the model can give data like these, as far as is known."""
        return self.check is None or self.check.reaches_data

    @property
    def flat_points(self) -> Floats:
        return self.points.reshape(-1, len(self.box))

    @property
    def flat_parameters(self) -> Floats:
        return self.parameters.reshape(-1, len(self.box))

    @cached_property
    def band(self) -> Floats | None:
        """The 5%, 50% and 95% quantiles (3, time, output) of new observations, with NaN where the target has."""
        if self.predicted is None:
            return None
        band = np.full((3, *self.target.values.shape), np.nan)
        band[:, self.target.observed] = np.quantile(self.predicted, [0.05, 0.5, 0.95], axis=(0, 1))
        return band

    @property
    def held_by_band(self) -> np.ndarray:
        """Which of the target's readings agree with the `band`. There must be one."""
        assert self.band is not None
        own = self.target.readings
        return own.within(*self.band[::2, own.steps, own.outputs])
