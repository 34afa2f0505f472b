"""The likelihood by the formula of the observation noise, for a model whose own randomness is slight beside it."""

from typing import Any

import numpy as np
from scipy import special

from sweep.base.kinds import increments, is_whole
from sweep.base.noise import COUNTED, OF_TRIALS, OutputNoise
from sweep.contracts import Floats, Readings

from .likelihood import Likelihood
from .regression import TINY, Ridge, average

MOST_SCATTER = 0.7  # Of the simulations' log likelihoods about their regression, near the posterior.
DEEPEST = 30.0  # A log likelihood this far below the highest is as good as impossible.
MOST_RUNS = 1000


def has_formula(noise: OutputNoise, readings: Readings) -> bool:
    """Say whether `log_chances` knows this noise of these readings."""
    if noise.kind in ("none", "normal"):
        is_relative = noise.relative_error > 0 and bool(readings.values.all())
        return noise.kind == "normal" or noise.error > 0 or noise.row_error > 0 or is_relative
    if noise.has_errors or (noise.kind in COUNTED and not is_whole(readings.values[readings.exact])):
        return False
    return bool(readings.exact.all()) or not (noise.on_steps or noise.kind == "beta_binomial")


def log_chances(noise: OutputNoise, readings: Readings, means: Floats) -> Floats:
    """Return the log likelihood (n,) of one output's readings at the model's values (n, readings), up to a constant."""
    exact, values = readings.exact, increments(readings.values[None], noise.on_steps)[0]
    means, is_floor = increments(means, noise.on_steps), readings.holds(values + np.inf)
    if noise.kind not in (*COUNTED, *OF_TRIALS):
        size = np.hypot(noise.spread, np.hypot(noise.error, noise.relative_error * values))
        size = np.hypot(size, np.nan_to_num(readings.errors, nan=noise.row_error))
        gaps = np.log(values.clip(TINY)) - np.log(means.clip(TINY)) if noise.kind == "lognormal" else values - means
        tails = special.log_ndtr((np.where(is_floor, -gaps, gaps) / size)[:, ~exact])
        return np.asarray((-0.5 * (gaps / size) ** 2 - np.log(size))[:, exact].sum(axis=1) + tails.sum(axis=1))
    trials = np.nan_to_num(readings.trials, nan=1.0)
    means = means.clip(1e-12, 1 - 1e-12 if noise.kind in OF_TRIALS else None)
    logs = _log_mass(noise, np.rint(values * trials)[exact], means[:, exact], trials[exact])
    # A bound parts the counts up to `last` from those above it.
    nearest = np.rint(values * trials)
    last = (nearest - (readings.holds(nearest / trials) == is_floor))[~exact]
    below = np.where(last < 0, 0.0, _up_to(noise, last.clip(0), means[:, ~exact], trials[~exact]))
    return np.asarray(logs.sum(axis=1) + np.log(np.where(is_floor[~exact], 1 - below, below) + TINY).sum(axis=1))


def _log_mass(noise: OutputNoise, counts: Floats, means: Floats, trials: Floats) -> Any:
    k = noise.size_at(noise.spread)
    if noise.kind == "poisson":
        return counts * np.log(means) - means
    if noise.kind == "negative_binomial":
        return (
            -k * np.log1p(means / k) - counts * np.log1p(k / means) - special.betaln(k, counts + 1) - np.log(k + counts)
        )
    if noise.kind == "binomial":
        return counts * np.log(means) + (trials - counts) * np.log1p(-means)
    a, b = k * means, k * (1 - means)
    return special.betaln(counts + a, trials - counts + b) - special.betaln(a, b)


def _up_to(noise: OutputNoise, counts: Floats, means: Floats, trials: Floats) -> Any:
    if noise.kind == "poisson":
        return special.pdtr(counts, means)
    if noise.kind == "negative_binomial":
        k = noise.size_at(noise.spread)
        return special.betainc(k, counts + 1, k / (k + means))
    return np.where(counts < trials, special.betainc((trials - counts).clip(1), counts + 1, 1 - means), 1.0)


class ExactLikelihood:
    """A polynomial through the log likelihoods that the noise's formula gives at a fit's simulations.

    It needs no summaries, and so loses nothing. `scatter` says how well it predicts simulations that were left out.
    """

    def __init__(self, learnt_likelihood: Likelihood) -> None:
        self.learnt, fit = learnt_likelihood, learnt_likelihood.fit
        used = fit.used[:MOST_RUNS]
        logs = np.zeros(len(used))
        for one in fit.series:
            noise, means = fit.state.noises[one.output], fit.runs.rows[used, one.columns]
            spreads = noise.spreads[len(noise.spreads) // 20 :: 4]
            by_size = np.array([log_chances(noise.at(spread), one.readings, means) for spread in spreads])
            # The spreads already stand for their posterior, so the data must not weigh them again.
            logs += special.logsumexp(by_size - special.logsumexp(by_size, axis=1, keepdims=True), axis=0)
        logs = np.maximum(logs - logs.max(), -DEEPEST)
        # An unlucky run keeps the weight that the learnt likelihood gives its place, so that it shows in the scatter.
        learnt = self.learnt(fit.runs.points[used])
        near = np.exp(learnt - learnt.max())
        weights = np.exp(0.25 * np.maximum(logs, learnt - learnt.max()))
        self.regression = Ridge(fit.polynomials(weights, logs[:, None]), logs[:, None])
        self.scatter = float(np.sqrt(average(self.regression.left_out[:, 0] ** 2, near**0.5)))
        self.most_above = float((logs - learnt)[weights > 0.1].max())

    def __call__(self, points: Floats) -> Floats:
        """Return the log likelihood at points (n, dimensions). It falls quickly outside the region."""
        fit = self.learnt.fit
        modes, coordinates, values = fit.region.locate(points)
        features = fit.region.features(modes, coordinates)
        values += self.regression.predict(self.regression.predictors.rotate(features))[:, 0].clip(-DEEPEST, 1)
        values += sum(chance.log_chance(features) for chance in fit.working)
        # Beyond the simulations a polynomial could rise again, where the learnt likelihood does not.
        return np.minimum(values, self.learnt(points) + self.most_above + 1)


def exact_likelihood(learnt: Likelihood) -> ExactLikelihood | None:
    """Return the exact likelihood of the data, if their noise has a formula and the simulations bear it out."""
    state = learnt.fit.state
    if state.errors or not all(has_formula(state.noises[one.output], one.readings) for one in learnt.fit.series):
        return None
    found = ExactLikelihood(learnt)
    return found if found.scatter < MOST_SCATTER else None
