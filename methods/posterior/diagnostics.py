"""The checks that say whether a posterior can be trusted, each with its warning in plain words."""

from collections.abc import Sequence

import numpy as np

from sweep.base.posterior import Doubt
from sweep.contracts import Floats
from sweep.errors import plural

from .late_reports import looks_late
from .likelihood import Likelihood
from .local_fit import LocalFit

LEVELS = np.array([0.5, 0.8, 0.95])
MOST_ALIKE = 1 / 3  # The share of the held-out simulations that the check looks at.
MOST_OUTSIDE, SLACK = 0.2, 0.05
RUNS_FOR_NOISE = 5  # For each pair of parameters, if the summaries alone do not serve.
MORE = "Run the method aPost, or give it a larger budget."


def _curable(kind: str, text: str) -> Doubt:
    return Doubt(kind, f"{text} {MORE}", wants_simulations=True)


def of_misfit(fit: LocalFit, has_noise: bool) -> list[Doubt]:
    """Warn if the model cannot reach the data."""
    if not fit.misses:
        return []
    text = (
        "The model cannot reach the data: they lie further from its best curves than its noise explains. The "
        "intervals were widened to allow for an error of the size that is left, and they describe the nearest fit, "
        "which may not be the truth. Check the box and the model"
    )
    return [Doubt("misfit", text + ("." if has_noise else ", or set `noise` if the data are noisy."))]


def of_support(likelihood: Likelihood, draws: Floats, is_noiseless: bool) -> list[Doubt]:
    """Warn if few simulations lie near the posterior's draws (m, dimensions), or many draws lie beyond them all.

    Each mode is measured by Mahalanobis distances: from its draws for the first, and from its runs for the second.
    """
    fit = likelihood.fit
    (their_modes, theirs, _), (modes, ours, _) = fit.region.locate(fit.runs.points[fit.used]), fit.region.locate(draws)
    near, outside, doubts = 0, 0, []
    for mode in np.unique(modes):
        runs, drawn = theirs[their_modes == mode], ours[modes == mode]
        if len(runs) <= fit.dimensions + 1:
            outside += len(drawn)
        elif len(drawn) > 2 * fit.dimensions + 2:
            near += int((_distances(runs, drawn) <= 4 * np.quantile(_distances(drawn, drawn), 0.9) + 1e-9).sum())
            outside += int((_distances(drawn, runs) > np.quantile(_distances(runs, runs), 0.98) + 1e-9).sum())
    # With no noise the posterior shrinks as fast as the simulations close in, so there are never many near it.
    if near < 30 + 10 * fit.dimensions and not is_noiseless:
        text = f"The simulations are too few: the posterior has only {plural(near, 'usable one')} in or near it."
        doubts.append(_curable("few", f"{text} The intervals may be too wide, or misplaced."))
    elif likelihood.needed and (alike := int(fit.weights.sum())) < RUNS_FOR_NOISE * fit.dimensions**2:
        text = f"The simulations are too few: only {alike} are like the data, and the noise has a shape to be learnt."
        doubts.append(_curable("few", f"{text} The intervals may be too wide, or misplaced."))
    if outside > MOST_OUTSIDE * len(draws):
        text = f"The simulations are too narrow: {outside / len(draws):.0%} of the posterior lies beyond them"
        doubts.append(_curable("narrow", f"{text}, where the model's behaviour is a guess."))
    return doubts


def _distances(points: Floats, cloud: Floats) -> Floats:
    centred, spread = points - cloud.mean(axis=0), np.atleast_2d(np.cov(cloud.T))
    spread += np.eye(len(spread)) * (1e-9 * np.trace(spread) + 1e-18)
    return np.asarray((np.linalg.solve(spread, centred.T).T * centred).sum(axis=1))


def of_seeds(reused: int, total: int, were_used: bool, is_short: bool) -> list[Doubt]:
    """Warn if simulations that repeat a seed had to be learnt from, or if leaving them out left too few."""
    if reused and were_used:
        text = (
            f"{reused:,} of the {total:,} simulations repeat a seed, and too few others are left to learn the model's "
            "noise from. All were used, so the intervals may be much too narrow."
        )
        return [_curable("reused", text)]
    if reused and is_short:
        text = (
            f"{reused:,} of the {total:,} simulations were left out, because a seed that is run again is no fair draw "
            "of the model's noise."
        )
        return [Doubt("reused", text, wants_simulations=True)]
    return []


def of_search(was_chosen: bool) -> list[Doubt]:
    """Warn if a search for matches placed the simulations."""
    text = (
        "The posterior is rough: its simulations come from a search for close matches, which crowds them where a run "
        "happened to fit. It may be misplaced by more than its own width. Run the method aPost on the same store."
    )
    return [Doubt("rough", text, wants_simulations=True)] if was_chosen else []


def held_out_coverage(likelihood: Likelihood) -> tuple[Floats, float]:
    """Return how often intervals (levels, dimensions) hold the parameters of held-out simulations, and their number.

    Each simulation plays the data, with the parameters of its group as the prior. Only those count whose posterior
    then overlaps most with that of the real data.
    """
    fit, groups, chances = likelihood.fit, likelihood.groups, likelihood.held_out
    points, logs = fit.coordinates[groups], likelihood(fit.runs.points[fit.used[groups.ravel()]]).reshape(groups.shape)
    ours = np.exp(logs - logs.max(axis=1, keepdims=True))
    overlaps = np.einsum("gij,gj->gi", np.sqrt(chances), np.sqrt(ours / ours.sum(axis=1, keepdims=True)))
    weights = fit.weights[groups] * (overlaps >= np.quantile(overlaps, 1 - MOST_ALIKE))
    below, own = (
        np.einsum("gij,gijd->gid", chances, compare(points[:, None], points[:, :, None]))
        for compare in (np.less, np.equal)
    )
    # A simulation's own value, which others may share, has a weight of which only part may lie in the interval.
    ends = 0.5 + np.multiply.outer([0.5, -0.5], LEVELS)[..., None, None, None]
    upper, lower = ((ends - below) / (own + 1e-12)).clip(0, 1)
    return np.einsum("lgid,gi->ld", upper - lower, weights) / weights.sum(), float(weights.sum())


def of_held_out(likelihood: Likelihood) -> list[Doubt]:
    """Warn if the intervals of held-out simulations fall clearly short, at any level and for any parameter."""
    coverage, count = held_out_coverage(likelihood)
    shortfalls = (LEVELS[:, None] - SLACK - coverage) / np.sqrt(LEVELS * (1 - LEVELS) / count)[:, None]
    level, parameter = np.unravel_index(shortfalls.argmax(), shortfalls.shape)
    if shortfalls[level, parameter] < 3:
        return []
    text = (
        f"The check on held-out simulations like the data failed: {LEVELS[level]:.0%} intervals held a parameter "
        f"{coverage[level, parameter]:.0%} of the time. The intervals should not be trusted."
    )
    return [_curable("check", text)]


def of_runs(fit: LocalFit, names: Sequence[str], failed: int, total: int, is_noiseless: bool) -> list[Doubt]:
    """Warn if most simulations failed, if the last observations look incomplete, or if there is no noise at all."""
    doubts = []
    if failed > total / 2:
        text = (
            f"{failed:,} of the {total:,} simulations failed or were forbidden. The posterior takes it that the real "
            "data could not have come from such a run."
        )
        doubts.append(Doubt("failed", text))
    if late := [names[one.output] for place, one in enumerate(fit.series) if looks_late(fit, place)]:
        text = (
            f"The last observations of {' and '.join(late)} look incomplete: they fall away from the model, as counts "
            "do that are still being reported. If so, they pull the fit and the forecast down. Mark them as "
            "incomplete, or leave them out."
        )
        doubts.append(Doubt("incomplete", text))
    if is_noiseless:
        text = (
            "The model has next to no randomness and no observation noise is set, so the intervals show only how "
            "finely the search has closed in. Set `noise` or `error`."
        )
        doubts.append(Doubt("no_noise", text))
    return doubts
