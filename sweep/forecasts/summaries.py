"""What a forecast's paths come to as a whole: their peak, and the effect of a what-if on their total."""

from typing import Any

import numpy as np

from ..contracts import Floats
from .horizon import Horizon
from .scores import LEVELS, is_running_total

Variables = dict[str, tuple[Any, ...]]
BY_QUANTILE = ("quantile", "output")


def summaries_of(draws: Floats, horizon: Horizon, never_fall: np.ndarray) -> Variables:
    """Give a dataset's variables for paths (future, draw, step of the horizon, output), over their future periods."""
    is_period = (horizon.periods[horizon.start :] > 0) & np.isfinite(draws).all(axis=(0, 1))
    are_totals = never_fall & (horizon.axis.span.max(axis=0) == 1)
    for output, data in enumerate(horizon.axis.exact_values.T):  # Counts that only grow in a model may fall in data.
        are_totals[output] &= np.isnan(data).all() or is_running_total(data[np.isfinite(data)])
    variables = {"is_running_total": ("output", are_totals), **_peaks(draws[-1], horizon, is_period & ~are_totals)}
    return variables | _effects(draws, is_period, are_totals) if len(draws) > 1 else variables


def _peaks(draws: Floats, horizon: Horizon, is_period: np.ndarray) -> Variables:
    """Give the quantiles of each path's highest value and of its time, and how often it lies at either end."""
    axis, shape = horizon.axis, (len(LEVELS), draws.shape[2])
    sizes, steps, ends = np.full(shape, np.nan), np.zeros(shape, dtype=int), np.full((2, shape[1]), np.nan)
    for output in np.flatnonzero(is_period.sum(axis=0) > 1):
        own = np.flatnonzero(is_period[:, output])
        places = draws[:, own, output].argmax(axis=1)
        sizes[:, output] = np.quantile(draws[:, own, output].max(axis=1), LEVELS)
        steps[:, output] = horizon.start + np.quantile(own[places], LEVELS, method="inverted_cdf")
        ends[:, output] = (places == 0).mean(), (places == len(own) - 1).mean()
    variables: Variables = {
        "peak": (BY_QUANTILE, sizes),
        "peak_time": (BY_QUANTILE, np.where(np.isnan(sizes), np.nan, axis.time_axis[steps])),
        "peak_is_first": ("output", ends[0]),
        "peak_is_last": ("output", ends[1]),
    }
    if (dates := axis.date_axis) is not None:
        variables["peak_date"] = BY_QUANTILE, np.where(np.isnan(sizes), np.datetime64("NaT"), dates[steps])
    return variables


def _effects(draws: Floats, is_period: np.ndarray, are_totals: np.ndarray) -> Variables:
    """Give the quantiles of the totals with and without a what-if, and of their difference path by path."""
    values = np.where(is_period, draws, 0.0)
    lasts = len(is_period) - 1 - is_period[::-1].argmax(axis=0)
    totals = np.where(are_totals, values[:, :, lasts, np.arange(len(lasts))], values.sum(axis=2))
    unchanged, changed = np.where(is_period.any(axis=0), totals, np.nan)
    averted, shares = unchanged - changed, np.full((len(LEVELS), len(lasts)), np.nan)
    # A share means nothing for an output that can be negative, and a path with no cases has none to avert.
    for output in np.flatnonzero((values >= 0).all(axis=(0, 1, 2)) & (unchanged > 0).any(axis=0)):
        some = unchanged[:, output] > 0
        shares[:, output] = np.quantile(averted[some, output] / unchanged[some, output], LEVELS)
    named = {"total": changed, "unchanged_total": unchanged, "averted": averted}
    variables: Variables = {name: (BY_QUANTILE, np.quantile(x, LEVELS, axis=0)) for name, x in named.items()}
    return variables | {"share_averted": (BY_QUANTILE, shares)}
