"""The checks that say whether a posterior can be trusted, and their warnings in plain words."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from sweep.contracts import Floats, Readings
from sweep.errors import plural

from .contrast import log_shares
from .local_fit import GRAIN, LocalFit
from .regression import average, quantile

FOLDS = 4
MOST_COMPARED = 800
WIDENINGS = np.array([1.0, 1.05, 1.1, 1.2, 1.35, 1.5, 1.75, 2.0, 3.0])
ENOUGH_COVERAGE, LEAST_COVERAGE = 0.88, 0.8
MOST_OUTSIDE = 0.2


@dataclass(frozen=True)
class OutputFit:
    """How well one output fits. Each figure is a root mean square over its observations, in its own units.

    Attributes
    ----------
    data_size
        The size of the data themselves.
    misfit
        The distance of the data from the model's mean curve at the posterior.
    own_noise
        The median distance of one run at the posterior from its mean curve, without observation noise.
    noise
        The same with observation noise. A model that fits has a `misfit` of about this size, or less.
    share_further
        The share of runs at the posterior, with observation noise, that lie further from the mean than the data do.
    """

    data_size: float
    misfit: float
    own_noise: float
    noise: float
    share_further: float


@dataclass(frozen=True)
class Diagnostics:
    """What is known of a posterior's quality.

    Attributes
    ----------
    simulations, failed, reused
        How many simulations were given, how many of those failed, and how many repeat the seed of an earlier one.
    learnt_from
        The effective number of simulations that the likelihood was learnt from.
    near_posterior
        How many of those lie in or close to the posterior.
    outside_share
        The share of the posterior that lies beyond the simulations, where the likelihood is extrapolated.
    held_out_coverage
        How often 90% intervals held the true parameters when held-out simulations played the data. It is NaN if
        no summary was needed, as when the noise's formula gave the likelihood, or if none said anything
        of the parameters.
    widening
        The factor by which the likelihood was widened because of that check. It is 1 or more.
    reaches_data, excess
        Whether the model, with its noise, can give data like these. `excess` is the data's squared distance from the
        model, over one that almost no simulation exceeds. Above 1, a model error was added to widen the posterior.
    modes
        The number of separate modes that were found.
    transforms
        The power that each observed output was raised to: 1, 0.5, or 0 for the logarithm.
    outputs
        An `OutputFit` for each observed output, by name.
    late
        The names of the outputs whose last observations look incomplete.
    warnings
        Whole sentences for the user, each under a fixed key: "misfit", "few", "narrow", "reused", "check", "failed",
        "incomplete" or "no_noise". It is empty when all is well.
    """

    simulations: int
    failed: int
    reused: int
    learnt_from: float
    near_posterior: int
    outside_share: float
    held_out_coverage: float
    widening: float
    reaches_data: bool
    excess: float
    modes: int
    transforms: dict[str, float]
    outputs: dict[str, OutputFit]
    warnings: dict[str, str]
    late: tuple[str, ...] = ()


def held_out_check(fit: LocalFit) -> tuple[float, float]:
    """Return how often 90% intervals hold the parameters of simulations that were left out, and a widening.

    The summaries and their likelihood are learnt afresh without each quarter of the simulations in turn. Each
    held-out simulation then plays the data, with the parameters of other simulations as its prior. The widening is the
    larger of those that bring these intervals, and the 90% ranges of the summaries themselves, to their coverage.
    """
    folds, others = np.arange(len(fit.used)) % FOLDS, np.arange(min(len(fit.used), MOST_COMPARED))
    points, inside, counts, ratios, weights = fit.runs.points[fit.used], [], [], [], []
    for fold in range(FOLDS):
        likelihood, summaries = fit.learn(folds != fold)
        if not likelihood:
            continue
        held = np.flatnonzero(folds == fold)
        errors = likelihood.errors(summaries[:-1], *likelihood.moments(fit.features[held]))
        ratios.append(np.abs(errors / stdtrit(likelihood.freedom, 0.95)).ravel())
        weights.append(np.repeat(fit.weights[held], errors.shape[1]))
        held = held[held < len(others)]
        logs = likelihood.log_density(summaries[: len(held)], fit.features[others])
        shares = np.exp(log_shares(logs / WIDENINGS[:, None, None] ** 2 + fit.offsets[others]))
        lower, own = (
            (shares.transpose(1, 0, 2) @ compare(points[others], points[held, None]).astype(float)).transpose(1, 0, 2)
            for compare in (np.less, np.equal)
        )
        # A simulation's own value, which others may share, has a weight of which only part may lie in the interval.
        inside.append(((0.95 - lower) / (own + 1e-12)).clip(0, 1) - ((0.05 - lower) / (own + 1e-12)).clip(0, 1))
        counts.append(fit.weights[held])
    if not ratios:
        return float("nan"), 1.0
    coverages = average(np.concatenate(inside, axis=1).mean(axis=2).T, np.concatenate(counts))
    needed = WIDENINGS[min(int((coverages < ENOUGH_COVERAGE).sum()), len(WIDENINGS) - 1)]
    return float(coverages[0]), max(quantile(np.concatenate(ratios), np.concatenate(weights), 0.9), float(needed))


def support(fit: LocalFit, draws: Floats) -> tuple[int, float]:
    """Count the simulations near the posterior's draws (m, dimensions), and find the share of draws beyond them all.

    Each mode is measured by Mahalanobis distances: from its draws for the count, from its simulations for the share.
    """
    (their_modes, theirs, _), (modes, ours, _) = fit.region.locate(fit.runs.points[fit.used]), fit.region.locate(draws)
    near = outside = 0
    for mode in np.unique(modes):
        runs, drawn = theirs[their_modes == mode], ours[modes == mode]
        if len(runs) <= fit.dimensions + 1:
            outside += len(drawn)
        elif len(drawn) > 2 * fit.dimensions + 2:
            near += int((_distances(runs, drawn) <= 4 * np.quantile(_distances(drawn, drawn), 0.9) + 1e-9).sum())
            outside += int((_distances(drawn, runs) > np.quantile(_distances(runs, runs), 0.98) + 1e-9).sum())
    return near, outside / len(draws)


def _distances(points: Floats, cloud: Floats) -> Floats:
    centred, spread = points - cloud.mean(axis=0), np.atleast_2d(np.cov(cloud.T))
    spread += np.eye(len(spread)) * (1e-9 * np.trace(spread) + 1e-18)
    return np.asarray((np.linalg.solve(spread, centred.T).T * centred).sum(axis=1))


def output_fit(readings: Readings, means: Floats, clean: Floats, noisy: Floats) -> OutputFit:
    """Compare one output's readings with mean curves, and with runs about them, all three (draws, readings)."""
    # A mean curve that keeps to a bound does not miss it.
    observed = np.where(readings.holds(means.mean(axis=0)), means.mean(axis=0), readings.values)
    own, spread = (np.sqrt(((runs - means) ** 2).mean(axis=1)) for runs in (clean, noisy))
    misfit = float(np.sqrt(((observed - means.mean(axis=0)) ** 2).mean()))
    size = float(np.sqrt((observed**2).mean()))
    return OutputFit(size, misfit, float(np.median(own)), float(np.median(spread)), float((spread >= misfit).mean()))


def warnings_of(
    found: Diagnostics, dimensions: int, unfair: bool, deterministic: bool, noise_set: bool
) -> dict[str, str]:
    """Put what is wrong into words. `unfair` says that simulations with reused seeds had to be learnt from."""
    said, more = {}, "Run the method aPost, or give it a larger budget."
    if not found.reaches_data:
        advice = "Check the box and the model" + ("." if noise_set else ", or set `noise` if the data are noisy.")
        said["misfit"] = (
            "The model cannot reach the data: they lie further from its best curves than its noise explains. "
            "The intervals were widened to allow for an error of the size that is left, and they describe the "
            f"nearest fit, which may not be the truth. {advice}"
        )
    # With no noise the posterior shrinks as fast as the simulations close in, so there are never many near it.
    exact = found.reaches_data and not noise_set
    exact &= deterministic or all(one.own_noise < GRAIN * one.data_size for one in found.outputs.values())
    if found.near_posterior < 30 + 10 * dimensions and not exact:
        said["few"] = (
            f"The simulations are too few: the posterior has only {plural(found.near_posterior, 'usable one')} in or "
            f"near it. The intervals may be too wide, or misplaced. {more}"
        )
    if found.outside_share > MOST_OUTSIDE:
        said["narrow"] = (
            f"The simulations are too narrow: {found.outside_share:.0%} of the posterior lies beyond them, where the "
            f"model's behaviour is a guess. {more}"
        )
    if unfair:
        said["reused"] = (
            f"{found.reused:,} of the {found.simulations:,} simulations repeat a seed, and too few others are left to "
            f"learn the model's noise from. All were used, so the intervals may be much too narrow. {more}"
        )
    elif found.reused and said.keys() & {"few", "narrow"}:
        said["reused"] = (
            f"{found.reused:,} of the {found.simulations:,} simulations were left out, because a seed that is run "
            "again is no fair draw of the model's noise."
        )
    if found.held_out_coverage < LEAST_COVERAGE:
        said["check"] = (
            f"The check on held-out simulations failed: 90% intervals held {found.held_out_coverage:.0%} of their "
            f"parameters. The likelihood was widened {found.widening:.1f} times, but the intervals should not be "
            f"trusted. {more}"
        )
    if found.failed > 0.5 * found.simulations:
        said["failed"] = (
            f"{found.failed:,} of the {found.simulations:,} simulations failed or were forbidden. The posterior takes "
            "it that the real data could not have come from such a run."
        )
    if found.late:
        said["incomplete"] = (
            f"The last observations of {' and '.join(found.late)} look incomplete: they fall away from the model, as "
            "counts do that are still being reported. If so, they pull the fit and the forecast down. Mark them as "
            "incomplete, or leave them out."
        )
    if exact:
        said["no_noise"] = (
            "The model has next to no randomness and no observation noise is set, so the intervals show only how "
            "finely the search has closed in. Set `noise` or `error`."
        )
    return said
