"""Paths of every output that are conditioned on the data, made by moving simulated paths to the real observations."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from sweep.base.kinds import OutputKind, increments
from sweep.base.noise import OutputNoise
from sweep.base.posterior import Doubt, LongerRuns
from sweep.contracts import Floats, Ints, Readings
from sweep.errors import InputError

from ..sampling.mixture import resample
from .likeness import comparable, likeness
from .local_fit import LocalFit
from .misfit import ModelError
from .observed_cells import Noisy, ObservedOutput
from .observed_paths import limits, pace, with_noise
from .region import Region, monomials
from .regression import TINY, Predictors, Ridge, average, covariance, principal_components, standardised, variance
from .selection import LARGEST, fair_draws, usable
from .transforms import Transform, candidates, choose_transform

LEADING = 3
REACHES = np.rint(1.6 ** np.arange(30)).astype(int)  # Windows of observations end so far from a stretch of time.
STRETCH, MOST_STRETCHES = 6, 30  # A stretch of the past holds so many observed steps, or more if they are many.
MOST_WINDOWS, MOST_SEEN = 40, 100
FEWEST_RUNS, ENOUGH_RUNS = 20, 80


def conditioned(
    fit: LocalFit, runs: LongerRuns, drawn: Floats, observed: bool, rng: np.random.Generator
) -> tuple[Floats, list[Doubt]]:
    """Return a joint path of all the outputs for each posterior draw, as (future, draws, steps from the start, output).

    Runs that repeat a seed or lack an observed output are left out. A gap in another output stays a gap in the paths
    that follow that run, and a step is NaN if most runs like the data have no value there. With `observed`, an output
    that has data gets its observation noise, and the quick part of any model error.
    """
    observations, start = fit.runs.observations, runs.start
    kept = usable(observations.of(runs.futures[0]))
    if runs.seeds is not None:
        kept &= fair_draws(runs.seeds, False)
    if start:
        ahead = runs.futures[:, :, start:, np.unique(observations.readings.outputs)]
        given = np.isfinite(ahead[0]).any(axis=0)
        kept &= given.any() and usable(np.hstack(list(ahead[:, :, given])))
    if kept.sum() < FEWEST_RUNS:
        raise InputError(f"a forecast needs {FEWEST_RUNS} usable simulations, and has {kept.sum()}")
    futures = [np.where(np.abs(one[kept]) < LARGEST, one[kept], np.nan) for one in runs.futures]
    past = observations.readings[observations.readings.steps < start]
    plain, changed = (futures[one][:, past.steps, past.outputs] for one in (0, -1))
    if not np.allclose(plain, changed, rtol=1e-9, atol=0):
        raise InputError("the what-if changes the past, so its runs cannot be conditioned on the data")
    conditioner = Conditioner(fit, runs.points[kept], futures[0], drawn, rng)
    weights, doubts, what = conditioner.weights, [], "this forecast" if start else "this account of the past"
    if (effective := float(weights.sum() ** 2 / (weights**2).sum())) < ENOUGH_RUNS:
        text = (
            f"Only about {effective:.0f} of the simulations behind {what} are like the data, so its band is rough. It "
            "needs a few hundred runs at draws from the posterior."
        )
        doubts.append(Doubt("few", text, wants_simulations=True))
    if conditioner.distance > 3:
        doubts.append(Doubt("far", f"The data are unlike the simulated pasts, so {what} is an extrapolation."))
    return conditioner.draw(futures, start, observed), doubts


def _around(series: ObservedOutput, values: Floats, first: int, end: int) -> Floats:
    """Average a series (n, observations) over windows, which are short from step `first` to `end` and grow beyond."""
    times, rows = np.unique(series.times, return_index=True)
    low, high = np.searchsorted(times, [first, end])
    edges = np.r_[low - REACHES, np.linspace(low, high, MOST_WINDOWS + 1).round(), high + REACHES]
    starts = rows[np.unique(edges.clip(0, len(times)).astype(int))[:-1]]
    return np.asarray(
        np.add.reduceat(values * series.weights, starts, axis=1) / np.add.reduceat(series.weights, starts)
    )


class Conditioner:
    """The regression of simulated paths on the parameters and on the simulated observations.

    With x the parameters and the observations, and m(x) the regression of a transformed value f on them, a draw is
    m(x*) + (f_i - m(x_i)): the prediction at a posterior draw and the real data, plus the residual of a simulation i.
    The residual comes from the fit that leaves i out. Runs that are unlike the data get little weight.

    Time is cut into stretches, of which the future is the last. Each has a regression of its own, which sees the
    observations near it one by one and the others in ever longer averages. A draw takes all its residuals from one
    simulation, and so is a joint path of all the outputs.
    """

    def __init__(
        self, fit: LocalFit, points: Floats, trajectories: Floats, drawn: Floats, rng: np.random.Generator
    ) -> None:
        self.fit, self.rng, self.length = fit, rng, trajectories.shape[1]
        observations, noises = fit.runs.observations, fit.state.noises
        self.series, self.now = observations.series, observations.readings.forecast_start
        self.terms, window = self._terms(points, drawn)
        rows = observations.of(trajectories)
        noisy = [Noisy.of(one, rows, noises[one.output], rng) for one in self.series]
        self.transforms = {
            one.output: next(t for t in candidates(seen.values[:-1], seen.step)[::-1] if t.power >= old.power)
            for one, seen, old in zip(self.series, noisy, fit.transforms, strict=True)
        }
        self.pasts = [transform(seen.values) for transform, seen in zip(self.transforms.values(), noisy, strict=True)]
        self.errors: dict[int, tuple[Floats, Floats]] = {}
        self.wholes: list[Floats] = []
        self.seen: dict[tuple[int, int], Floats] = {}
        if fit.state.errors:
            self._add_errors(window)
        else:
            for transform, seen, past in zip(self.transforms.values(), noisy, self.pasts, strict=True):
                self.wholes += [transform(np.mean(seen.values, axis=1)), np.mean(past, axis=1)]
        recent = self._windows(self.now, self.length)
        self.weights = window * likeness(comparable(recent, window), self.terms[: len(points)], window, 30) + 1e-12
        self.distance = float(np.sqrt((self._seen(self.now, self.length)[-1] ** 2).mean()))
        self.donors: Ints = resample(self.weights, len(drawn), rng)

    def _terms(self, points: Floats, drawn: Floats) -> tuple[Floats, Floats]:
        """Return polynomials (n + draws, f) of the parameters, and each simulation's weight (n,) by where it lies."""
        region = self.fit.region
        if (region.locate(drawn)[2] < -1).mean() > 0.1:  # The draws are those of another posterior.
            modes = np.zeros(len(drawn), dtype=np.int64)
            region = Region(drawn, modes, region.normal, points, len(points) // 4, region.snap)
        modes, coordinates, logs = region.locate(np.vstack([points, drawn]))
        terms = region.features(modes, coordinates)[:, region.degrees <= (2 if points.shape[1] <= 6 else 1)]
        logs = logs[: len(points)]
        return terms * region.sizes(0.3)[: terms.shape[1]], np.exp(logs - logs.max()) + 1e-12

    def _add_errors(self, weights: Floats) -> None:
        """Add a model error to each simulated past, and keep the part of it that runs on into the future."""
        for one, past in zip(self.series, self.pasts, strict=True):
            last = past[:, -150:]
            error = ModelError.fit(last[-1] - average(last[:-1], weights), covariance(last[:-1], weights))
            ahead = np.ceil((np.arange(self.length) - one.times[-1]) / pace(one.times)).clip(0).astype(int)
            quick, slow = error.draw(len(weights), self.rng, int(ahead.max()))
            last[:-1] += (quick + slow)[:, : last.shape[1]]
            self.errors[one.output] = quick[:, last.shape[1] - 1 + ahead], slow[:, last.shape[1] - 1 + ahead]

    def _windows(self, first: int, end: int) -> list[Floats]:
        return [_around(one, past, first, end) for one, past in zip(self.series, self.pasts, strict=True)]

    def _seen(self, first: int, end: int) -> Floats:
        """Return the observations (n + 1, k) of the simulations and the data, as a stretch of time sees them."""
        if (first, end) not in self.seen:
            seen = standardised(np.column_stack(self._windows(first, end) + self.wholes), self.weights)
            if first < self.now and seen.shape[1] > MOST_SEEN:  # Or a model with many outputs would take minutes.
                seen = seen @ principal_components(seen[:-1], self.weights, MOST_SEEN)[1]
            self.seen[first, end] = seen
        return self.seen[first, end]

    def draw(self, runs: list[Floats], start: int, observed: bool) -> Floats:
        """Return draws (sets, draws, time - start, output) from paired sets of runs (n, time, output)."""
        drawn = np.full((len(runs), len(self.donors), self.length - start, runs[0].shape[2]), np.nan)
        noises, readings = self.fit.state.noises, self.fit.runs.observations.readings
        for output in range(runs[0].shape[2]):
            paths = np.array([one[:, :, output] for one in runs])
            own, noise = readings[readings.outputs == output], noises[output] if output < len(noises) else OutputNoise()
            steps = np.flatnonzero(average(np.isfinite(paths[0]), self.weights) > 0.5)
            if not (steps >= start).any():
                continue
            kind = OutputKind.of(np.concatenate(paths))
            values, steps = self._output(output, paths, steps, start, kind, own, noise, observed)
            is_forecast = start >= self.now
            if len(own) and noise.is_set and observed:
                seen = replace(own.kind_of(output, paths[0]), direction=int(noise.of_total))
                values = with_noise(
                    values, steps, seen, noise, own if is_forecast else own[:0], pace(own.steps), self.rng
                )
            elif len(own) and not noise.is_set and (is_forecast or not self.errors):
                values = values.clip(*limits(own, steps, kind))
            values[np.isnan(paths[:, :, steps])[:, self.donors]] = np.nan
            drawn[:, :, steps[steps >= start] - start, output] = values[:, :, steps >= start]
        return drawn

    def _stretches(self, start: int) -> list[tuple[int, int]]:
        """Cut the time from `start` on into stretches that hold a few observations each, and the future."""
        times = np.unique(self.fit.runs.observations.readings.steps)
        inner = times[:: max(STRETCH, -(-len(times) // MOST_STRETCHES))][1:]
        edges = np.unique(np.r_[0, inner[inner < self.now], self.now, self.length])
        return [(first, end) for first, end in pairwise(edges.tolist()) if end > start]

    def _output(
        self,
        output: int,
        paths: Floats,
        steps: Ints,
        start: int,
        kind: OutputKind,
        own: Readings,
        noise: OutputNoise,
        observed: bool,
    ) -> tuple[Floats, Ints]:
        """Return draws (sets, draws, steps) of an output's paths (sets, n, time), and the `steps` that they hold."""
        paths = paths[:, :, steps]
        paths = np.where(np.isnan(paths), np.nanmean(paths[0], axis=0), paths)
        drawn = np.full((len(paths), len(self.donors), len(steps)), np.nan)
        # A single number may depend on the data of any time.
        for first, end in self._stretches(start) if len(steps) > 1 else [(0, self.length)]:
            low, high = np.searchsorted(steps, [first, end])
            if low == high:
                continue
            is_future = first >= self.now
            last = own[own.exact & (own.steps < first) & is_future][-1:]
            if kind.direction:
                # A cumulative series goes on by steps, from its last observation or else from the step before.
                low = np.searchsorted(steps, last.steps[0]) if len(last) else max(low - 1, 0)
            error = None
            if is_future and output in self.errors and not (kind.direction and noise.is_set and not noise.on_steps):
                quick, slow = self.errors[output]
                error = self.transforms[output], (slow + quick * observed)[:, steps[low:high]]
            moved = self._stretch(paths[:, :, low:high], self._seen(first, end), kind, error)
            if kind.direction and len(last) and not noise.is_set:
                moved += last.values[0] - moved[:, :, :1]
            drawn[:, :, low:high] = moved
        if kind.direction:
            drawn = kind.direction * np.fmax.accumulate(kind.direction * drawn, axis=2)
        is_drawn = np.isfinite(drawn[0, 0])
        return kind.keep(drawn[:, :, is_drawn]), steps[is_drawn]

    def _stretch(self, paths: Floats, seen: Floats, kind: OutputKind, error: tuple[Transform, Floats] | None) -> Floats:
        """Move paths (sets, n, steps) to the data. `seen` is from `_seen`. A model `error` has its own transform."""
        count, sets = len(self.weights), [increments(one, kind.direction) for one in paths]
        features = np.hstack([self.terms, seen[np.minimum(np.arange(len(self.terms)), count)]])
        plain = Predictors(features[:count], self.weights)
        transform, added = error or (choose_transform(sets[0], float(kind.whole), plain), np.zeros(()))
        predictors, rotated = self._curved(plain, features, transform(sets[0]) + added)
        drawn = []
        for values in sets:
            shaped = transform(values) + added
            fit = Ridge(predictors, shaped)
            # An extrapolation may go as far again as the simulations range, and no further.
            low, high = shaped.min(axis=0), shaped.max(axis=0)
            moved = transform.invert(
                (fit.predict(rotated) + fit.left_out[self.donors]).clip(2 * low - high, 2 * high - low)
            )
            if kind.direction:
                moved = np.rint(moved) if kind.whole else moved
                moved[:, 1:] = kind.direction * np.maximum(moved[:, 1:], 0)
                moved = np.cumsum(moved, axis=1)
            drawn.append(moved)
        return np.array(drawn)

    def _curved(self, plain: Predictors, features: Floats, responses: Floats) -> tuple[Predictors, Floats]:
        """Add products of the leading components of a linear prediction to the features, if the evidence is for it."""
        own = len(self.weights)
        scores = principal_components(responses[:, :: 1 + responses.shape[1] // 100], self.weights, LEADING)[0]
        best, chosen, linear = plain, features, Ridge(plain, scores)
        if scores.shape[1]:
            leading = linear.predict(plain.rotate(features)) / np.sqrt(variance(scores, self.weights) + TINY)
            products, evidence = monomials(leading.clip(-4, 4), 2)[:, scores.shape[1] :], linear.evidence
            for size in (0.1, 0.5):
                wider = np.hstack([features, size * products])
                trial = Predictors(wider[:own], self.weights)
                if (value := Ridge(trial, scores).evidence) > evidence:
                    best, chosen, evidence = trial, wider, value
        return best, best.rotate(chosen[own:])
