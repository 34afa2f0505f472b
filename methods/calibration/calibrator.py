"""The steps of the published calibration together, on arrays."""

import numpy as np

from sweep.contracts import Floats

from ..sampling.annealing import Density
from .classifier import Classifier
from .component_emulator import ComponentEmulator
from .tempering import sample

MAX_EMULATED = 1000  # Accepted runs. A prediction's cost is their square.


class Calibrator:
    def __init__(self, points: Floats, outputs: Floats, accepted: np.ndarray, share: float = 0.99) -> None:
        """`outputs` is (run, observation), and is read only where `accepted`."""
        self.dimensions, kept = points.shape[1], np.flatnonzero(accepted)[:MAX_EMULATED]
        self.emulator = ComponentEmulator(points[kept], outputs[kept], share)
        self.classifier = Classifier(points, accepted)

    def sample(
        self,
        observed: Floats,
        variances: Floats,
        prior: Density,
        draws: int,
        rng: np.random.Generator,
        filtered: bool = True,
    ) -> Floats:
        """(chain, draw, parameter), with the factor P(accepted) if `filtered`."""

        def log_prior(points: Floats) -> Floats:
            return prior(points) + self.classifier.log_chance(points) if filtered else prior(points)

        return sample(self.emulator.log_likelihood(observed, variances), log_prior, self.dimensions, draws, rng)
