"""The baseline that any method should beat."""

import numpy as np

from sweep.contracts import Batch, Method

from .seeds import fresh_seeds

BATCH = 100


class RandomSearch(Method):
    """Uniform parameters and fresh seeds."""

    ask_is_pure = True
    needs = None

    def ask(self, rng: np.random.Generator) -> Batch:
        return Batch(rng.random((BATCH, self.problem.dimensions)), fresh_seeds(BATCH, rng))
