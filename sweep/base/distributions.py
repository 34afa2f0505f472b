"""SciPy's continuous distributions as priors.

Each is used through its normal scores: a value's score is the standard normal quantile that has as much probability
below it. On that scale any distribution is a standard normal one, however skewed it is or heavy its tails are.
SciPy is imported only on use, because that takes about a second.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import unknown

Floats = NDArray[np.float64]

TAIL = 3e-7  # The share of a prior that is left out at each end, so that no model gets an infinite value.
LEAST_KEPT = 1e-9  # Below this share of a distribution, the part between low and high is lost in rounding.
NODES = 1025
DIGITS = 12  # Of an end that SciPy worked out, so that another version's last digit does not make another box.


def checked_ends(
    name: str, arguments: Mapping[str, float], low: float | None, high: float | None, margin: float
) -> tuple[float, float]:
    """Check a distribution as a user gave it, and give the finite ends between which it is searched.

    `margin` is how far the prior reaches past `low` and `high`, which is a half for whole numbers.
    """
    distribution = scipy_distribution(name, arguments)
    start, stop = distribution.support()
    for key, end in (("low", low), ("high", high)):
        if end is not None and not start - margin - 1e-9 * abs(end) <= end <= stop + margin + 1e-9 * abs(end):
            raise ValueError(
                f"{key} lies outside this {name}, which covers {start:g} to {stop:g}. The keys low and high only cut "
                "a distribution off; move it with loc, and stretch it with scale"
            )
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    if not low < high:
        raise ValueError("low must be below high")
    ends = _values_at(distribution, _scores_of_ends(distribution, low - margin, high + margin))
    if not np.isfinite(ends).all():
        raise ValueError(f"the tails of this {name} are too long to search; cut them off with low and high")
    first, last = (float(f"{end:.{DIGITS}g}") for end in ends)
    return max(low, first), min(high, last)


def scipy_distribution(name: str, arguments: Mapping[str, float]) -> Any:
    """Give SciPy's distribution with these arguments, or raise a ValueError that says what is wrong with them."""
    from scipy import stats

    family = vars(stats).get(name)
    if isinstance(family, stats.rv_discrete):
        raise ValueError(f"{name} is discrete; give a continuous distribution, with integer = true to round it")
    if not isinstance(family, stats.rv_continuous):
        known = [key for key, one in vars(stats).items() if isinstance(one, stats.rv_continuous)]
        raise ValueError(unknown("distribution", name, known))
    shapes = (family.shapes or "").replace(",", " ").split()
    takes = f"SciPy's {name} takes {', '.join([*shapes, 'loc'])} and scale"
    for key in sorted(arguments.keys() - {*shapes, "loc", "scale"}):
        raise ValueError(f"unknown key {key!r}: {takes}")
    for key in (key for key in shapes if key not in arguments):
        raise ValueError(f"{key} is missing: {takes}")
    distribution = family(**arguments)
    if np.isnan(distribution.support()).any():
        given = ", ".join(f"{key} = {value:g}" for key, value in arguments.items())
        raise ValueError(f"SciPy's {name} does not allow {given}")
    return distribution


@lru_cache(maxsize=4096)
def score_table(name: str, arguments: tuple[tuple[str, float], ...], low: float, high: float) -> tuple[Floats, Floats]:
    """Give values from `low` to `high`, and their evenly spaced normal scores, between which to interpolate.

    SciPy finds some quantiles by solving an equation for each, which is far too slow for a sampler.
    """
    distribution = scipy_distribution(name, dict(arguments))
    first, last = _scores_of_ends(distribution, low, high)
    scores = np.linspace(first, last, NODES)
    return np.maximum.accumulate(_values_at(distribution, scores)), scores


def _scores_of_ends(distribution: Any, low: float, high: float) -> Floats:
    """Give the normal scores of two ends, or those of the far tails if an end lies further out."""
    from scipy.special import ndtri

    with np.errstate(all="ignore"):
        below, above = np.clip([distribution.cdf(low), distribution.sf(high)], 0, 1)
    if not (kept := 1 - below - above) > LEAST_KEPT:
        raise ValueError("next to none of the distribution lies between low and high; check its loc and scale")
    return np.array([ndtri(max(below, TAIL * kept)), -ndtri(max(above, TAIL * kept))])


def _values_at(distribution: Any, scores: Floats) -> Floats:
    """Give the quantiles at ascending scores. The upper ones are counted from above, which keeps their precision."""
    from scipy.special import ndtr

    with np.errstate(all="ignore"):
        return np.append(distribution.ppf(ndtr(scores[scores <= 0])), distribution.isf(ndtr(-scores[scores > 0])))
