"""A GP over the parameters for each singular weight, with its hyperparameters sampled by Metropolis."""

import numpy as np

from sweep.contracts import Floats

SWEEPS, WARM_UP, KEPT = 500, 200, 20
BLOCK = 128  # Points predicted at a time, which stay in the cache.
PRECISION_PRIOR = (2.0, 2.0)  # Gamma shape and rate, for weights of variance 1.
NOISE_PRIOR = (1.0, 1e-4)
RHO_PRIOR = 0.3  # Beta(1, this), which leans to smooth functions.


def correlations(first: Floats, second: Floats, log_rhos: Floats) -> Floats:
    """(weight, n, m): the product over parameters of rho^(4 gap^2)."""
    squares = 4 * (first[:, None] - second) ** 2
    return np.exp((log_rhos @ squares.reshape(-1, first.shape[1]).T).reshape(-1, len(first), len(second)))


class WeightProcesses:
    def __init__(self, points: Floats, weights: Floats, sizes: Floats, rng: np.random.Generator) -> None:
        """`weights` is (weight, point), each of variance 1. The noise is shared in the units before that scaling."""
        self.points, self.weights, self._noise_shape = points, weights, (sizes[0] / sizes) ** 2
        count, dimensions = len(weights), points.shape[1]
        # Columns: each rho's logit, the log precision, and the log noise precision, which is the same in all rows.
        state = np.tile([*[1.0] * dimensions, 0.0, 4.0], (count, 1))
        steps, current, kept = np.full(state.shape, 1.0), self._log_posterior(state), []
        for sweep in range(SWEEPS):
            for column in range(state.shape[1]):
                is_shared = column == dimensions + 1
                trial = state.copy()
                trial[:, column] += steps[:, column] * rng.standard_normal(1 if is_shared else count)
                proposed = self._log_posterior(trial)
                gain = (proposed - current).sum(keepdims=True) if is_shared else proposed - current
                moved = np.broadcast_to(-rng.standard_exponential(len(gain)) < gain, count)
                state[moved], current[moved] = trial[moved], proposed[moved]
                if sweep < WARM_UP:
                    steps[:, column] *= np.exp(0.15 * (moved - 0.44))
            kept.append(state.copy())
        self.samples = np.array(kept[WARM_UP :: (SWEEPS - WARM_UP) // KEPT])
        self._whiteners = [np.linalg.inv(np.linalg.cholesky(self._covariances(one))) for one in self.samples]

    def _cross(self, state: Floats, points: Floats) -> Floats:
        return np.asarray(
            correlations(points, self.points, -np.logaddexp(0, -state[:, :-2])) * np.exp(-state[:, -2, None, None])
        )

    def _covariances(self, state: Floats) -> Floats:
        noise = np.exp(-state[:, -1]) * self._noise_shape + 1e-8 * np.exp(-state[:, -2])
        return np.asarray(self._cross(state, self.points) + noise[:, None, None] * np.eye(len(self.points)))

    def _log_posterior(self, state: Floats) -> Floats:
        """For each weight, with a share of the noise's prior, and the Jacobians of the logs and logits."""
        roots = np.linalg.cholesky(self._covariances(state))
        whitened = np.linalg.solve(roots, self.weights[..., None])[..., 0]
        logits, precision, noise = state[:, :-2], state[:, -2], state[:, -1]
        return np.asarray(
            -0.5 * (whitened**2).sum(axis=1)
            - np.log(np.diagonal(roots, 0, 1, 2)).sum(axis=1)
            - (np.logaddexp(0, -logits) + RHO_PRIOR * np.logaddexp(0, logits)).sum(axis=1)
            + (PRECISION_PRIOR[0] * precision - PRECISION_PRIOR[1] * np.exp(precision))
            + (NOISE_PRIOR[0] * noise - NOISE_PRIOR[1] * np.exp(noise)) / len(state)
        )

    def predict(self, points: Floats, sample: int) -> tuple[Floats, Floats]:
        """Means and variances, as (weight, n), under one sample of the hyperparameters."""
        state, whitener = self.samples[sample], self._whiteners[sample]
        prior, rates = np.exp(-state[:, -2, None]), 4 * np.logaddexp(0, -state[:, None, :-2])
        # The exponent -rate (x - p)^2, multiplied out, is one matrix product for all weights and design points.
        constant = -(rates * self.points**2).sum(axis=2, keepdims=True)
        exponent = np.concatenate([2 * rates * self.points, -rates * np.ones_like(self.points), constant], axis=2)
        whitener = whitener * prior[..., None]
        whitened_data = (self._whiteners[sample] @ self.weights[..., None]).transpose(0, 2, 1)
        means, explained = np.empty((2, len(prior), len(points)))
        for start in range(0, len(points), BLOCK):
            block = points[start : start + BLOCK].T
            cross = exponent @ np.vstack([block, block**2, np.ones(block.shape[1])])
            whitened = whitener @ np.exp(cross, out=cross)
            means[:, start : start + BLOCK] = (whitened_data @ whitened)[:, 0]
            explained[:, start : start + BLOCK] = np.einsum("wji,wji->wi", whitened, whitened)
        return means, (prior - explained).clip(min=0)

    def moments(self, points: Floats) -> tuple[Floats, Floats]:
        """Over all samples."""
        means, variances = np.swapaxes([self.predict(points, sample) for sample in range(len(self.samples))], 0, 1)
        return means.mean(axis=0), means.var(axis=0) + variances.mean(axis=0)
