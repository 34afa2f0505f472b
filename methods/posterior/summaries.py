"""A few summaries of the observations that carry what they say about the parameters."""

import numpy as np

from sweep.contracts import Floats

from .local_fit import LocalFit
from .region import monomials
from .regression import TINY, Predictors, Ridge, average, covariance, principal_components, standardised, variance
from .student import whitener

WIDER = 0.15  # Summaries are learnt with the likeness raised to this power.
LEAST_EXPLAINED = 0.04  # A summary is kept if it predicts this share of the variance of a function of the parameters.
LEAST_NEW = 0.25  # And if so much of that function is no polynomial of the earlier ones.
CURVED, CURVED_SIZES = 8, (0.08, 0.3)  # The products of so many leading statistics may enter, with these prior sizes.
CURVED_GAIN = 0.1  # They must add this much log evidence for each run, since they also make a summary noisier.
LAG_STARTS = np.array([1, 2, 3, 5, 9, 17])
FEWEST = 16  # A shorter series has no texture but its size.
EXTRA = 2  # There may be so many more summaries than parameters.


def summarise(fit: LocalFit) -> Floats:
    """Return about one summary for each parameter (n + 1, m), for a fit's simulations and then for the data.

    A summary is the regression of a function of the parameters, its aim, on many statistics. Each simulation's summary
    comes from the regression that leaves it out, so that it is as noisy as the summary of the data.
    """
    # Any summary gives a valid likelihood, so it may be learnt from runs that are less like the data.
    weights = fit.window * fit.likeness**WIDER + 1e-12
    scaled = standardised(_statistics(fit), weights)
    polynomials = fit.polynomials(weights, scaled[:-1, : fit.dimensions + 1])
    explained = (1 - variance(Ridge(polynomials, scaled[:-1]).left_out, weights)).clip(0) * scaled.any(axis=0)
    # A statistic that says little must not move a summary far when the data are an outlier in it.
    scaled = np.where(explained < 0.1, scaled.clip(-3, 3), scaled)
    aims = _aims(scaled[:-1], polynomials, fit.dimensions)
    if not aims.shape[1]:
        return scaled[:, :0]
    sizes = np.sqrt(explained + 0.02)
    leading = scaled[:, :CURVED].clip(-5, 5)
    products = monomials(leading / np.sqrt(1 + np.arange(leading.shape[1])), 2)[:, leading.shape[1] :]
    options = [scaled * sizes, *(np.hstack([scaled * sizes, size * products]) for size in CURVED_SIZES)]
    fits = [(Ridge(Predictors(features[:-1], weights), aims), features[-1:]) for features in options]
    best, data = max(fits, key=lambda pair: pair[0].evidence + (pair is fits[0]) * CURVED_GAIN * weights.sum())
    summaries = np.vstack([aims - best.left_out, best.predict(best.predictors.rotate(data))])
    return np.asarray(summaries[:, variance(best.left_out, weights) < 1 - LEAST_EXPLAINED])


def _statistics(fit: LocalFit) -> Floats:
    """Return statistics (n + 1, k): where the cells lie, the total of each series, and the texture of what is left."""
    cells, white = fit.scaled - average(fit.scaled[:-1], fit.weights), np.empty((len(fit.order),) * 2)
    # The directions that the parameters move are taken from all the runs, since likeness would tilt them.
    trend = Ridge(Predictors(fit.features[:, : fit.terms(30, 2)], fit.window), cells[:-1])
    noise = trend.noise if fit.state.errors else fit.curves.noise / fit.scales
    white[np.ix_(fit.order, fit.order)] = whitener(noise[:, fit.order], fit.weights, 0.01)
    signals, moved = principal_components(trend.fitted @ white, fit.window, fit.dimensions)
    rest = cells @ white
    found = [rest @ moved, fit.leading]
    if fit.state.errors:
        return np.hstack(found)
    moved = moved[:, variance(signals, fit.window) > 0.3]
    rest -= rest @ moved @ moved.T
    for one, noisy, transform, columns in zip(fit.series, fit.noisy, fit.transforms, fit.columns, strict=True):
        # A series' total is often known far better than any part of it, and no sum of transformed cells gives it.
        totals = np.abs(noisy.values[:, int(bool(noisy.direction)) :]).sum(axis=1, keepdims=True)
        found.append(np.log(totals + 0.05 * average(totals[:-1], fit.weights) + TINY))
        # Texture speaks of the parameters only where the model, or noise of a known size, is its whole cause.
        if not fit.state.noises[one.output].estimated and len(one.times) >= fit.dimensions + 6:
            part = rest[:, columns]
            if one.width > 1:  # Cells that are sums have lost it.
                part = transform(noisy.values)
                part = part - average(part[:-1], fit.weights)
                part -= part.mean(axis=1, keepdims=True)
            found.append(_texture(part, fit.weights))
    return np.hstack(found)


def _texture(rest: Floats, weights: Floats) -> Floats:
    """Return the size of each row of a series (n + 1, time), its autocorrelations, and its tails, skew and bursts."""
    energy = (rest**2).mean(axis=1)
    energy += 0.02 * average(energy[:-1], weights) + TINY
    rest, found = rest / np.sqrt(energy)[:, None], [np.log(energy)]
    if rest.shape[1] < FEWEST:
        return found[0][:, None]
    for first, end in zip(LAG_STARTS, LAG_STARTS[1:][3 * LAG_STARTS[1:] <= rest.shape[1] + 3], strict=False):
        found.append(np.sum([np.einsum("nt,nt->n", rest[:, lag:], rest[:, :-lag]) for lag in range(first, end)], 0))
    sizes = np.abs(rest)
    found += [one.mean(axis=1) for one in (sizes, rest * sizes, sizes[:, 1:] * sizes[:, :-1])]
    return np.column_stack(found)


def _aims(statistics: Floats, polynomials: Predictors, dimensions: int) -> Floats:
    """Return the standardised functions of the parameters (n, m) that the statistics (n, k) follow best.

    They are canonical variates. One that is a function of the earlier ones is left out, since its summary would be
    nearly a function of theirs, and no simple density describes such a pair.
    """
    weights = polynomials.weights
    white = standardised(principal_components(statistics, weights, statistics.shape[1])[0], weights)
    for _ in range(2):  # The second pass lets each direction have its own penalty.
        white = white @ np.linalg.eigh(covariance(Ridge(polynomials, white).left_out, weights))[1]
    fit = Ridge(polynomials, white[:, : dimensions + 2])
    aims = standardised(fit.fitted[:, variance(fit.left_out, weights) < 1 - LEAST_EXPLAINED], weights)
    kept: list[int] = []
    for column in range(aims.shape[1]):
        if 0 < len(kept) < CURVED:
            earlier = Predictors(monomials(aims[:, kept], 3 if len(kept) < 3 else 2), weights)
            if variance(Ridge(earlier, aims[:, [column]]).left_out, weights)[0] < LEAST_NEW:
                continue
        kept.append(column)
    return aims[:, kept[: dimensions + EXTRA]]
