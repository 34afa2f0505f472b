"""The band that a fit is drawn with: where each observation would fall if it were made again, given the data."""

import numpy as np

from ..contracts import Floats
from .draws import Draws
from .intervals import LEVELS
from .past import Past

NEIGHBOURS = 3  # On each side of an observation.
SHARE_ALIKE = 0.25  # Of the draws. Only those at the data's level give the band's width, since noise grows with it.


def conditioned_band(draws: Draws, past: Past | None) -> Floats | None:
    """Give the band's quantiles (3, time, output), with NaN where there is no observation.

    The band of new simulations stands in if the model cannot reach the data, so that a bad fit looks bad. For a
    deterministic model it is the same band.
    """
    if draws.band is None or draws.predicted is None or draws.is_deterministic or not draws.reaches_data:
        return draws.band
    band, target = draws.band.copy(), draws.target
    steps, outputs = np.nonzero(target.observed)
    for output in np.unique(outputs):
        own, rows = steps[outputs == output], target.readings.rows_of(output)
        # A path has the noise of a typical row. With no observation noise it is just the data, and makes no band.
        if past and draws.is_noisy[output] and np.allclose(target.readings.precisions[rows], 1):
            band[:, own, output] = past.quantiles[:, own, output]
        else:
            simulated = draws.predicted[..., outputs == output].reshape(-1, len(own))
            band[:, own, output] = given_neighbours(simulated, target.exact_values[own, output])
    return np.where(np.isfinite(band), band, draws.band)


def given_neighbours(simulated: Floats, data: Floats) -> Floats:
    """Give the quantiles (3, time) of each value given its neighbours in the data (time,), which may hold NaN.

    They come from a regression over simulations (n, time), on square roots if none is negative.
    """
    band = np.full((len(LEVELS), len(data)), np.nan)
    if not np.isfinite(simulated).all():
        return band
    has_roots, known = simulated.min() >= 0 and not (data < 0).any(), np.flatnonzero(np.isfinite(data))
    values, seen = (np.sqrt(simulated), np.sqrt(data)) if has_roots else (simulated, data)
    for step in range(len(data)):
        near = np.r_[known[known < step][-NEIGHBOURS:], known[known > step][:NEIGHBOURS]]
        if not len(near):
            continue
        features = np.column_stack([np.ones(len(values)), values[:, near] - seen[near]])
        slopes = np.linalg.lstsq(features, values[:, step], rcond=None)[0]
        shifts = features[:, 1:] @ slopes[1:]
        alike = np.abs(shifts) <= np.quantile(np.abs(shifts), SHARE_ALIKE)
        band[:, step] = np.quantile((values[:, step] - shifts)[alike], list(LEVELS.values()))
    return band.clip(0) ** 2 if has_roots else band
