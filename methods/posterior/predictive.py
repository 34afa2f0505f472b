"""What the model gives at the posterior, worked out from stored simulations without running it again."""

import numpy as np

from sweep.base.kinds import OutputKind, increments
from sweep.contracts import Floats

from .local_fit import LocalFit
from .regression import Ridge
from .transforms import choose_transform

NEIGHBOURS = 30


def replicate(fit: LocalFit, points: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return the mean curves and one run each, both (m, observations), at points (m, dimensions), without noise.

    The run is that of a simulation nearby, moved by the difference between the regressions at the two points. A run
    of another kind than the data, such as one that died out, follows no such regression and is left as it is.
    """
    predictors, rows = fit.curves.predictors, fit.runs.rows[fit.used]
    (modes, ours, _), (their_modes, theirs, _) = fit.region.locate(points), fit.region.locate(fit.runs.points[fit.used])
    gaps = (theirs**2).sum(axis=1) - 2 * ours @ theirs.T + 1e6 * (modes[:, None] != their_modes)
    count = min(NEIGHBOURS, len(rows))
    donors = np.argpartition(gaps, count - 1)[np.arange(len(points)), rng.integers(count, size=len(points))]
    rotated, means, runs = predictors.rotate(fit.region.features(modes, ours)), [], []
    for one in fit.runs.observations.series:
        values = rows[:, one.columns]
        kind = OutputKind.of(values)
        steps = increments(values, kind.direction)
        transform = choose_transform(steps, float(kind.whole), predictors)
        shaped = transform(steps)
        curves = Ridge(predictors, shaped)
        shift = curves.predict(rotated) + curves.noise[donors] - shaped[donors]
        moved = (shaped[donors] + fit.likeness[donors, None] * shift).clip(shaped.min(axis=0), shaped.max(axis=0))
        moved = OutputKind.of(steps).keep(transform.invert(moved))
        if kind.direction:
            moved[:, 1:] *= kind.direction
            moved = kind.keep(np.cumsum(moved, axis=1))
        runs.append(moved)
        means.append(Ridge(predictors, values).predict(rotated))
    return np.hstack(means), np.hstack(runs)
