"""What the data say about the size of their observation noise."""

from collections.abc import Callable

import numpy as np

from sweep.base.kinds import increments
from sweep.base.noise import OutputNoise
from sweep.base.posterior import NoiseEstimate
from sweep.contracts import Floats

from ..sampling.mixture import resample
from .local_fit import LocalFit
from .misfit import log_normal
from .observed_cells import ObservedOutput
from .regression import TINY, average, covariance
from .transforms import Transform

STEPS = np.array([-6, -3.5, -2, -1, -0.4, 0, 0.4, 1, 2, 3.5])  # The spreads that are tried, as logs over the last one.
LEVELS = (np.arange(41) + 0.5) / 41
DROP = 1.353  # The log likelihood falls by this much at the ends of a 90% interval.
MOST_ZEROS = 0.25
MOST_VALUES = 60_000  # Of noise, that are drawn for one spread.


def _traced(
    log_likelihood: Callable[[float], float], last: float, limits: tuple[float, float], cells: int
) -> tuple[Floats, Floats]:
    """Return many spreads and their log likelihoods, with 0 at the peak, from trials of a few around the `last`."""
    from scipy.interpolate import CubicSpline, PchipInterpolator  # On use, since they are slow to load.

    tried = np.log(last) + STEPS
    low, high = tried[[0, -1]].clip(np.log(min(limits[0], last)), np.log(max(limits[1], last)))
    tried, fine = np.r_[low, tried[(tried > low + 0.2) & (tried < high - 0.2)], high], np.linspace(low, high, 1000)
    values = np.array([log_likelihood(spread) for spread in np.exp(tried)])
    # The log likelihood falls exponentially towards small sizes, which a spline follows only after a transform.
    depths = np.log(values.max() - values + cells)
    # Only a cubic spline finds a peak between the points, but it overshoots where they are far apart.
    is_near = np.abs(fine - np.log(last)) < 1
    depths = np.exp(np.where(is_near, CubicSpline(tried, depths)(fine), PchipInterpolator(tried, depths)(fine)))
    return np.exp(fine), depths.min() - depths


class SizeLikelihood:
    """The log likelihood `logs` of one series' noise at some `spreads`, from so many `draws` of noisy simulations.

    The data's cells are taken to be normal, with the covariance of the simulations plus the variance that the noise
    adds. Each bound counts by the share of noisy simulations that keep to it.
    """

    def __init__(
        self, fit: LocalFit, series: ObservedOutput, transform: Transform, draws: int, rng: np.random.Generator
    ) -> None:
        self.noise = noise = fit.state.noises[series.output]
        rows, exact = fit.runs.rows[fit.used, series.columns], series.readings.exact

        def cells(values: Floats) -> Floats:
            return series.cells(increments(values, noise.on_steps) * exact)

        kept = series.cells(exact[None].astype(float))[0] > 0
        if noise.kind != "normal":
            # A cell that the model often leaves at zero is far from normal, and noise does little to it.
            kept &= average(cells(rows) == 0, fit.weights) < MOST_ZEROS
        clean, data = transform(cells(rows)[:, kept]), cells(series.observed[None])[0, kept]
        residuals, scatter = transform(data) - average(clean, fit.weights), covariance(clean, fit.weights)
        some, seed = resample(fit.weights, min(draws, 50 + MOST_VALUES // len(exact)), rng), rng.integers(2**63)

        def log_likelihood(spread: float) -> float:
            noisy = series.with_noise(rows[some], noise.at(spread), np.random.default_rng(seed))
            within = np.log(series.readings.holds(noisy)[:, ~exact].mean(axis=0) + 0.5 / len(some)).sum()
            if not kept.any():
                return float(within)
            added = transform(cells(noisy)[:, kept]) - clean[some]
            variances = added.var(axis=0)
            variances += 0.02 * variances.mean() + transform.rounding(data) + TINY
            return float(within + log_normal(residuals - added.mean(axis=0), scatter + np.diag(variances)))

        self.usual = noise.usual_spread(series.observed)
        limits = (1e-9 * np.abs(series.observed).max() + 1e-100, np.inf) if noise.kind == "normal" else (1e-3, 3.0)
        self.spreads, self.logs = _traced(log_likelihood, noise.spread, limits, len(data) + 1)

    def _quantiles(self, levels: Floats) -> Floats:
        """Return the posterior's quantiles of the spread."""
        if self.noise.prior:
            below = self.noise.prior.to_unit(self.noise.size_at(self.spreads))
        else:
            below = np.arctan(self.spreads / self.usual)  # A half-Cauchy prior.
        logs = self.logs + np.log(np.abs(np.gradient(below)) + TINY)
        weights = np.exp(logs - logs.max())
        return np.asarray(np.interp(levels, (np.cumsum(weights) - weights / 2) / weights.sum(), self.spreads))

    def estimate(self) -> OutputNoise:
        """Return the noise with spreads that stand for their posterior."""
        return self.noise.at(*self._quantiles(LEVELS))

    def size(self, name: str) -> NoiseEstimate:
        """Return the posterior median of the named output's size, and its 90% interval.

        Without a prior that is a likelihood interval, and an end that the data leave open is 0 or infinity.
        """
        low, middle, high = self._quantiles(np.array([0.05, 0.5, 0.95]))
        if not self.noise.prior:
            inside = self.logs > -DROP
            low = 0.0 if inside[0] else min(self.spreads[inside][0], middle)
            high = np.inf if inside[-1] else max(self.spreads[inside][-1], middle)
        sizes = sorted(float(self.noise.size_at(spread)) for spread in (low, middle, high))
        return NoiseEstimate(name, self.noise.kind, sizes[1], sizes[0], sizes[2])
