"""The posterior, its checks and its forecasts, from the simulations of any search."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import ValidationError
from scipy.special import ndtr

from sweep.base.noise import SIZED, NoiseOptions, read_noise
from sweep.contracts import Floats, Ints, Problem, Range
from sweep.errors import InputError, plural

from .diagnostics import Diagnostics, held_out_check, output_fit, support, warnings_of
from .forecast import Forecast, Forecaster
from .local_fit import LocalFit, Runs, fewest_runs
from .observed_cells import Observations
from .predictive import replicate
from .rounds import can_fit, first_state, log_posterior, posterior_draws, settle
from .sampling import Mixture, move
from .selection import fair_draws, names_of, spread_out, usable

PARTICLES = 2000
MOST_SETTLING, MOST_FITTED = 1000, 4000
FEWEST_FORECAST_RUNS, ENOUGH_FORECAST_RUNS = 20, 80


@dataclass(frozen=True)
class Draws:
    """Posterior draws: `points` (chains, draws, dimensions) in the unit cube.

    `effective_size` (dimensions,) is the number of independent draws that would give each parameter's mean as
    precisely. It measures the sampler alone, and says nothing of how well the likelihood was learnt.
    """

    points: Floats
    effective_size: Floats


@dataclass(frozen=True)
class NoiseSize:
    """The `size` of an output's noise as `noise_size` means it. If `estimated`, `low` to `high` is a 90% interval."""

    kind: str
    size: float
    low: float
    high: float
    estimated: bool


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
    discrete, deterministic
        As in `sweep.contracts.Problem`.
    **noise
        The keys `noise`, `noise_size`, `error` and `relative_error`, as in `NoiseOptions`.

    Attributes
    ----------
    diagnostics : Diagnostics
        The checks. Show every sentence of `diagnostics.warnings` to the user.
    noise_sizes : dict of str to NoiseSize
        The size of the noise of each observed output whose kind of noise has one.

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
        **noise: Any,
    ) -> None:
        self._rng, self._names, dimensions = rng, names_of(outputs, target), points.shape[1]
        try:
            noises = read_noise(NoiseOptions.model_validate(noise), self._names, target)
        except ValidationError as error:
            first = error.errors()[0]
            raise InputError(": ".join([*map(str, first["loc"][:1]), first["msg"]])) from None
        self._observations = observations = Observations(target)
        if not observations.series:
            raise InputError("the target has no observations, so there is no posterior")
        rows = observations.of(trajectories)
        worked = usable(rows) if failed is None else usable(rows) & ~np.asarray(failed, dtype=bool)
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
        coverage, widening = held_out_check(fit)
        self._density = log_posterior(fit, widening**-2)
        self._scores = posterior_draws(fit, widening**-2, PARTICLES, rng)
        self._mixture = Mixture.fit(self._scores, rng)
        self._step(2)

        self.noise_sizes = {
            self._names[one.output]: NoiseSize(
                its.kind, its.size(), min(ends := (its.size(-1.645), its.size(1.645))), max(ends), its.estimated
            )
            for one in observations.series
            if (its := state.noises[one.output]).kind in SIZED
        }
        means, clean = replicate(fit, self._some(400), rng)
        noisy, names = self._with_noise(clean), [self._names[one.output] for one in observations.series]
        near, outside = support(fit, ndtr(self._scores))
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
            modes=int((np.bincount(fit.region.locate(ndtr(self._scores))[0]) > 0.01 * PARTICLES).sum()),
            transforms={name: one.power for name, one in zip(names, fit.transforms, strict=True)},
            outputs={
                name: output_fit(one.observed, *(values[:, one.columns] for values in (means, clean, noisy)))
                for name, one in zip(names, observations.series, strict=True)
            },
            warnings={},
        )
        noise_set = any(one.is_set for one in noises)
        warnings = warnings_of(found, dimensions, bool(unfair), deterministic, noise_set)
        self.diagnostics = replace(found, warnings=warnings)

    def _step(self, count: int) -> None:
        values = self._density(self._scores)
        for _ in range(count):
            self._scores, values = move(self._scores, values, self._density, self._mixture, self._rng)

    def _some(self, count: int) -> Floats:
        return np.asarray(ndtr(self._scores[self._rng.permutation(max(count, PARTICLES))[:count] % PARTICLES]))

    def _with_noise(self, rows: Floats) -> Floats:
        noises, series = self._fit.state.noises, self._observations.series
        return np.hstack([noises[one.output].add(rows[:, one.columns], self._rng, one.observed) for one in series])

    def sample(self, chains: int = 16, draws: int = 1500) -> Draws:
        """Draw from the posterior.

        A population of particles makes Metropolis-Hastings steps. Each particle's draws stand next to each other in
        a chain, so the usual estimates of the effective sample size and of R-hat see their correlation.

        Parameters
        ----------
        chains, draws
            The shape of the result. `sample(1, 300).points[0]` gives 300 points at which to run a forecast.

        Returns
        -------
        Draws
            Points of the unit cube. `Range.from_unit` turns them into parameters, whole numbers included.
        """
        total, visits = chains * draws, []
        for _ in range(max(-(-total // PARTICLES), 1)):
            self._step(2 + self._fit.dimensions // 4)
            visits.append(ndtr(self._scores))
        paths = np.stack(visits, axis=1)[: -(-total // len(visits))]
        effective = len(paths) * paths.var(axis=(0, 1)) / (paths.mean(axis=1).var(axis=0) + 1e-300)
        return Draws(paths.reshape(-1, paths.shape[2])[:total].reshape(chains, draws, -1), effective.clip(1, total))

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
            Values where the target has them, and NaN elsewhere.
        """
        observations = self._observations
        parts = np.array_split(points, 1 + len(points) // 4000)
        rows = np.vstack([replicate(self._fit, part, self._rng)[1] for part in parts])
        values = np.full((len(points), *observations.target.shape), np.nan)
        values[:, observations.times, observations.outputs] = self._with_noise(rows) if observation_noise else rows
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
    ) -> Forecast:
        """Draw futures that continue the real data.

        Parameters
        ----------
        points : (n, dimensions)
            Where the model was run past the data. Best are a few hundred draws from `sample`, each with a fresh
            seed. The stored simulations serve too, if they are long enough. Runs with NaN are left out.
        trajectories : (n, time, output)
            Those runs from step 0, as the target sees them. So an output that is observed as totals is forecast as
            running totals. Outputs that were never observed are forecast too, and more may follow the target's.
        what_if : (n, time, output), optional
            The same points and seeds under another future. Up to the last observation they must be unchanged.
        seeds : (n,), optional
            Give these with the stored simulations of a stochastic model, so that reused seeds are left out.
        start
            The first step to return. By default it is the one after the last observation, and it is never earlier.
        draws
            How many paths to draw.
        observation_noise
            Whether to forecast what will be observed, and not the model's own values. It adds the noise that is
            set, and the day-to-day part of the model error if the model cannot reach the data.

        Returns
        -------
        Forecast
            Outputs that are never negative, whole or cumulative in the simulations are so in the model's own values.
            Counts stay whole and never negative under observation noise as well.

        Raises
        ------
        InputError
            If the runs do not pass the data, too few are usable, or the what-if changes the past.
        """
        after = int(self._observations.times.max()) + 1
        start = after if start is None else start
        if not after <= start < trajectories.shape[1]:
            raise InputError(
                f"a forecast from step {start} needs data that end before it and simulations that reach it, but the "
                f"data end at step {after - 1} and the simulations at step {trajectories.shape[1] - 1}"
            )
        futures = [trajectories] if what_if is None else [trajectories, what_if]
        kept = np.all([usable(one[:, start:].reshape(len(points), -1)) for one in futures], axis=0)
        kept &= usable(self._observations.of(trajectories)) & (True if seeds is None else fair_draws(seeds, False))
        if kept.sum() < FEWEST_FORECAST_RUNS:
            raise InputError(f"a forecast needs {FEWEST_FORECAST_RUNS} usable simulations, and has {kept.sum()}")
        futures = [np.nan_to_num(one[kept].astype(float)) for one in futures]
        if not np.allclose(self._observations.of(futures[0]), self._observations.of(futures[-1]), rtol=1e-9, atol=0):
            raise InputError("the what-if changes the past, so its runs cannot be conditioned on the data")
        drawn = self._some(draws)
        forecaster = Forecaster(self._fit, points[kept], futures[0], drawn, self._rng)
        values = forecaster.draw(futures, start, observation_noise)
        effective, warnings = float(forecaster.weights.sum() ** 2 / (forecaster.weights**2).sum()), {}
        if effective < ENOUGH_FORECAST_RUNS:
            warnings["few"] = (
                f"Only about {effective:.0f} of the simulations behind this forecast are like the data, so its band is "
                "rough. It needs a few hundred runs at draws from the posterior."
            )
        if forecaster.distance > 3:
            warnings["far"] = "The data are unlike the simulated pasts, so this forecast is an extrapolation."
        return Forecast(start, values[0], None if what_if is None else values[1], drawn, effective, warnings)
