"""Two towns of equal size, whose infections are reported together. Swapping their rates gives a second mode."""

import numpy as np
from sweep.models.sir import SIR

TOWN = SIR(SIR.Options())


def simulate(north: float, south: float, seed: int, gamma: float = 0.2) -> np.ndarray:
    towns = enumerate((north, south))
    return np.sum([TOWN.simulate({"beta": beta, "gamma": gamma}, 2 * seed + town) for town, beta in towns], axis=0)
