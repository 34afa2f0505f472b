"""Whether more budget would still help a fit, judged by what the later half of the budget bought."""

import heapq

import numpy as np

from ...contracts import Floats
from ...errors import plural
from ...fits.fit import Fit
from ...inference.searches import seeks_posterior
from .fit_words import FITS, amount, percent, verdict_of

KEPT = 10  # Progress is that of so many closest matches, since the single best moves in rare jumps.
FEWEST = 4 * KEPT
STILL_GAINING = 0.1
ALL_BUT_EXACT = 1e-4  # Of the data's variation.
ABOVE_NOISE = 1.5  # Times the miss of a simulation at the right parameters.
NARROWER, MOVED = 1.3, 0.3


def closest_so_far(before: Floats, own: Floats) -> tuple[Floats, Floats]:
    """Give the least discrepancy, and the mean of the `KEPT` least, after 0, 1, ... of a search's own simulations.

    `before` holds the discrepancies that it started with. Both results are infinite until enough have worked.
    """
    kept = (-np.sort(before[np.isfinite(before)])[:KEPT]).tolist()  # Negated, so that the heap's top is the worst.
    heapq.heapify(kept)
    means = np.full(len(own) + 1, np.inf)
    for place, value in enumerate([np.inf, *own.tolist()]):
        if len(kept) < KEPT and value < np.inf:
            heapq.heappush(kept, -value)
        elif kept and value < -kept[0]:
            heapq.heapreplace(kept, -value)
        elif place:
            continue
        means[place] = -sum(kept) / KEPT if len(kept) == KEPT else np.inf
    return np.minimum.accumulate(np.r_[before.min(initial=np.inf), own]), np.minimum.accumulate(means)


def budget_advice(fit: Fit) -> list[str]:
    """Give the answer first, and then the evidence for it."""
    own, learnt = fit.history[1], fit.learnt
    if not len(own):
        helps = not (learnt and learnt.is_trusted)
        evidence = "Nothing new was simulated, and the stored simulations " + (
            "are too few or too narrow for a sound posterior." if helps else "are enough for a sound posterior."
        )
    else:
        helps, evidence = _of_posterior(fit) if seeks_posterior(fit.ledger) else _of_matches(fit)
    if fit.edges and verdict_of(fit) is not FITS:
        return ["Not in this box. The matches press on its edge, and no budget takes a search past that.", evidence]
    if helps:
        return ["Probably. Raise the budget and run the same command: the stored simulations are kept.", evidence]
    if verdict_of(fit).grade == "poor":
        return ["Probably not. Look at the box, the model and the data first.", evidence]
    return ["Probably not by much.", evidence]


def _of_matches(fit: Fit) -> tuple[bool, str]:
    before, own = fit.history
    means, half = closest_so_far(before, own)[1], len(own) // 2
    if len(own) < FEWEST or not np.isfinite(means[half]):
        return True, f"With {plural(len(own), 'new simulation')}, it is too soon to tell if the search has settled."
    gain = 1 - means[-1] / means[half] if means[half] else 0.0
    change = f"fell by {percent(gain)}, from {amount(means[half])} to" if gain else "stayed at"
    evidence = (
        f"Over the last {len(own) - half:,} of the {len(own):,} simulations, the mean discrepancy of the {KEPT} "
        f"closest {change} {amount(means[-1])}."
    )
    misses = list(zip(_misses_of_closest(fit), fit.misses, strict=True))
    if all(miss <= ALL_BUT_EXACT * (one.variation or one.size) for miss, one in misses):
        return False, f"{evidence} They give the data all but exactly, so little is left to gain."
    is_reachable = fit.has_noise and fit.check and fit.check.reaches_data
    # A search may stall by chance. The output that is matched best decides, since a discrepancy may ignore others.
    if is_reachable and all(miss > ABOVE_NOISE * np.hypot(one.mean_miss, one.noise) for miss, one in misses):
        return True, f"{evidence} They still miss the data by far more than the model's noise explains."
    return gain > STILL_GAINING, evidence


def _misses_of_closest(fit: Fit) -> list[float]:
    """Give the root mean square miss of the `KEPT` closest simulations, for each output that has data."""
    own = fit.target.readings
    errors = (fit.target.at_readings(fit.matches.trajectories[:KEPT]) - own.values).clip(-1e100, 1e100)
    return [float(np.sqrt((errors[:, own.rows_of(one.column)] ** 2).mean())) for one in fit.misses]


def _of_posterior(fit: Fit) -> tuple[bool, str]:
    if not (fit.learnt and fit.learnt.is_trusted):
        return True, "The simulations are not yet enough for a posterior that passes its checks."
    if fit.halfway is None:
        return True, "Half of the budget gave no posterior, so there is no telling whether this one has settled."
    then, now = (np.quantile(draws, [0.05, 0.5, 0.95], axis=0) for draws in (fit.halfway, fit.learnt.flat_points))
    widths = now[2] - now[0] + 1e-12
    ratios, moved = (then[2] - then[0] + 1e-12) / widths, float((np.abs(then[1] - now[1]) / widths).max())
    least, most = (f"{one:.1f}" for one in (ratios.min(), ratios.max()))
    return bool(ratios.max() > NARROWER or ratios.min() < 1 / NARROWER or moved > MOVED), (
        f"With half of the budget, the 90% intervals were {least if least == most else f'{least} to {most}'} times as "
        f"wide, and no median has moved since by more than {percent(max(moved, 0.01))} of its interval."
    )
