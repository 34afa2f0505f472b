"""Parallel tempering on the unit cube, with many ladders at once so that each step is a few array operations.

Each rung proposes independent draws from a mixture, and now and then a step of a random walk. The mixtures come from
a survey by importance sampling, and do not change once the chains start, so the chains are exact.
"""

from collections.abc import Callable

import numpy as np

from sweep.contracts import Floats

from .mixture import Mixture, softened

Density = Callable[[Floats], Floats]
CHAINS, RUNGS, WARM_UP = 16, 3, 60
SURVEY_POINTS, EFFECTIVE_POINTS = 1500, 150
FEWEST_ROUNDS, MOST_ROUNDS = 4, 25
WALK_EVERY = 5


def _survey(
    log_likelihood: Density, log_prior: Density, dimensions: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats, Floats]:
    """Points that close in on the posterior, with their log likelihood, log prior and log density of being drawn."""
    points, mixtures = rng.random((2 * SURVEY_POINTS, dimensions)), list[Mixture]()
    likelihood, prior, drawn = log_likelihood(points), log_prior(points), np.full(len(points), np.log(2))
    settled = 0
    while len(mixtures) < MOST_ROUNDS and (len(mixtures) < FEWEST_ROUNDS or settled < 3):
        exact, weights = (softened(likelihood + prior - drawn, count) for count in (0, EFFECTIVE_POINTS))
        settled += np.array_equal(exact, weights)
        mixtures.append(mixture := Mixture(points, weights, rng))
        new = mixture.draw(SURVEY_POINTS, rng)
        new = new[((new >= 0) & (new <= 1)).all(axis=1)]
        new_drawn = np.logaddexp.reduce([np.full(len(new), np.log(2)), *(one.log_density(new) for one in mixtures)])
        drawn = np.append(np.logaddexp(drawn, mixture.log_density(points)), new_drawn)
        points, likelihood, prior = (
            np.vstack([points, new]),
            np.append(likelihood, log_likelihood(new)),
            np.append(prior, log_prior(new)),
        )
    return points, likelihood, prior, drawn


def sample(
    log_likelihood: Density, log_prior: Density, dimensions: int, draws: int, rng: np.random.Generator
) -> Floats:
    """(chain, draw, dimension) from the posterior."""
    points, likelihood, prior, drawn = _survey(log_likelihood, log_prior, dimensions, rng)
    powers = (1 + 2.5 / np.sqrt(dimensions)) ** -np.arange(RUNGS)  # So that neighbours swap about a third of the time.
    weights = [softened(power * likelihood + prior - drawn, EFFECTIVE_POINTS) for power in powers]
    mixtures = [Mixture(points, own, rng) for own in weights]
    chosen = np.array([rng.choice(len(points), CHAINS, p=own) for own in weights])
    points, likelihood, prior, kept = points[chosen], likelihood[chosen], prior[chosen], []

    for step in range(WARM_UP + draws):
        if step % WALK_EVERY:
            new = np.array([mixture.draw(CHAINS, rng) for mixture in mixtures])
            both = (one.log_density(np.vstack(pair)) for one, *pair in zip(mixtures, points, new, strict=True))
            correction = np.array([one[:CHAINS] - one[CHAINS:] for one in both])
        else:
            shapes = rng.integers(len(mixtures[0].shares), size=CHAINS)
            new, correction = points + [0.6 * one.steps(shapes, rng) for one in mixtures], np.zeros_like(prior)
        inside = ((new >= 0) & (new <= 1)).all(axis=2)
        new_likelihood, new_prior = np.full((2, RUNGS, CHAINS), -np.inf)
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
