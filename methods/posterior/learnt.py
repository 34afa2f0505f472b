"""The learnt likelihood's posterior, as the engine finds it."""

import copy
from collections.abc import Mapping, Sequence

import numpy as np

from sweep.base.noise import NOISE_KEYS
from sweep.base.posterior import Doubt, Evidence, FitCheck, Learner, LongerRuns, NoiseEstimate
from sweep.contracts import Floats
from sweep.errors import InputError, plural

from .inference import Inference

CURABLE = ("few", "narrow", "reused", "check", "sampler")  # The kinds of doubt that more simulations can cure.


class Learnt(Learner):
    """A posterior from the simulations of any search."""

    has_chains = True

    def __init__(self, evidence: Evidence, rng: np.random.Generator) -> None:
        self._evidence, noise = evidence, {key: evidence.keys[key] for key in NOISE_KEYS if key in evidence.keys}
        try:
            self._inference = Inference(
                evidence.points,
                evidence.seeds,
                evidence.trajectories,
                evidence.target,
                rng,
                failed=~evidence.accepted,
                outputs=evidence.outputs,
                discrete={column: side for column, side in enumerate(evidence.box.values()) if side.integer},
                deterministic=evidence.deterministic,
                readings=evidence.readings,
                **noise,
            )
        except InputError as error:
            rejected = int((evidence.worked & ~evidence.accepted).sum())
            why = f" (calibrate.accept rejects {rejected:,} of the {len(evidence.seeds):,})" if rejected else ""
            raise InputError(f"{error}{why}") from None
        found = self._inference.diagnostics
        self.doubts = _doubts(found.warnings)
        self.check = FitCheck(
            bool(found.reaches_data),
            not any(doubt.wants_simulations for doubt in self.doubts),
            {name: one.misfit for name, one in found.outputs.items()},
            {name: one.noise for name, one in found.outputs.items()},
        )
        sizes = self._inference.noise_sizes.items()
        self.noise_sizes = [NoiseEstimate(name, x.kind, x.size, x.low, x.high) for name, x in sizes if x.estimated]

    def _using(self, rng: np.random.Generator) -> Inference:
        """Give a copy to draw from, so that no answer depends on which others were asked for before it."""
        inference = copy.copy(self._inference)
        inference._rng, inference._groups = rng, [group.restarted(rng) for group in inference._groups]
        return inference

    def sample(self, chains: int, draws: int, rng: np.random.Generator) -> Floats:
        return self._using(rng).sample(chains, draws).points

    def predict(self, points: Floats, rng: np.random.Generator) -> Floats:
        return self._using(rng).predict(points)

    def forecast(self, runs: LongerRuns, points: Floats, rng: np.random.Generator) -> tuple[Floats, Sequence[Doubt]]:
        what_if = runs.futures[1] if len(runs.futures) > 1 else None
        found = self._using(rng).forecast(
            runs.points, runs.futures[0], what_if=what_if, seeds=runs.seeds, start=runs.start, posterior=points
        )
        futures = [found.values] if found.what_if is None else [found.values, found.what_if]
        return np.array(futures), _doubts(found.warnings)

    def paths(
        self, runs: LongerRuns, points: Floats, rng: np.random.Generator, observed: bool = False
    ) -> tuple[Floats, Sequence[Doubt]]:
        found = self._using(rng).paths(
            runs.points, runs.futures[0], seeds=runs.seeds, observation_noise=observed, posterior=points
        )
        return found.values[None], _doubts(found.warnings)

    def describe(self, variants: Mapping[str, Floats]) -> str:
        evidence = self._evidence
        text = f"The posterior is learnt from {plural(len(evidence.seeds), 'simulation')}"
        if inherited := int(evidence.inherited.sum()):
            text += f", {inherited:,} of them inherited"
        if rejected := int((~evidence.accepted).sum()):
            text += f". It avoids the {rejected:,} that failed or were rejected"
        return f"{text}."


def _doubts(warnings: Mapping[str, str]) -> list[Doubt]:
    return [Doubt(kind, text, kind in CURABLE) for kind, text in warnings.items()]
