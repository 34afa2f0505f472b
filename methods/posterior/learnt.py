"""The posterior, its checks and its forecasts, from the simulations of any search."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from pydantic import ValidationError
from scipy.special import ndtr

from sweep.base.noise import NOISE_KEYS, OF_TRIALS, NoiseOptions, OutputNoise
from sweep.base.posterior import Doubt, Evidence, FitCheck, Learner, LongerRuns, NoiseEstimate
from sweep.contracts import Floats, Problem, Readings
from sweep.errors import InputError, plural

from ..sampling.annealing import anneal, walk
from ..sampling.mixture import Mixture
from . import diagnostics
from .exact_noise import exact_likelihood
from .forecast import conditioned
from .likelihood import FORMS, Likelihood
from .local_fit import GRAIN, LocalFit, Runs, fewest_runs
from .noise_size import SizeLikelihood
from .observed_cells import Observations
from .predictive import replicate
from .rounds import can_fit, first_guess, first_state, particles, settle
from .selection import fair_draws, names_of, spread_out, usable

GROUPS, PARTICLES = 4, 500  # The sampler has so many independent groups, of so many particles each.
MOST_FITTED, MOST_FOR_NOISE = 4000, 10_000  # The shape of the noise takes more simulations to learn than the mean.
SIZE_DRAWS = 1000
THOROUGH = 60  # With fewer simulations than this for each parameter, the effect of one may well be overlooked.


class Learnt(Learner):
    """The posterior of a model's parameters, learnt from simulations that any search made.

    Only the first simulation with each seed is learnt from, unless that leaves too few. The posterior avoids where
    simulations failed or were rejected. No method changes the object, so no answer depends on which came before it.

    Raises
    ------
    InputError
        If the noise keys are wrong, nothing was observed, or too few simulations worked for any fit.
    """

    has_chains = True
    revision = 2

    def __init__(self, evidence: Evidence, rng: np.random.Generator) -> None:
        self._evidence, self._names = evidence, names_of(evidence.outputs, evidence.target)
        self._readings = evidence.readings or Readings.plain(evidence.target)
        runs, noises = self._gather(rng)
        state = settle(runs, first_guess(runs, first_state(len(evidence.box), noises, rng), rng), rng)
        self.likelihood = Likelihood(LocalFit(runs, state, MOST_FITTED, rng))
        self._exact = exact_likelihood(self.likelihood)
        if not self._exact:
            self.likelihood.compare(FORMS, rng)
        if self.likelihood.needed:  # The summaries miss much, so the region that they chose may be wrong.
            state = settle(runs, replace(state, forms=self.likelihood.needed), rng)
            self.likelihood = Likelihood(LocalFit(runs, state, MOST_FOR_NOISE, rng))
            self.likelihood.compare(FORMS, rng)
        self._fit = self.likelihood.fit
        self._groups = [self._annealed(rng) for _ in range(GROUPS)]
        self._seed = int(rng.integers(2**63))  # For what is worked out only when it is asked for.
        self.doubts = self._doubts(runs)

    def _gather(self, rng: np.random.Generator) -> tuple[Runs, list[OutputNoise]]:
        """Return the simulations that may be learnt from, and each output's noise with a first guess at its size."""
        evidence, observations = self._evidence, Observations(self._readings)
        if not observations.series:
            raise InputError("the target has no observations, so there is no posterior")
        rows, dimensions = observations.of(evidence.trajectories), len(evidence.box)
        worked = usable(rows) & evidence.accepted
        simulated = evidence.trajectories[np.flatnonzero(worked)[:MOST_FITTED]]
        noises = self._readings.noises(_noise_options(evidence), self._names, simulated)
        self._kinds = [self._readings.kind_of(one.output, simulated[:, :, one.output]) for one in observations.series]
        for one in observations.series:
            above = rows[worked, one.columns] > 1
            if noises[one.output].kind in OF_TRIALS and above.sum() > above.size / 2:
                raise InputError(f"noise: the model must give {self._names[one.output]} as a share from 0 to 1")
        self._fair, self._failed = fair_draws(evidence.seeds, evidence.deterministic), int((~worked).sum())
        is_unfair = (self._fair & worked).sum() < min(fewest_runs(dimensions), worked.sum() / 2)
        kept = slice(None) if is_unfair or self._fair.all() else self._fair
        discrete = {column: side for column, side in enumerate(evidence.box.values()) if side.integer}
        snap = Problem(dimensions, evidence.target, "", evidence.target, np.asarray, discrete=discrete).snap
        runs = Runs(spread_out(evidence.points[kept], discrete, rng), rows[kept], worked[kept], observations, snap)
        if not can_fit(runs):
            rejected = int((evidence.worked & ~evidence.accepted).sum())
            why = f" (calibrate.accept rejects {rejected:,} of the {len(evidence.seeds):,})" if rejected else ""
            raise InputError(
                f"only {plural(int(runs.worked.sum()), 'simulation')} can be used, which is too few for a posterior "
                f"of {plural(dimensions, 'parameter')}; a few hundred are needed{why}"
            )
        return runs, noises

    def _density(self, scores: Floats) -> Floats:
        """Return the posterior's log density in the space where the prior is standard normal."""
        return np.asarray((self._exact or self.likelihood)(ndtr(scores)) - 0.5 * (scores**2).sum(axis=1))

    def _annealed(self, rng: np.random.Generator) -> Floats:
        scores = particles(self.likelihood, 1.0, PARTICLES, rng)
        return anneal(Mixture.fitted(scores, rng), self._density, PARTICLES, rng) if self._exact else scores

    def _doubts(self, runs: Runs) -> list[Doubt]:
        fit, evidence, total = self._fit, self._evidence, len(self._evidence.seeds)
        has_noise = any(one.is_set for one in fit.state.noises)
        is_noiseless = not (has_noise or fit.misses) and (evidence.deterministic or self._is_smooth())
        doubts = diagnostics.of_misfit(fit, has_noise)
        doubts += diagnostics.of_support(self.likelihood, ndtr(np.vstack(self._groups)), is_noiseless)
        is_short = any(one.wants_simulations for one in doubts)
        doubts += diagnostics.of_seeds(int((~self._fair).sum()), total, len(runs.points) == total, is_short)
        is_drawn = (evidence.from_priors | evidence.inherited).all()
        doubts += diagnostics.of_search(not (evidence.seeks_posterior or is_drawn))
        if not self._exact:
            doubts += diagnostics.of_held_out(self.likelihood)
        return doubts + diagnostics.of_runs(fit, self._names, self._failed, total, is_noiseless)

    def _is_smooth(self) -> bool:
        """Say whether the runs at the posterior keep to their mean curves, as a model with no randomness does."""
        means, runs = self._replicates
        return all(
            np.median(_sizes((runs - means)[:, one.columns])) < GRAIN * _sizes(one.observed) for one in self._fit.series
        )

    @cached_property
    def _replicates(self) -> tuple[Floats, Floats]:
        points = ndtr(np.vstack([group[:100] for group in self._groups]))
        return replicate(self._fit, points, np.random.default_rng([self._seed, 0]))

    @cached_property
    def check(self) -> FitCheck:  # type: ignore[override]
        (means, runs), misfits, noises = self._replicates, {}, {}
        gaps = self._with_noise(runs, np.random.default_rng([self._seed, 1])) - means
        for one in self._fit.series:
            name, mean = self._names[one.output], means[:, one.columns].mean(axis=0)
            # A mean curve that keeps to a bound does not miss it.
            misfits[name] = float(_sizes(np.where(one.readings.holds(mean), 0, one.observed - mean)))
            noises[name] = float(np.median(_sizes(gaps[:, one.columns])))
        is_sound = not any(doubt.wants_simulations and doubt.kind != "rough" for doubt in self.doubts)
        is_thorough = len(self._fit.used) >= THOROUGH * self._fit.dimensions
        return FitCheck(not self._fit.misses, is_sound, misfits, noises, is_thorough)

    @cached_property
    def noise_sizes(self) -> list[NoiseEstimate]:  # type: ignore[override]
        fit, rng = self._fit, np.random.default_rng([self._seed, 2])
        return [
            SizeLikelihood(fit, one, transform, SIZE_DRAWS, rng).size(self._names[one.output])
            for one, transform in zip(fit.series, fit.transforms, strict=True)
            if fit.state.noises[one.output].estimated
        ]

    def _with_noise(self, rows: Floats, rng: np.random.Generator) -> Floats:
        noises, noisy = self._fit.state.noises, []
        for one, kind in zip(self._fit.series, self._kinds, strict=True):
            noisy.append(one.with_noise(rows[:, one.columns], noises[one.output], rng).clip(kind.low, kind.high))
        return np.hstack(noisy)

    def sample(self, chains: int, draws: int, rng: np.random.Generator) -> Floats:
        """Draw points (chains, draws, dimensions) of the unit cube.

        Four groups of particles have each been annealed from scratch, and go on by Metropolis-Hastings steps. The
        chains come from the groups in turn, so R-hat compares independent samplers. A single chain draws on them all.
        Each particle's draws stand next to each other, so the usual effective sample size sees their correlation.
        """
        parts, dimensions = GROUPS if chains == 1 else chains, self._fit.dimensions
        each, length = -(-parts // GROUPS), -(-chains * draws // parts)
        moves, visits = 2 + dimensions // 4, -(-each * length // PARTICLES)
        paths = np.array([walk(group, self._density, moves, visits, rng) for group in self._groups[:parts]])
        points = paths.reshape(len(paths), -1, dimensions)[:, : each * length].reshape(len(paths), each, length, -1)
        points = ndtr(points.transpose(1, 0, 2, 3).reshape(-1, dimensions)[: chains * draws])
        return np.asarray((rng.permutation(points) if chains == 1 else points).reshape(chains, draws, -1))

    def predict(self, points: Floats, rng: np.random.Generator) -> Floats:
        """Draw new observations (n, time, output) at posterior points, without running the model.

        They are NaN where the target is. Of several observations of one time, one is given. The error that widens the
        posterior when the model cannot reach the data is never added, so that a bad fit looks bad.
        """
        readings, parts = self._fit.runs.observations.readings, np.array_split(points, 1 + len(points) // 1500)
        rows = np.vstack([replicate(self._fit, part, rng)[1] for part in parts])
        values = np.full((len(points), *self._evidence.target.shape), np.nan)
        values[:, readings.steps, readings.outputs] = self._with_noise(rows, rng)
        return values

    def forecast(self, runs: LongerRuns, points: Floats, rng: np.random.Generator) -> tuple[Floats, Sequence[Doubt]]:
        """Draw what will be observed, as (future, n, steps from the start on, output), with one path for each point."""
        after, length = self._readings.forecast_start, runs.futures.shape[2]
        if not after <= runs.start < length:
            raise InputError(
                f"a forecast from step {runs.start} needs data that end before it and simulations that reach it, but "
                f"the data end at step {after - 1} and the simulations at step {length - 1}"
            )
        return conditioned(self._fit, runs, points, True, rng)

    def paths(
        self, runs: LongerRuns, points: Floats, rng: np.random.Generator, observed: bool = False
    ) -> tuple[Floats, Sequence[Doubt]]:
        """Draw paths (future, n, time, output) of every output from step 0, conditioned on the data.

        They are the model's own values or, with `observed`, what measuring those anew would give.
        """
        return conditioned(self._fit, replace(runs, start=0), points, observed, rng)

    def describe(self, variants: Mapping[str, Floats]) -> str:
        evidence = self._evidence
        text = f"The posterior is learnt from {plural(len(evidence.seeds), 'simulation')}"
        if inherited := int(evidence.inherited.sum()):
            text += f", {inherited:,} of them inherited"
        if rejected := int((~evidence.accepted).sum()):
            text += f". It avoids the {rejected:,} that failed or were rejected"
        return f"{text}."


def _noise_options(evidence: Evidence) -> NoiseOptions:
    try:
        return NoiseOptions.model_validate({key: evidence.keys[key] for key in NOISE_KEYS if key in evidence.keys})
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(": ".join([*map(str, first["loc"][:1]), first["msg"]])) from None


def _sizes(values: Floats) -> Floats:
    """Return the root mean square over the last axis."""
    return np.asarray(np.sqrt((values**2).mean(axis=-1)))
