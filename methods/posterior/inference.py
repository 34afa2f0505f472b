"""The posterior, its checks and its forecasts, from the simulations of any search."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import ValidationError
from scipy.special import ndtr

from sweep.base.noise import OF_TRIALS, SIZED, NoiseOptions
from sweep.contracts import Floats, Ints, Problem, Range, Readings
from sweep.errors import InputError, plural

from .diagnostics import Diagnostics, held_out_check, output_fit, support, warnings_of
from .exact_noise import exact_likelihood
from .forecast import Conditioner, Forecast
from .late_reports import looks_late
from .local_fit import LocalFit, Runs, fewest_runs
from .noise_size import NoiseSize, SizeLikelihood
from .observed_cells import Observations
from .predictive import replicate
from .rounds import can_fit, first_state, posterior_group, settle
from .selection import LARGEST, fair_draws, names_of, spread_out, usable

GROUPS, PARTICLES = 4, 500  # The sampler has so many independent groups, of so many particles each.
MOST_SETTLING, MOST_FITTED = 1000, 4000
FEWEST_FORECAST_RUNS, ENOUGH_FORECAST_RUNS = 20, 80
SIZE_DRAWS = 1000


@dataclass(frozen=True)
class Draws:
    """Posterior draws: `points` (chains, draws, dimensions) in the unit cube.

    `effective_size` (dimensions,) is the number of independent draws that would give each parameter's mean as
    precisely. It measures the sampler alone, and says nothing of how well the likelihood was learnt.
    """

    points: Floats
    effective_size: Floats


class Inference:
    """The posterior of a model's parameters, learnt from simulations that any search made.

    All the learning is done here, in about a second. The methods are then cheap, and take their randomness from
    `rng`, so the same calls in the same order give the same results.

    Parameters
    ----------
    points : (n, dimensions)
        Where the model was run, as quantiles of the priors, in the order that the simulations were made.
    seeds : (n,)
        Their seeds. Only the first simulation with each seed is learnt from, unless that leaves too few.
    trajectories : (n, time, output)
        The results as the target sees them: running totals, where it holds totals. They may run past the target.
    target : (time, output)
        The data, with NaN where nothing was observed or where data are held out.
    rng
        The source of all randomness.
    failed : (n,) of bool, optional
        Which simulations failed or were forbidden. Give them too, since the posterior then avoids their part of the
        box. A simulation with NaN where the target has a value counts as failed anyway.
    outputs
        The names of the target's columns, for the noise keys and the diagnostics.
    discrete, deterministic, readings
        As in `sweep.contracts.Problem`. With `readings`, only the shape of `target` is used.
    **noise
        The keys `noise`, `noise_size`, `error` and `relative_error`, as in `NoiseOptions`.

    Attributes
    ----------
    diagnostics : Diagnostics
        The checks. Show every sentence of `diagnostics.warnings` to the user.
    noise_sizes : dict of str to NoiseSize
        The size of the noise of each observed output whose kind of noise has one.
    readings, noises
        The observations, and the fitted `OutputNoise` of each output. `readings.draw` takes the latter.

    Raises
    ------
    InputError
        If the noise keys are wrong, nothing was observed, or too few simulations worked for any fit.
    """

    def __init__(
        self,
        points: Floats,
        seeds: Ints,
        trajectories: Floats,
        target: Floats,
        rng: np.random.Generator,
        *,
        failed: np.ndarray | None = None,
        outputs: Sequence[str] = (),
        discrete: Mapping[int, Range] | None = None,
        deterministic: bool = False,
        readings: Readings | None = None,
        **noise: Any,
    ) -> None:
        self._rng, self._names, self._shape, dimensions = rng, names_of(outputs, target), target.shape, points.shape[1]
        try:
            options = NoiseOptions.model_validate(noise)
        except ValidationError as error:
            first = error.errors()[0]
            raise InputError(": ".join([*map(str, first["loc"][:1]), first["msg"]])) from None
        self.readings = readings or Readings.plain(target)
        self._observations = observations = Observations(self.readings)
        if not observations.series:
            raise InputError("the target has no observations, so there is no posterior")
        rows = observations.of(trajectories)
        worked = usable(rows) if failed is None else usable(rows) & ~np.asarray(failed, dtype=bool)
        simulated = trajectories[np.flatnonzero(worked)[:MOST_FITTED]]
        noises = self.readings.noises(options, self._names, simulated)
        self._kinds = [self.readings.kind_of(one.output, simulated[:, :, one.output]) for one in observations.series]
        for one in observations.series:
            if noises[one.output].kind in OF_TRIALS and (
                rows[worked, one.columns] > 1
            ).sum() > 0.5 * worked.sum() * len(one.times):
                raise InputError(f"noise: the model must give {self._names[one.output]} as a share from 0 to 1")
        fair = fair_draws(seeds, deterministic)
        unfair = (fair & worked).sum() < min(fewest_runs(dimensions), worked.sum() / 2)
        kept = slice(None) if unfair or fair.all() else fair
        snap = Problem(dimensions, target, "", target, np.asarray, discrete=discrete or {}).snap
        runs = Runs(spread_out(points[kept], discrete or {}, rng), rows[kept], worked[kept], observations, snap)
        if not can_fit(runs):
            raise InputError(
                f"only {plural(int(runs.worked.sum()), 'simulation')} can be used, which is too few for a posterior "
                f"of {plural(dimensions, 'parameter')}; a few hundred are needed"
            )
        state, reach = settle(runs, first_state(dimensions, noises, rng), MOST_SETTLING, rng)
        self._fit = fit = LocalFit(runs, state, MOST_FITTED, rng)
        exact = exact_likelihood(fit)
        coverage, widening = (float("nan"), 1.0) if exact else held_out_check(fit)
        self._groups = [posterior_group(fit, exact, widening**-2, PARTICLES, rng) for _ in range(GROUPS)]
        particles = ndtr(np.vstack([group.step(2) for group in self._groups]))
        self.noises = state.noises
        self.noise_sizes = self._noise_sizes()

        names = [self._names[one.output] for one in observations.series]
        means, clean = replicate(fit, self._some(400), rng)
        noisy = self._with_noise(clean)
        near, outside = support(fit, particles)
        found = Diagnostics(
            simulations=len(points),
            failed=int((~worked).sum()),
            reused=int((~fair).sum()),
            learnt_from=float(fit.weights.sum()),
            near_posterior=near,
            outside_share=outside,
            held_out_coverage=coverage,
            widening=widening,
            reaches_data=not state.errors,
            excess=reach.excess,
            modes=int((np.bincount(fit.region.locate(particles)[0]) > 0.01 * len(particles)).sum()),
            transforms={name: one.power for name, one in zip(names, fit.transforms, strict=True)},
            outputs={
                name: output_fit(one.readings, *(values[:, one.columns] for values in (means, clean, noisy)))
                for name, one in zip(names, observations.series, strict=True)
            },
            warnings={},
            late=tuple(name for place, name in enumerate(names) if looks_late(fit, place)),
        )
        noise_set = any(one.is_set for one in noises)
        warnings = warnings_of(found, dimensions, bool(unfair), deterministic, noise_set)
        self.diagnostics = replace(found, warnings=warnings)

    def _noise_sizes(self) -> dict[str, NoiseSize]:
        sizes = {}
        for one, transform in zip(self._observations.series, self._fit.transforms, strict=True):
            name, noise = self._names[one.output], self.noises[one.output]
            if noise.estimated:
                sizes[name] = SizeLikelihood(self._fit, one, transform, SIZE_DRAWS, self._rng).size()
            elif noise.kind in SIZED:
                size = float(noise.size_at(noise.spread))
                sizes[name] = NoiseSize(noise.kind, size, size, size, False)
        return sizes

    def _some(self, count: int) -> Floats:
        scores = np.vstack([group.points for group in self._groups])
        return np.asarray(ndtr(scores[self._rng.permutation(max(count, len(scores)))[:count] % len(scores)]))

    def _with_noise(self, rows: Floats) -> Floats:
        noisy = []
        for one, kind in zip(self._observations.series, self._kinds, strict=True):
            values = one.with_noise(rows[:, one.columns], self.noises[one.output], self._rng)
            noisy.append(values.clip(kind.low, kind.high))
        return np.hstack(noisy)

    def sample(self, chains: int = 16, draws: int = 1500) -> Draws:
        """Draw from the posterior.

        Four groups of particles have each been annealed from scratch, and go on by Metropolis-Hastings steps. The
        chains come from the groups in turn, so R-hat compares independent samplers. A single chain draws on them all.
        Each particle's draws stand next to each other, so the usual effective sample size sees their correlation.

        Parameters
        ----------
        chains, draws
            The shape of the result. `sample(1, 300).points[0]` gives 300 points at which to run a forecast.

        Returns
        -------
        Draws
            Points of the unit cube. `Range.from_unit` turns them into parameters, whole numbers included.
        """
        parts = GROUPS if chains == 1 else chains
        each, length = -(-parts // GROUPS), -(-chains * draws // parts)
        moves, visits = 2 + self._fit.dimensions // 4, -(-each * length // PARTICLES)
        paths = np.array([[group.step(moves) for _ in range(visits)] for group in self._groups[:parts]])
        paths = ndtr(paths.transpose(0, 2, 1, 3)[:, : -(-each * length // visits)])
        particles = np.concatenate(paths)
        effective = len(particles) * particles.var(axis=(0, 1)) / (particles.mean(axis=1).var(axis=0) + 1e-300)
        points = paths.reshape(len(paths), -1, paths.shape[3])[:, : each * length].reshape(len(paths), each, length, -1)
        points = points.transpose(1, 0, 2, 3).reshape(-1, paths.shape[3])[: chains * draws]
        if chains == 1:
            points = self._rng.permutation(points)
        return Draws(points.reshape(chains, draws, -1), effective.clip(1, chains * draws))

    def predict(self, points: Floats, observation_noise: bool = True) -> Floats:
        """Draw one new run of the model at each point, without running it: the posterior predictive.

        Parameters
        ----------
        points : (m, dimensions)
            Draws from `sample`. The result means nothing at points far from the posterior.
        observation_noise
            Whether to add the observation noise, if any is set. The model error that widens the posterior when the
            model cannot reach the data is never added, so that a bad fit looks bad.

        Returns
        -------
        (m, time, output)
            Values where the target has them, and NaN elsewhere. Of several observations of one time, one is given.
        """
        readings = self._observations.readings
        parts = np.array_split(points, 1 + len(points) // 4000)
        rows = np.vstack([replicate(self._fit, part, self._rng)[1] for part in parts])
        values = np.full((len(points), *self._shape), np.nan)
        values[:, readings.steps, readings.outputs] = self._with_noise(rows) if observation_noise else rows
        return values

    def forecast(
        self,
        points: Floats,
        trajectories: Floats,
        *,
        what_if: Floats | None = None,
        seeds: Ints | None = None,
        start: int | None = None,
        draws: int = 2000,
        observation_noise: bool = True,
        posterior: Floats | None = None,
    ) -> Forecast:
        """Draw futures that continue the real data.

        Parameters
        ----------
        points : (n, dimensions)
            Where the model was run past the data. Best are a few hundred draws from `sample`, each with a fresh
            seed. The stored simulations serve too, if they are long enough. Runs that lack an observed output are
            left out, and a gap in another output stays a gap in the paths that follow that run.
        trajectories : (n, time, output)
            Those runs from step 0, as the target sees them. So an output that is observed as totals is forecast as
            running totals. Outputs that were never observed are forecast too, and more may follow the target's.
        what_if : (n, time, output), optional
            The same points and seeds under another future. Up to the last complete observation they must be unchanged.
        seeds : (n,), optional
            Give these with the stored simulations of a stochastic model, so that reused seeds are left out.
        start
            The first step to return. By default it is `readings.forecast_start`, which follows the last complete
            observation, and it is never earlier.
        draws
            How many paths to draw.
        observation_noise
            Whether to forecast what will be observed, and not the model's own values. It adds the noise that is
            set, and the day-to-day part of the model error if the model cannot reach the data. An output that was
            never observed gets none.
        posterior : (m, dimensions), optional
            The posterior draws to use, in place of `draws` of this posterior's own. Each gets one path.

        Returns
        -------
        Forecast
            Outputs that are never negative, whole, shares or cumulative in the simulations are so in the model's own
            values. Counts, shares and running totals stay such under observation noise as well.

        Raises
        ------
        InputError
            If the runs do not pass the data, too few are usable, or the what-if changes the past.
        """
        after = self.readings.forecast_start
        start = after if start is None else start
        if not after <= start < trajectories.shape[1]:
            raise InputError(
                f"a forecast from step {start} needs data that end before it and simulations that reach it, but the "
                f"data end at step {after - 1} and the simulations at step {trajectories.shape[1] - 1}"
            )
        runs = [trajectories] if what_if is None else [trajectories, what_if]
        is_observed = np.isin(np.arange(trajectories.shape[2]), self.readings.outputs)
        given = np.isfinite(trajectories[:, start:]).any(axis=0) & is_observed
        kept = (
            np.all([usable(np.where(given, one[:, start:], 0).reshape(len(points), -1)) for one in runs], axis=0)
            & given.any()
        )
        drawn = self._some(draws) if posterior is None else posterior
        return self._conditioned(points, runs, kept, seeds, drawn, start, observation_noise)

    def paths(
        self,
        points: Floats,
        trajectories: Floats,
        *,
        seeds: Ints | None = None,
        draws: int = 2000,
        observation_noise: bool = False,
        posterior: Floats | None = None,
    ) -> Forecast:
        """Draw joint paths of all the outputs from step 0, observed or not, that are conditioned on the data.

        The arguments are those of `forecast`, but the runs need not pass the data. Where they do, the paths go on as
        that forecast does. With `observation_noise` an observed output is measured anew, which gives the fit's band.

        Returns
        -------
        Forecast
            Its `values` are (draws, time, output). They are NaN where most runs like the data have no value, so a
            single number stays at the one step where the runs have it.
        """
        drawn = self._some(draws) if posterior is None else posterior
        kept = np.ones(len(points), dtype=bool)
        return self._conditioned(points, [trajectories], kept, seeds, drawn, 0, observation_noise)

    def _conditioned(
        self,
        points: Floats,
        runs: list[Floats],
        kept: np.ndarray,
        seeds: Ints | None,
        drawn: Floats,
        start: int,
        observed: bool,
    ) -> Forecast:
        kept = kept & usable(self._observations.of(runs[0])) & (True if seeds is None else fair_draws(seeds, False))
        if kept.sum() < FEWEST_FORECAST_RUNS:
            raise InputError(f"a forecast needs {FEWEST_FORECAST_RUNS} usable simulations, and has {kept.sum()}")
        runs = [np.where(np.abs(one[kept]) < LARGEST, one[kept], np.nan) for one in runs]
        past = self.readings[self.readings.steps < start]
        if not np.allclose(
            runs[0][:, past.steps, past.outputs], runs[-1][:, past.steps, past.outputs], rtol=1e-9, atol=0
        ):
            raise InputError("the what-if changes the past, so its runs cannot be conditioned on the data")
        conditioner = Conditioner(self._fit, points[kept], runs[0], drawn, self._rng)
        values, weights, warnings = conditioner.draw(runs, start, observed), conditioner.weights, {}
        what = "this forecast" if start else "this account of the past"
        if (effective := float(weights.sum() ** 2 / (weights**2).sum())) < ENOUGH_FORECAST_RUNS:
            warnings["few"] = (
                f"Only about {effective:.0f} of the simulations behind {what} are like the data, so its band is "
                "rough. It needs a few hundred runs at draws from the posterior."
            )
        if conditioner.distance > 3:
            warnings["far"] = f"The data are unlike the simulated pasts, so {what} is an extrapolation."
        return Forecast(start, values[0], values[1] if len(runs) > 1 else None, drawn, effective, warnings)
