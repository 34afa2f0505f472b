"""When a race looks at its results, and how wide an interval must be to stay valid over all those looks.

These are the repeated confidence intervals of Jennison and Turnbull (1989), with a boundary from the family of Wang and
Tsiatis (1987). After n of at most N repeats, let Z(n) be the error of a mean in standard errors. At two looks m < n,
Z(m) and Z(n) have the correlation sqrt(m / n). The boundary at a look is

    c(n) = C (n / N) ^ (SHAPE - 1/2),

where C is such that |Z| stays below it at every look with the wanted probability. An interval of c(n) standard errors
then holds at all looks at once, so it holds at whichever look the race stops.
"""

import functools
import math

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from ..contracts import Floats
from ..sweepfile.schema import RaceTable

GROWTH = 1.1
# At 1/2 the boundary is level. Less is stricter early and milder late, where a close contest spends its runs.
SHAPE = 0.35
ALLOWANCE = 0.9
NODES = 96
_CONSTANTS = np.arange(0.5, 7.1, 0.25)  # Values of C, between which the chance of crossing is interpolated.

Looks = tuple[int, ...]


def looks_of(rule: RaceTable) -> Looks:
    """List the numbers of repeats at which a race looks. Each is about a tenth above the one before."""
    looks, most = [rule.min], rule.max
    while looks[-1] < most:
        looks.append(max(looks[-1] + 2, round(looks[-1] * GROWTH)))
    # A look just short of the last would tell nothing that the last does not.
    return (*(look for look in looks if look * math.sqrt(GROWTH) < most), most)


def chance_of_crossing(boundaries: Floats, looks: Looks) -> float:
    """Work out the probability that |Z| reaches its boundary at any look.

    This is the recursion of Armitage, McPherson and Rowe (1969). The density of the paths that are still inside is
    carried from look to look by Gauss-Legendre quadrature, where Z(n) given Z(m) = z is normal with the mean r z and
    the variance 1 - r^2, for r = sqrt(m / n).
    """
    nodes, weights = _quadrature()
    z, inside, crossed = np.zeros(1), np.ones(1), 0.0
    for before, now, boundary in zip((0, *looks), looks, np.minimum(boundaries, 9), strict=False):
        kept, new = math.sqrt(before / now), math.sqrt(1 - before / now)
        crossed += 2 * inside @ ndtr((kept * z - boundary) / new)
        steps, z = (boundary * nodes[:, None] - kept * z) / new, boundary * nodes
        inside = boundary * weights * (np.exp(-(steps**2) / 2) @ inside) / (new * math.sqrt(2 * math.pi))
    return float(crossed)


@functools.cache
def _quadrature() -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(NODES)


def _slope(repeats: Floats | Looks | int, looks: Looks) -> Floats:
    return np.asarray(np.divide(repeats, looks[-1]) ** (SHAPE - 0.5))


@functools.lru_cache(maxsize=32)
def _equivalents(looks: Looks) -> Floats:
    """For each of `_CONSTANTS`, give the boundary of a single look that is crossed as often."""
    chances = [chance_of_crossing(constant * _slope(looks, looks), looks) for constant in _CONSTANTS]
    return np.asarray(-ndtri(np.minimum(chances, 1) / 2))


def repeated_multiplier(repeats: Floats | int, alpha: float, looks: Looks) -> Floats:
    """Give the standard errors on each side of an interval that misses at any look with the probability `alpha`.

    The spread is estimated from the repeats, so Student's t takes the normal's place at the same level for one look.
    That alone misses a little too often, 5.4% for 5%, so `alpha` is first multiplied by `ALLOWANCE`.
    """
    boundary = np.interp(-ndtri(ALLOWANCE * alpha / 2), _equivalents(looks), _CONSTANTS) * _slope(repeats, looks)
    return np.asarray(-stdtrit(np.subtract(repeats, 1), ndtr(-boundary)))


def repeated_p(t: Floats, repeats: Floats, looks: Looks) -> Floats:
    """Give the least `alpha` at which an interval around an estimate of `t` standard errors leaves out zero."""
    constant = -ndtri(stdtr(repeats - 1, -np.abs(t))) / _slope(repeats, looks)
    return np.asarray(2 * ndtr(-np.interp(constant, _CONSTANTS, _equivalents(looks), left=0)) / ALLOWANCE).clip(max=1)
