"""Parallel tempering on the unit cube, with many ladders at once so that each step is a few array operations.

Each rung proposes independent draws from a mixture, and now and then a step of a random walk. The mixtures come from
a survey by importance sampling, and do not change once the chains start, so the chains are exact.

Chains that share a survey also share whatever it missed, and would agree on a wrong answer. So the chains come in
groups that share nothing, and R-hat rises if one group has found a mode that another has not.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from sweep.contracts import Floats

from ..sampling.annealing import Density
from ..sampling.mixture import Mixture, normalised, resample
from .modes import around_modes

GROUPS, CHAINS = 4, 4  # So many groups of so many chains.
RUNGS, WARM_UP = 3, 60
UNIFORM_ROUNDS = 4  # The survey starts with this many rounds' worth of uniform points.
SURVEY_POINTS, EFFECTIVE_POINTS = 1500, 150
FEWEST_ROUNDS, MOST_ROUNDS = 4, 25
WALK_EVERY, STEPS_AT_ONCE = 5, 100
PARTS, FITTED_POINTS, FITTING_STEPS = 30, 3000, 4


def _softened(log_weights: Floats, effective: float) -> Floats:
    """Return weights that are flattened just enough to count as so many points."""
    for power in 0.7 ** np.arange(80):
        weights = normalised(power * log_weights)
        if 1 / (weights**2).sum() >= effective:
            break
    return weights


def _fitted(points: Floats, weights: Floats, rng: np.random.Generator) -> Mixture:
    """Fit a mixture to weighted points, with no more parts than their effective number can shape."""
    parts = int(min(PARTS, 1 + 1 / (weights**2).sum() / (5 * points.shape[1] + 5)))
    return Mixture.fitted(points[resample(weights, FITTED_POINTS, rng)], rng, parts, FITTING_STEPS)


def _survey(
    log_likelihood: Density, log_prior: Density, dimensions: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats, Floats]:
    """Points that close in on the posterior, with their log likelihood, log prior and log density of being drawn."""
    points, mixtures = rng.random((UNIFORM_ROUNDS * SURVEY_POINTS, dimensions)), list[Mixture]()
    uniform = np.log(UNIFORM_ROUNDS)
    likelihood, prior, drawn = log_likelihood(points), log_prior(points), np.full(len(points), uniform)
    settled = 0
    while len(mixtures) < MOST_ROUNDS and (len(mixtures) < FEWEST_ROUNDS or settled < 3):
        if mixtures:
            exact, weights = (_softened(likelihood + prior - drawn, count) for count in (0, EFFECTIVE_POINTS))
            settled += np.array_equal(exact, weights)
            mixture = _fitted(points, weights, rng)
        else:
            mixture = around_modes(lambda x: log_likelihood(x) + log_prior(x), points, likelihood + prior, rng)
        mixtures.append(mixture)
        new = mixture.draw(SURVEY_POINTS, rng)
        new = new[((new >= 0) & (new <= 1)).all(axis=1)]
        new_drawn = np.logaddexp.reduce([np.full(len(new), uniform), *(one.log_density(new) for one in mixtures)])
        drawn = np.append(np.logaddexp(drawn, mixture.log_density(points)), new_drawn)
        points, likelihood, prior = (
            np.vstack([points, new]),
            np.append(likelihood, log_likelihood(new)),
            np.append(prior, log_prior(new)),
        )
    return points, likelihood, prior, drawn


def _start_group(
    log_likelihood: Density, log_prior: Density, dimensions: int, powers: Floats, rng: np.random.Generator
) -> list[tuple[Mixture, Floats]]:
    """Make a survey, and from it a proposal and the chains' first points for each rung."""
    points, likelihood, prior, drawn = _survey(log_likelihood, log_prior, dimensions, rng)
    weights = [_softened(power * likelihood + prior - drawn, EFFECTIVE_POINTS) for power in powers]
    return [(_fitted(points, own, rng), points[rng.choice(len(points), CHAINS, p=own)]) for own in weights]


def _log_densities(mixtures: list[list[Mixture]], points: Floats) -> Floats:
    """Give the density of (rung, chain, ..., d) points under the mixture of their own rung and group."""
    by_mixture = zip(itertools.chain(*mixtures), points.reshape(RUNGS * GROUPS, -1, points.shape[-1]), strict=True)
    return np.reshape([mixture.log_density(own) for mixture, own in by_mixture], points.shape[:-1])


def _proposals(mixtures: list[list[Mixture]], rng: np.random.Generator) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yield, for each step: independent points (rung, chain, d), their log densities, and a random walk's strides."""
    flat, count, shape = (
        list(itertools.chain(*mixtures)),
        CHAINS * STEPS_AT_ONCE,
        (RUNGS, GROUPS * CHAINS, STEPS_AT_ONCE, -1),
    )
    while True:
        points = np.reshape([one.draw(count, rng) for one in flat], shape)
        strides = np.reshape([0.6 * one.steps(rng.integers(len(one.shares), size=count), rng) for one in flat], shape)
        densities = _log_densities(mixtures, points)
        for step in range(STEPS_AT_ONCE):
            yield points[:, :, step], densities[:, :, step], strides[:, :, step]


def sample(
    log_likelihood: Density, log_prior: Density, dimensions: int, draws: int, rng: np.random.Generator
) -> Floats:
    """Draw from the posterior, as (chain, draw, dimension). Each group's chains stand together."""
    powers = (1 + 2.5 / np.sqrt(dimensions)) ** -np.arange(RUNGS)  # So that neighbours swap about a third of the time.
    groups = [_start_group(log_likelihood, log_prior, dimensions, powers, rng) for _ in range(GROUPS)]
    mixtures = [[group[rung][0] for group in groups] for rung in range(RUNGS)]
    points = np.array([np.vstack([group[rung][1] for group in groups]) for rung in range(RUNGS)])
    likelihood, prior = (np.array([density(rung) for rung in points]) for density in (log_likelihood, log_prior))
    proposals, kept = _proposals(mixtures, rng), []

    for step in range(WARM_UP + draws):
        independent, their_density, strides = next(proposals)
        if step % WALK_EVERY:
            new, correction = independent, _log_densities(mixtures, points) - their_density
        else:
            new, correction = points + strides, np.zeros_like(prior)
        inside = ((new >= 0) & (new <= 1)).all(axis=2)
        new_likelihood, new_prior = np.full((2, *prior.shape), -np.inf)
        new_likelihood[inside], new_prior[inside] = log_likelihood(new[inside]), log_prior(new[inside])
        gain = powers[:, None] * (new_likelihood - likelihood) + new_prior - prior + correction
        moved = -rng.standard_exponential(gain.shape) < gain
        points[moved], likelihood[moved], prior[moved] = new[moved], new_likelihood[moved], new_prior[moved]

        colder = np.arange(step % 2, RUNGS - 1, 2)
        gain = (powers[colder] - powers[colder + 1])[:, None] * (likelihood[colder + 1] - likelihood[colder])
        pair, chain = np.nonzero(-rng.standard_exponential(gain.shape) < gain)
        low, high = (colder[pair], chain), (colder[pair] + 1, chain)
        for values in (points, likelihood, prior):
            values[low], values[high] = values[high], values[low]
        kept.append(points[0].copy())
    return np.array(kept[WARM_UP:]).transpose(1, 0, 2)
