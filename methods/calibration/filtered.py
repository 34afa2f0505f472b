"""The published calibration of a design: filter it, emulate what is left, and sample the posterior."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sweep.base.posterior import Doubt, Evidence, Learner
from sweep.contracts import Floats
from sweep.errors import InputError, plural, unknown

from .calibrator import Calibrator
from .tempering import CHAINS, GROUPS

RUNS_PER_PARAMETER = 5
MAX_OBSERVATIONS = 5_000
ENOUGH_REPLICATES = 10
NUGGET_OF_SMOOTH, NUGGET_OF_COUNTS = 0.1, 0.02  # As shares of the outputs' spread over the design.
UNFILTERED = "posterior_unfiltered"


class Filtered(Learner):
    """The posterior of Sürer and Plumlee's method, which works on each parameter's scale and not on its quantiles."""

    has_chains = True

    @classmethod
    def suits(cls, evidence: Evidence) -> bool:
        """It takes a sample of the priors, with normal noise of a given size. A design with no noise is told so."""
        keys = evidence.keys
        if not evidence.from_priors.any() or evidence.seeks_posterior:
            return False
        if keys.get("noise") is None:
            return evidence.is_design or bool(keys.get("error") or keys.get("relative_error"))
        observed = np.array(evidence.outputs)[np.isfinite(evidence.target).any(axis=0)].tolist()
        sizes = [_of(keys.get("noise_size"), name) for name in observed]  # A prior is no given size.
        return all(_of(keys["noise"], name) == "normal" for name in observed) and all(type(x) is float for x in sizes)

    def __init__(self, evidence: Evidence, rng: np.random.Generator) -> None:
        # Shuffled, so that a limit on the emulator's runs does not keep only the first points' replicates.
        rows = np.random.default_rng(0).permutation(np.flatnonzero(evidence.from_priors))
        self._sides, self._is_observed = list(evidence.box.values()), np.isfinite(evidence.target)
        self._accepted, self._observed = evidence.accepted[rows], evidence.target[self._is_observed]
        points, outputs = self._scaled(evidence.points[rows]), evidence.trajectories[:, : len(evidence.target)]
        outputs = outputs[rows][:, self._is_observed]
        _refuse_unusable(evidence.place, points[self._accepted], outputs[self._accepted], len(rows))
        self._variances = _error_variances(evidence)
        self._system = Calibrator(points, outputs, self._accepted, evidence.keys.get("variance", 0.99))
        doubts = dict[str, str]()
        if not evidence.deterministic:
            doubts |= self._noise_doubts(points[self._accepted], outputs[self._accepted])
        if self._accepted.all():
            doubts["all_accepted"] = "Every run is accepted, so the acceptance factor is 1 everywhere."
        if failed := int((~evidence.worked[rows]).sum()):
            doubts["failed"] = f"{plural(failed, 'failed simulation')} counted as rejected."
        self.doubts = [Doubt(kind, text) for kind, text in doubts.items()]

    def _scaled(self, points: Floats) -> Floats:
        return np.stack([side.scaled(side.from_unit(points[..., i])) for i, side in enumerate(self._sides)], axis=-1)

    def _log_prior(self, points: Floats) -> Floats:
        return np.sum([side.log_prior(column) for side, column in zip(self._sides, points.T, strict=True)], axis=0)

    def sample(self, chains: int, draws: int, rng: np.random.Generator, filtered: bool = True) -> Floats:
        length = -(-chains * draws // (GROUPS * CHAINS))
        found = self._system.sample(self._observed, self._variances, self._log_prior, length, rng, filtered)
        found = found.reshape(-1, len(self._sides))[: chains * draws].reshape(chains, draws, -1)
        return np.stack([side.to_unit(side.unscaled(found[..., i])) for i, side in enumerate(self._sides)], axis=-1)

    def variants(self, chains: int, draws: int, rng: np.random.Generator) -> dict[str, Floats]:
        return {UNFILTERED: self.sample(chains, draws, rng, filtered=False)}

    def predict(self, points: Floats, rng: np.random.Generator) -> Floats:
        rows = self._system.emulator.draw(self._scaled(points), rng)
        values = np.full((len(points), *self._is_observed.shape), np.nan)
        values[:, self._is_observed] = rows + np.sqrt(self._variances) * rng.standard_normal(rows.shape)
        return values

    def describe(self, variants: Mapping[str, Floats]) -> str:
        unfiltered = self._scaled(variants[UNFILTERED].reshape(-1, len(self._sides)))
        doubted = float((self._system.classifier.log_chance(unfiltered) < np.log(0.5)).mean())
        return (
            f"The rule accepts {self._accepted.sum():,} of {plural(len(self._accepted), 'run')}, and the emulator "
            f"keeps {plural(len(self._system.emulator.basis), 'component')} of them. Without the acceptance factor, "
            f"{doubted:.0%} of the posterior lies where a run is more likely to be rejected than not."
        )

    def _noise_doubts(self, points: Floats, outputs: Floats) -> dict[str, str]:
        """Warn if the variance that the seed causes, averaged over the design, is above that of the stated errors."""
        _, point_of, counts = np.unique(points, axis=0, return_inverse=True, return_counts=True)
        if (freedom := len(outputs) - len(counts)) >= ENOUGH_REPLICATES:
            sums = np.zeros((len(counts), outputs.shape[1]))
            np.add.at(sums, point_of, outputs)
            own = ((outputs - (sums / counts[:, None])[point_of]) ** 2).sum(axis=0) / freedom
        else:
            # The emulator's nuggets also take up a smooth model's curvature, so a small one is no sign of noise.
            emulator = self._system.emulator
            own = np.array([process.nugget for process in emulator.processes]) @ emulator.basis**2
            least = NUGGET_OF_SMOOTH if (outputs % 1).any() else NUGGET_OF_COUNTS
            if own.sum() <= least**2 * outputs.var(axis=0).sum():
                return {}
        if (to_error := np.sqrt((own / self._variances).mean())) < 1:
            return {}
        return {
            "own_noise": f"The model's own noise is large: about {to_error:,.1f} times the stated error. This method "
            "takes that noise to be the same all over the box, so the intervals may be much too wide or too narrow. "
            'A search with method = "aPost" suits a stochastic model.'
        }


def _of(given: Any, output: str) -> Any:
    return given.get(output) if isinstance(given, dict) else given


def _error_variances(evidence: Evidence) -> Floats:
    """Give the variance of each observation's error."""
    target, variances = evidence.target, np.zeros(evidence.target.shape)
    for key, unit in (("error", 1.0), ("relative_error", target), ("noise_size", 1.0)):
        given = evidence.keys.get(key)
        for name in set(given if isinstance(given, dict) else ()) - set(evidence.outputs):
            raise InputError(f"{evidence.place} calibrate.{key}: {unknown('output', name, evidence.outputs)}")
        variances += (np.array([_of(given, name) or 0.0 for name in evidence.outputs]) * unit) ** 2
    for step, output in np.argwhere(np.isfinite(target) & ~(variances > 0))[:1]:
        raise InputError(
            f"{evidence.place} calibrate.error: {evidence.outputs[output]} has no observation error at time "
            f"{evidence.times[step]}; give its standard deviation or, if the model's own randomness is the only "
            'noise, set noise = "none"; then run `sweep run` again to store the change'
        )
    return variances[np.isfinite(target)]


def _refuse_unusable(place: str, points: Floats, outputs: Floats, total: int) -> None:
    """Refuse a design whose accepted runs, at `points` and with `outputs` (n, observations), cannot be emulated."""
    needed = RUNS_PER_PARAMETER * (points.shape[1] + 1)
    if not 0 < outputs.shape[1] <= MAX_OBSERVATIONS:
        raise InputError(f"{place} target: calibrating needs from 1 to {MAX_OBSERVATIONS:,} observations")
    if (count := len(np.unique(points, axis=0))) < needed:
        raise InputError(
            f"{place} calibrate.accept: {len(points):,} of {plural(total, 'run')} are accepted, at "
            f"{plural(count, 'point')}, and the emulator needs {needed}; widen the rule, narrow the priors or "
            "enlarge the design"
        )
    if not (outputs.std(axis=0) > 1e-12 * np.abs(outputs).max(axis=0)).any():
        raise InputError(f"{place} model: every accepted run gives the same values, so the data cannot tell them apart")
