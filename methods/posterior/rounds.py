"""A round: fit the likelihood in the current region, and move the region to where the posterior now is."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from sweep.base.noise import OutputNoise
from sweep.contracts import Floats

from ..sampling.annealing import Density, anneal
from ..sampling.mixture import Mixture, normalised
from .likelihood import Likelihood
from .likeness import comparable
from .local_fit import LocalFit, Runs, State, fewest_runs
from .misfit import ModelError, Reach, stand_apart
from .noise_size import SizeLikelihood
from .observed_cells import Noisy
from .region import find_modes, monomials, to_normal
from .regression import TINY, Predictors, Ridge, average, variance
from .transforms import candidates

CLOUD, MOST_COMPARED = 600, 4000
MOST_ROUNDS, MOST_SETTLING = 12, 700
CALM = 0.25  # Rounds have settled when the logarithm of the cloud's width changes by less than this.
SIZE_DRAWS = 150  # The noisy simulations with which a round estimates the size of the noise.
POWER = 0.5  # The cloud follows the likelihood to this power, which makes it 1.4 times as wide as the posterior.
BLUR = 0.06  # It is blurred too, so that one round shrinks it to no less than this share of the region.
FAR = 5.0  # Data with this excess are beyond any doubt out of the model's reach.
MODE_HELP = 0.6  # The share of its shortfall in log density that a lesser mode is forgiven.


def first_state(dimensions: int, noises: list[OutputNoise], rng: np.random.Generator) -> State:
    """Return the state of knowing nothing but the prior."""
    cloud = rng.random((CLOUD + 20 * dimensions, dimensions))
    return State(cloud, np.zeros(len(cloud), dtype=np.int64), np.zeros(dimensions, dtype=bool), noises)


def can_fit(runs: Runs) -> bool:
    """Say whether enough simulations have worked for a fit to be tried."""
    return int(runs.worked.sum()) >= 2 * runs.points.shape[1] + 8


def log_posterior(likelihood: Likelihood, power: float = 1.0, blur: float = 0.0) -> Density:
    """Return the log density of the posterior, as a function of normal scores (n, dimensions)."""
    return lambda scores: likelihood(ndtr(scores), power, blur) - 0.5 * (scores**2).sum(axis=1)


def _starting_mixture(fit: LocalFit) -> Mixture:
    """Return a mixture that covers both the last cloud and the simulations of a fit, mode by mode."""
    points = fit.runs.points[fit.used]
    labels = np.append(2 * fit.state.modes, 2 * fit.region.locate(points)[0] + 1)
    return Mixture.of_groups(to_normal(np.vstack([fit.state.cloud, points])), labels, 1 + 0.5 / np.sqrt(fit.dimensions))


def _with_modes_kept(fit: LocalFit, density: Density) -> Density:
    """Raise the lesser modes of a density, so that one poor fit cannot lose a mode for good."""
    modes = fit.state.modes
    if not modes.any():
        return density
    values = density(to_normal(fit.state.cloud))
    peaks = np.array([values[modes == mode].max() for mode in range(modes.max() + 1)])
    raised = MODE_HELP * (peaks.max() - peaks)
    return lambda scores: density(scores) + raised[fit.region.locate(ndtr(scores))[0]]


def _sharpened(likelihood: Likelihood, scores: Floats, power: float, rng: np.random.Generator) -> Floats:
    """Carry draws from the blurred posterior to the sharp one in steps, since a sampler can miss a needle."""
    blur = BLUR
    while blur:
        blur = blur / 8 if likelihood.finest < blur / 4 else 0.0
        scores = anneal(Mixture.fitted(scores, rng), log_posterior(likelihood, power, blur), len(scores), rng)
    return scores


def particles(likelihood: Likelihood, power: float, count: int, rng: np.random.Generator) -> Floats:
    """Anneal so many normal scores from scratch to the posterior that has this power of the likelihood."""
    blur = BLUR if likelihood.finest < BLUR else 0.0
    scores = anneal(_starting_mixture(likelihood.fit), log_posterior(likelihood, power, blur), count, rng)
    return _sharpened(likelihood, scores, power, rng) if blur else scores


def advance(
    runs: Runs, state: State, forms: Collection[str], most: int, rng: np.random.Generator, power: float = POWER
) -> State:
    """Make one round on at most so many simulations, with the summaries and any other forms of the likelihood."""
    likelihood = Likelihood(fit := LocalFit(runs, state, most, rng))
    if set(forms) - {"summaries"}:
        likelihood.compare(forms, rng)
    density = _with_modes_kept(fit, log_posterior(likelihood, power, BLUR))
    scores = anneal(_starting_mixture(fit), density, len(state.cloud), rng)
    cloud, modes = ndtr(scores), find_modes(scores, density, rng)
    is_sharp = likelihood.finest < BLUR
    reach = _reach(likelihood, ndtr(_sharpened(likelihood, scores, power, rng)) if is_sharp else cloud)
    noises, errors = list(fit.state.noises), []
    for one, transform in zip(fit.series, fit.transforms, strict=True):
        if noises[one.output].estimated:
            noises[one.output] = SizeLikelihood(fit, one, transform, SIZE_DRAWS, rng).estimate()
    if reach.excess > FAR or (reach.excess > 1 and stand_apart(fit.cells / fit.scales, fit.window)):
        residuals, spread = reach.residuals * fit.scales, reach.spread * np.outer(fit.scales, fit.scales)
        errors = [ModelError.fit(residuals[columns], spread[columns, columns]) for columns in fit.columns]
        if not fit.state.errors and reach.excess > FAR:
            # This fit took the data at their word, so its cloud may lie anywhere.
            cloud, modes = fit.state.cloud, fit.state.modes
    return State(cloud, modes, _smoother_coordinates(fit), noises, fit.transforms, errors, likelihood.needed)


def _reach(likelihood: Likelihood, cloud: Floats) -> Reach:
    """Compare the data with the mean curves at some of the cloud, and with each mode's posterior mean curve."""
    fit = likelihood.fit
    rotated, logs = fit.curves.predictors.rotate(fit.features_at(cloud)), likelihood(cloud, 1 - POWER)
    modes = fit.region.locate(cloud)[0]
    means = [average(rotated[modes == mode], normalised(logs[modes == mode])) for mode in np.unique(modes)]
    simulated = fit.curves.predictors.rotated[fit.weights > 0.5]
    residuals = fit.cells[-1] - fit.curves.predict(np.vstack([rotated[:200], *means, simulated[:100]]))
    noise, signal = fit.curves.left_out / fit.scales, fit.curves.fitted / fit.scales
    return Reach(noise, signal, residuals / fit.scales, fit.weights, fit.dimensions)


def _smoother_coordinates(fit: LocalFit) -> np.ndarray:
    """Choose for each parameter between its quantile and its normal score, by how well a plain polynomial fits.

    A model is usually smooth in the quantile of a flat prior, and in the normal score of a bell-shaped one.
    """
    points, weights = fit.runs.snap(fit.runs.points[fit.used[:400]]), fit.weights[:400]
    responses, scores = fit.leading[: len(points), : fit.dimensions + 1], to_normal(points)

    def evidence(normal: np.ndarray) -> float:
        values = np.where(normal, scores, points)
        values = (values - average(values, weights)) / np.sqrt(variance(values, weights) + TINY)
        features = monomials(values, 2) if fit.dimensions <= 6 else np.hstack([values, 0.3 * values**2])
        return Ridge(Predictors(features, weights), responses).evidence

    normal = fit.state.normal
    best = evidence(normal)
    for flip in np.eye(fit.dimensions, dtype=bool):
        if (value := evidence(normal ^ flip)) > best + 2:
            normal, best = normal ^ flip, value
    return normal


def first_guess(runs: Runs, state: State, rng: np.random.Generator) -> State:
    """Return a state whose cloud is the third of the simulations that lie nearest the data, and the latest third."""
    worked = rng.permutation(np.flatnonzero(runs.worked))[:MOST_COMPARED]
    rows, shaped = runs.rows[worked], []
    for one in runs.observations.series:
        cells = one.cells(Noisy.of(one, rows, OutputNoise(), rng).values)
        shaped.append(candidates(cells[:-1], 0.0)[1](cells))
    distances = (comparable(shaped, np.ones(len(rows))) ** 2).sum(axis=1)
    nearest = np.argsort(distances, kind="stable")[: max(len(rows) // 3, fewest_runs(runs.points.shape[1]))]
    chosen = np.append(worked[nearest], np.flatnonzero(runs.worked)[-len(nearest) :])
    scores = to_normal(runs.points[np.resize(rng.permutation(chosen), len(state.cloud))])
    scores += 0.01 * (scores.std(axis=0) + 1e-6) * rng.standard_normal(scores.shape)
    return replace(state, cloud=ndtr(scores), modes=find_modes(scores, Mixture.fitted(scores, rng).log_density, rng))


def _outline(state: State) -> Floats:
    """Return numbers that change little once the rounds have settled: the cloud's size, and that of the noise."""
    groups = [to_normal(state.cloud[state.modes == mode]) for mode in range(state.modes.max() + 1)]
    spreads = [np.atleast_2d(np.cov(group.T)) + 1e-24 * np.eye(group.shape[1]) for group in groups]
    width = np.mean([np.linalg.slogdet(spread)[1] / len(spread) / 2 for spread in spreads])
    sizes = [noise.spread for noise in state.noises if noise.estimated]
    return np.array([width, bool(state.errors), *np.log(sizes) / 2])


def settle(runs: Runs, state: State, rng: np.random.Generator) -> State:
    """Make rounds on the same simulations until the region and the noise have stopped changing."""
    for _ in range(MOST_ROUNDS):
        # The first fit is rough, so it is trusted less.
        before, power = state, POWER if state.transforms else POWER / 2
        state = advance(runs, state, state.forms, MOST_SETTLING, rng, power)
        if before.transforms and np.abs(_outline(state) - _outline(before)).max() < CALM:
            break
    return state
