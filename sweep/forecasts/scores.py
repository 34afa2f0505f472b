"""Scoring a forecast against held-out data, as the forecast hubs do."""

import numpy as np

from ..base.streams import stream
from ..contracts import Floats
from .horizon import Horizon
from .series import observed_in

# The quantiles that the hubs ask for. They are the median and the ends of eleven central intervals.
LEVELS = np.r_[0.01, 0.025, np.arange(1, 20) / 20, 0.975, 0.99]
MEDIAN = len(LEVELS) // 2
BASELINE_PATHS = 4000
FEWEST_OF_A_RUNNING_TOTAL = 4


def quantiles_of(draws: Floats) -> Floats:
    """Give the quantiles (levels, ...) of draws (n, ...). Each is one of the draws, so counts stay whole."""
    ordered, counts = np.sort(draws, axis=0), np.isfinite(draws).sum(axis=0)  # NaN is sorted to the end.
    ranks = np.ceil(np.multiply.outer(LEVELS, counts) - 1e-9).astype(int) - 1
    return np.take_along_axis(ordered, ranks.clip(0), axis=0)


def weighted_interval_score(quantiles: Floats, observed: Floats) -> Floats:
    """Score forecasts, given as quantiles (levels, n), against observations (n,). Lower is better.

    The weighted interval score adds the error of the median to each interval's width and its penalty for missing y.
    That equals twice the mean, over the levels p, of the quantile loss (1[y < q_p] - p) (q_p - y).
    """
    return np.asarray(2 * (((observed < quantiles) - LEVELS[:, None]) * (quantiles - observed)).mean(axis=0))


def baseline_quantiles(steps: np.ndarray, values: Floats, later: np.ndarray, is_running_total: bool = False) -> Floats:
    """Give the quantiles (levels, len(later)) of the forecast that carries the last value forward.

    As in the hubs' baseline, it is a random walk from the last of the `values`, which were seen at `steps`. Each move
    is one of the past changes from period to period, with a random sign, and counts are cut off at zero. Of a running
    total it is the last increase that is carried forward, since a total that stays flat would be too easy to beat.
    """
    pace = float(np.median(np.diff(steps))) if len(steps) > 1 else 1.0
    gaps, ahead = np.diff(steps) / pace, np.maximum(np.rint((later - steps[-1]) / pace), 1)
    walked, gaps = (np.diff(values) / gaps, gaps[1:]) if is_running_total else (values, gaps)
    moves = np.diff(walked) / np.sqrt(gaps) if len(gaps) else np.zeros(1)
    floor, rng = 0.0 if walked.min() >= 0 else -np.inf, stream("baseline")
    offsets, totals = np.zeros(BASELINE_PATHS), np.full(2 * BASELINE_PATHS, values[-1])
    quantiles = np.empty((len(LEVELS), len(later)))
    for period in range(1, int(ahead.max()) + 1):
        offsets += rng.choice(np.r_[moves, -moves], BASELINE_PATHS)
        paths = np.maximum(walked[-1] + np.r_[offsets, -offsets], floor)  # Mirrored, so that the median is exact.
        totals += paths
        if (ahead == period).any():
            quantiles[:, ahead == period] = np.quantile(np.sort(totals if is_running_total else paths), LEVELS)[:, None]
    return quantiles


def held_out_scores(horizon: Horizon, quantiles: Floats, are_totals: np.ndarray) -> dict[str, np.ndarray]:
    """Score each output's forecast at its held-out observations.

    Parameters
    ----------
    horizon
        It has the data, and those that were held out.
    quantiles : (levels, steps of the horizon, output)
        The forecast.
    are_totals : (output,) of bool
        Which outputs never fall in any simulation.

    Returns
    -------
    dict
        For each output: how many observations were ``scored``, the shares of them inside the central bands as
        ``coverage_50`` and ``coverage_90``, the mean ``wis`` and ``baseline_wis``, and what the ``baseline`` carries
        forward. It is empty if nothing was held out within the horizon.
    """
    target, held_out = horizon.axis, horizon.held_out[horizon.start :]
    scored = np.isfinite(held_out) & np.isfinite(quantiles[0]) & target.observed.any(axis=0)
    if not scored.any():
        return {}
    names = "coverage_50", "coverage_90", "wis", "baseline_wis"
    scores, baselines = np.full((len(names), len(target.outputs)), np.nan), np.full(len(target.outputs), "", object)
    series = observed_in(target)
    for output in np.flatnonzero(scored.any(axis=0)):
        steps, later = np.flatnonzero(np.isfinite(target.exact_values[:, output])), np.flatnonzero(scored[:, output])
        past, observed, ours = target.exact_values[steps, output], held_out[later, output], quantiles[:, later, output]
        is_total, data = bool(are_totals[output]) and is_running_total(past), series.get(target.outputs[output])
        baseline = np.full(ours.shape, np.nan)
        if data is None or data.has_level:
            baseline = baseline_quantiles(steps, past, horizon.start + later, is_total)
            baseline = baseline.clip(max=1 if data and data.is_share else np.inf)
        bands = [ours[np.searchsorted(LEVELS, [tail, 1 - tail] - np.array(1e-9))] for tail in (0.25, 0.05)]
        scores[:2, output] = [((low <= observed) & (observed <= high)).mean() for low, high in bands]
        scores[2:, output] = [weighted_interval_score(one, observed).mean() for one in (ours, baseline)]
        baselines[output] = "last increase" if is_total else "last value"
    return {"scored": scored.sum(axis=0), **dict(zip(names, scores, strict=True)), "baseline": baselines}


def is_running_total(data: Floats) -> bool:
    """Tell whether data hardly ever fall. Real totals are sometimes corrected, so they may now and then."""
    return bool(len(data) >= FEWEST_OF_A_RUNNING_TOTAL and (np.diff(data) >= 0).mean() > 0.9)


def never_fall(simulations: Floats) -> np.ndarray:
    """Say which outputs never fall in any of some simulations (n, time, output)."""
    return np.asarray(~(np.diff(simulations, axis=1) < 0).any(axis=(0, 1)))
