"""What a fit says of its box: the edges that it presses on, and the parameters that the data leave open."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement
from typing import Literal

import numpy as np
from scipy.special import fdtrc

from ..contracts import Floats, Range

End = Literal["lower", "upper"]
FEWEST_POINTS = 10
NEAR_EDGE = 0.15  # A share of the side. Half of twenty even draws come so near once in 4,000 times.
# A bell that an edge cuts at its top has its 10% quantile at 0.19 of its median. Two deviations inside, that is 0.38.
CUT_OFF, TOUCHING = 0.3, 1e-3
IDLE_CHANCE = 0.01
BINS, STILL_OPEN = 20, 0.8
# A ridge has this rank correlation, and spans these shares of its two priors.
TIED, LONG, SHORT = 0.95, 0.6, 0.15


@dataclass(frozen=True)
class Edge:
    """One end of a parameter's side. `end` is "lower" or "upper", and `value` is in the model's own units."""

    parameter: str
    end: str
    value: float


def pressed_edges(box: Mapping[str, Range], parameters: Floats, is_far_off: bool = False) -> list[Edge]:
    """Find the edges that cut off a cloud of parameters (n, dimensions), such as the closest matches.

    The cloud must be near the edge, both on the side's scale and by its prior, and must reach right up to it. So a
    tight cloud that is only close to an edge does not press on it, and nor does one that fills the side. If the fit
    `is_far_off`, it is enough to be near: a search that gains little at each step stalls short of the edge.
    """
    edges = []
    for (name, side), values in zip(box.items(), parameters.T, strict=True):
        if side.choices is not None or len(values) < FEWEST_POINTS:
            continue
        top = side.high - (side.high - side.low) % (side.step or 1) if side.integer else side.high
        below = float(np.median(side.to_unit(values)))
        ends: dict[End, tuple[float, float]] = {"lower": (side.low, below), "upper": (top, 1 - below)}
        for end, (value, prior_share) in ends.items():
            nearest, middle = np.quantile(np.abs(side.scaled(values) - side.scaled(np.array(value))), [0.1, 0.5])
            reaches = is_far_off or nearest <= max(CUT_OFF * middle, TOUCHING)
            if reaches and max(middle, prior_share) < NEAR_EDGE and side.is_cut_at(end):
                edges.append(Edge(name, end, value))
    return edges


def seems_idle(points: Floats, discrepancies: Floats, column: int) -> bool:
    """Tell whether simulations at points (n, dimensions) show no effect of one parameter on their discrepancies (n,).

    It is an F test of that parameter's terms, in a quadratic regression of the discrepancies' ranks. Products are left
    out if the simulations are too few for them. If they are too few for any test, no parameter seems idle.
    """
    count, dimensions = points.shape
    pairs = list(combinations_with_replacement(range(dimensions), 2))
    terms = [(i,) for i in range(dimensions)] + [(i, j) for i, j in pairs if i == j or count > 5 * len(pairs)]
    if count < 2 * len(terms) + FEWEST_POINTS:
        return False
    ranks = np.searchsorted(np.sort(discrepancies), discrepancies).astype(float)

    def left_by(used: Sequence[tuple[int, ...]]) -> float:
        features = np.column_stack([np.ones(count), *((points[:, term] - 0.5).prod(axis=1) for term in used)])
        return float(((ranks - features @ np.linalg.lstsq(features, ranks, rcond=None)[0]) ** 2).sum())

    others = [term for term in terms if column not in term]
    whole, own, freedom = left_by(terms) + 1e-9, len(terms) - len(others), count - len(terms) - 1
    return not fdtrc(own, freedom, max(left_by(others) - whole, 0) / own / (whole / freedom)) < IDLE_CHANCE


def share_left_open(units: Floats) -> float:
    """Give the share of a prior that posterior draws (n,), as quantiles of that prior, still fill.

    It is exp(-KL(posterior, prior)), from a histogram. That is 1 if the data say nothing, and w for a posterior that is
    the prior cut down to a share w of itself, in however many pieces.
    """
    shares = np.histogram(units, BINS, (0, 1))[0] / len(units)
    shares = shares[shares > 0]
    return float(np.exp(-(shares * np.log(shares * BINS)).sum()))


def open_parameters(box: Mapping[str, Range], points: Floats) -> list[str]:
    """Name the parameters whose posterior is much like their prior, given draws (n, dimensions) in the unit cube."""
    return [name for name, units in zip(box, points.T, strict=True) if share_left_open(units) > STILL_OPEN]


def tied_pairs(box: Mapping[str, Range], points: Floats) -> list[tuple[str, str]]:
    """Name the pairs of parameters that the data pin down only together: their posterior is a long, thin ridge."""
    widths = np.diff(np.quantile(points, [0.05, 0.95], axis=0), axis=0)[0]
    wide = [i for i, side in enumerate(box.values()) if side.choices is None and widths[i] > SHORT]
    ranks, names = {i: points[:, i].argsort().argsort() for i in wide}, list(box)
    long = (pair for pair in combinations(wide, 2) if widths[list(pair)].max() > LONG)
    return [(names[i], names[j]) for i, j in long if abs(np.corrcoef(ranks[i], ranks[j])[0, 1]) > TIED]
