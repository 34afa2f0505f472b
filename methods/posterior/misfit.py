"""Whether the model can reach the data, and the error that stands in for what it misses."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import solve_triangular
from scipy.ndimage import gaussian_filter1d

from sweep.contracts import Floats

from .regression import TINY, average, covariance, principal_components, quantile

RIDGE = 0.03  # Added to the diagonal of a covariance of cells whose own variances are about one.
USUAL_SHARE, MARGIN = 0.995, 1.2
ISOLATED_SHARE, MOST_COMPARED = 0.04, 400
# The fit bends the parameters to absorb part of a slow error, so the residuals understate it.
SLOW_ALLOWANCE = 1.5


def log_normal(residuals: Floats, spread: Floats) -> float:
    """Return the log density of residuals (p,) under a normal distribution with this covariance, up to a constant."""
    root = np.linalg.cholesky(spread + np.eye(len(spread)) * (1e-10 * np.trace(spread) + TINY))
    whitened = solve_triangular(root, residuals, lower=True, check_finite=False)
    return float(-0.5 * whitened @ whitened - np.log(np.diag(root)).sum())


class Reach:
    """How far the data lie from the nearest of some mean curves, beside how far simulations lie from their own.

    `noise` (n, p) holds the simulations' residuals, `signal` (n, p) their fitted means, and `candidates` (m, p) the
    data's residuals at m likely points, all in units of the cells' noise. Three squared distances are compared: the
    plain one, the Mahalanobis distance, and the part of the latter that lies along the directions that the parameters
    move. `excess` is the largest ratio of the data's distance to one that almost no simulation exceeds.
    """

    def __init__(self, noise: Floats, signal: Floats, candidates: Floats, weights: Floats, dimensions: int) -> None:
        cells = noise.shape[1]
        self.spread = covariance(noise, weights) + np.eye(cells) * (RIDGE + cells / weights.sum() / 4)
        whitener = np.linalg.inv(np.linalg.cholesky(self.spread)).T
        own, theirs = noise @ whitener, candidates @ whitener
        self.best = int((theirs**2).sum(axis=1).argmin())
        self.residuals, theirs = candidates[self.best], theirs[self.best]
        # Sherman and Morrison's formula gives the distance that a simulation has when it is left out of the spread.
        own = own / np.sqrt(np.maximum(1 - weights / weights.sum() * (own**2).sum(axis=1), 0.05))[:, None]
        moved = principal_components(signal @ whitener, weights, dimensions)[1]
        pairs = [(noise, self.residuals), (own, theirs), (own @ moved, theirs @ moved)]
        self.excess = max(
            float(data @ data) / (MARGIN * quantile((runs**2).sum(axis=1), weights, USUAL_SHARE) + 2)
            for runs, data in pairs
        )


def stand_apart(cells: Floats, weights: Floats) -> bool:
    """Say whether the data, the last of the cells (n + 1, p), are further from any run than nearly every run is.

    Noise with heavy tails gives runs that are like no other, and data that are such a run are no misfit.
    """
    cells, count = cells - cells[-1], min(len(weights), MOST_COMPARED)
    lengths = (cells[:-1] ** 2).sum(axis=1)
    squares = lengths[:count, None] + lengths - 2 * cells[:count] @ cells[:-1].T
    np.fill_diagonal(squares, np.inf)
    return bool(average(1.0 * (squares.min(axis=1) > lengths.min()), weights[:count]) < ISOLATED_SHARE)


@dataclass(frozen=True)
class ModelError:
    """A random error for one series, which stands for what the model gets wrong.

    It is `profile` (cells,) times the sum of white noise of size `quick` and an autoregression of size `slow`, whose
    correlation between cells i and j is exp(-|i - j| / `length`).
    """

    profile: Floats
    quick: float
    slow: float
    length: float

    @staticmethod
    def fit(residuals: Floats, spread: Floats) -> "ModelError":
        """Return the most likely error, given residuals (cells,) and the covariance that the model's noise explains."""
        count, squares = len(residuals), residuals**2
        profile = np.sqrt(0.25 * squares.mean() + 0.75 * gaussian_filter1d(squares, 1 + count / 10) + TINY)
        lags, both = np.abs(np.subtract.outer(np.arange(count), np.arange(count))), np.outer(profile, profile)

        def likelihood(sizes: tuple[float, float, float]) -> float:
            quick, slow, length = sizes
            return log_normal(residuals, spread + both * (quick**2 * (lags == 0) + slow**2 * np.exp(-lags / length)))

        sizes, lengths = (0.0, 0.1, 0.2, 0.35, 0.5, 0.7, 1.0), (1 + count / 12, 1 + count / 3)
        quick, slow, length = max(product((0.0, 0.3, 1.0), (0.0, 0.3, 1.0), lengths), key=likelihood)
        quick = max(sizes, key=lambda size: likelihood((size, slow, length)))
        slow = max(sizes, key=lambda size: likelihood((quick, size, length)))
        # Quiet cells can outvote the loud ones, so the error must also make up the residuals' whole mean square.
        missing, slow = 1 - np.trace(spread) / (squares.sum() + TINY), SLOW_ALLOWANCE * slow
        raised = max(1.0, np.sqrt(max(missing, 0)) / np.hypot(quick, slow)) if quick or slow else 1.0
        return ModelError(profile, raised * quick, raised * slow, length)

    def draw(self, count: int, rng: np.random.Generator, further: int = 0) -> tuple[Floats, Floats]:
        """Return the quick and the slow parts (count, cells + further). Further cells keep the last one's size."""
        profile, kept = np.pad(self.profile, (0, further), mode="edge"), np.exp(-1 / self.length)
        quick, slow = rng.standard_normal((2, len(profile), count))
        for cell in range(1, len(profile)):
            slow[cell] = kept * slow[cell - 1] + np.sqrt(1 - kept**2) * slow[cell]
        return self.quick * profile * quick.T, self.slow * profile * slow.T
