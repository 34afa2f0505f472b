"""Forecasts that are conditioned on the data, made by moving simulated futures to the real past."""

from dataclasses import dataclass

import numpy as np

from sweep.base.noise import OutputNoise
from sweep.contracts import Floats, Ints

from .likeness import comparable, likeness
from .local_fit import LocalFit
from .misfit import ModelError
from .observed_cells import Noisy, direction_of, increments
from .region import monomials
from .regression import TINY, Predictors, Ridge, average, covariance, standardised, variance
from .sampling import resample
from .summaries import principal_components
from .transforms import Transform, candidates, choose_transform, is_whole

LEADING = 3
RADII = (4.0, 2.6, 1.9)


@dataclass(frozen=True)
class Forecast:
    """Draws of the future, each a whole path, so that totals and peaks may be taken draw by draw.

    Attributes
    ----------
    start
        The step of the trajectories at which the forecast begins: by default, the one after the last observation.
    values
        The draws, as (draws, steps from `start` on, outputs).
    what_if
        The same draws under the other future, or None. `what_if - values` is the effect, draw by draw.
    points
        The posterior draw (draws, dimensions) that each path belongs to.
    effective_runs
        The effective number of simulations behind the draws.
    warnings
        Sentences for the user, under the keys "few" and "far".
    """

    start: int
    values: Floats
    what_if: Floats | None
    points: Floats
    effective_runs: float
    warnings: dict[str, str]


def within_kind(values: Floats, simulated: Floats) -> Floats:
    """Make values whole if the simulated ones all are, and keep them from going below zero if those never do."""
    values = np.rint(values) if is_whole(simulated) else values
    return np.asarray(np.maximum(values, 0) + 0.0 if simulated.min() >= 0 else values)


def _recent(values: Floats) -> Floats:
    """Average a series (n, time) over windows that grow longer as they go back from its end."""
    edges = np.unique(np.minimum(np.append(0, np.rint(1.6 ** np.arange(30))), values.shape[1])).astype(int)
    return np.asarray(np.add.reduceat(values[:, ::-1], edges[:-1], axis=1) / np.diff(edges))


class Forecaster:
    """The regression of simulated futures on the parameters and on the simulated pasts.

    With x the parameters and the past, and m(x) the regression of the transformed future f on them, a draw is
    m(x*) + (f_i - m(x_i)): the prediction at a posterior draw and the real past, plus the residual of a simulation i.
    The residual comes from the fit that leaves i out. Runs whose pasts are unlike the data get little weight.
    """

    def __init__(
        self, fit: LocalFit, points: Floats, trajectories: Floats, drawn: Floats, rng: np.random.Generator
    ) -> None:
        self.fit, self.rng, self.count = fit, rng, len(drawn)
        observations, noises = fit.runs.observations, fit.state.noises
        rows = observations.of(trajectories)
        modes, coordinates, log_window = fit.region.locate(np.vstack([points, drawn]))
        window = np.exp(log_window[: len(points)] - log_window[: len(points)].max()) + 1e-12
        terms = fit.region.features(modes, coordinates)[:, fit.region.degrees <= (2 if fit.dimensions <= 6 else 1)]
        terms *= fit.region.sizes(0.3)[: terms.shape[1]]
        noisy = [Noisy.of(one, rows, noises[one.output], rng) for one in observations.series]
        self.transforms = {
            one.output: next(t for t in candidates(seen.values[:-1], seen.step)[::-1] if t.power >= old.power)
            for one, seen, old in zip(observations.series, noisy, fit.transforms, strict=True)
        }
        pasts = [transform(seen.values) for transform, seen in zip(self.transforms.values(), noisy, strict=True)]
        self.errors: dict[int, tuple[Floats, Floats]] = {}
        if fit.state.errors:
            self._add_errors(pasts, window, trajectories.shape[1])
        recent = [_recent(past) for past in pasts]
        self.weights = window * likeness(comparable(recent, window), terms[: len(points)], window, 30, RADII) + 1e-12
        wholes = [
            np.column_stack([transform(np.mean(seen.values, axis=1)), np.mean(past, axis=1)])
            for transform, seen, past in zip(self.transforms.values(), noisy, pasts, strict=True)
        ]
        past = standardised(np.hstack(recent + wholes * (not self.errors)), self.weights)
        self.distance = float(np.sqrt((past[-1] ** 2).mean()))
        past = np.vstack([past[:-1], np.repeat(past[-1:], len(drawn), axis=0)])
        self.features = np.hstack([terms, past])
        self.donors: Ints = resample(self.weights, len(drawn), rng)

    def _add_errors(self, pasts: list[Floats], weights: Floats, length: int) -> None:
        """Add a model error to each simulated past, and keep the part of it that runs on into the future."""
        for one, past in zip(self.fit.runs.observations.series, pasts, strict=True):
            last = past[:, -150:]
            error = ModelError.fit(last[-1] - average(last[:-1], weights), covariance(last[:-1], weights))
            pace = max(float(np.median(np.diff(one.times))), 1.0) if len(one.times) > 1 else 1.0
            ahead = np.ceil((np.arange(length) - one.times[-1]) / pace).clip(0).astype(int)
            quick, slow = error.draw(len(weights), self.rng, int(ahead.max()))
            last[:-1] += (quick + slow)[:, : last.shape[1]]
            self.errors[one.output] = quick[:, last.shape[1] - 1 + ahead], slow[:, last.shape[1] - 1 + ahead]

    def draw(self, futures: list[Floats], start: int, observed: bool) -> list[Floats]:
        """Return draws (draws, time - start, output) for each of some paired sets of runs (n, time, output)."""
        seeds = [int(self.rng.integers(2**63)) for _ in range(futures[0].shape[2])]
        by_output = [
            self._output(output, [future[:, :, output] for future in futures], start, observed, seed)
            for output, seed in enumerate(seeds)
        ]
        return [np.stack(series, axis=2) for series in zip(*by_output, strict=True)]

    def _output(self, output: int, futures: list[Floats], start: int, observed: bool, seed: int) -> list[Floats]:
        noises, together = self.fit.state.noises, np.vstack(futures)
        noise = noises[output] if output < len(noises) else OutputNoise()
        data = self.fit.runs.observations.target[:start, output] if output < len(noises) else np.zeros(0)
        seen, direction = np.flatnonzero(np.isfinite(data)), direction_of(together)
        # A cumulative series goes on from its last observation, by steps that are forecast.
        first = start if not direction else int(seen[-1]) if len(seen) else max(start - 1, 0)
        steps = [increments(future[:, first:], direction) for future in futures]
        own = len(self.weights)
        plain = Predictors(self.features[:own], self.weights)
        transform = choose_transform(steps[0], float(is_whole(together)), plain)
        error = np.zeros(())
        if output in self.errors and not (direction and noise.is_set):
            transform, (quick, slow) = self.transforms[output], self.errors[output]
            error = (slow + quick * observed)[:, first:]
        predictors, rotated = self._curved(plain, transform(steps[0]) + error)
        drawn = []
        for values in steps:
            moved = within_kind(self._move(transform, values, error, predictors, rotated), values)
            if direction:
                if len(seen) and not noise.is_set:
                    moved[:, 0] = data[first]
                moved[:, 1:] = direction * np.maximum(moved[:, 1:], 0)
                moved = within_kind(np.cumsum(moved, axis=1), together)
            moved = moved[:, start - first :]
            if observed and noise.is_set:
                moved = noise.add(moved, np.random.default_rng(seed))
                moved = within_kind(moved, together) if is_whole(together) and is_whole(data[seen]) else moved
            drawn.append(moved)
        return drawn

    def _curved(self, plain: Predictors, responses: Floats) -> tuple[Predictors, Floats]:
        """Add products of the leading components of a linear forecast to the predictors, if the evidence is for it."""
        own = len(self.weights)
        scores = principal_components(responses[:, :: 1 + responses.shape[1] // 100], self.weights, LEADING)[0]
        best, features, linear = plain, self.features, Ridge(plain, scores)
        if scores.shape[1]:
            leading = linear.predict(plain.rotate(self.features)) / np.sqrt(variance(scores, self.weights) + TINY)
            products, evidence = monomials(leading.clip(-4, 4), 2)[:, scores.shape[1] :], linear.evidence
            for size in (0.1, 0.5):
                wider = np.hstack([self.features, size * products])
                trial = Predictors(wider[:own], self.weights)
                if (value := Ridge(trial, scores).evidence) > evidence:
                    best, features, evidence = trial, wider, value
        return best, best.rotate(features[own:])

    def _move(self, transform: Transform, values: Floats, error: Floats, predictors: Predictors, at: Floats) -> Floats:
        shaped = transform(values) + error
        fit = Ridge(predictors, shaped)
        moved = fit.predict(at) + fit.left_out[self.donors]
        # An extrapolation may go as far again as the simulations range, and no further.
        low, high = shaped.min(axis=0), shaped.max(axis=0)
        return transform.invert(moved.clip(2 * low - high, 2 * high - low))
