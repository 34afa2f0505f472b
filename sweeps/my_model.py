"""An example simulator. All its randomness comes from the seed."""

import numpy as np


def simulate(spread: float, admission: float, seed: int, population: int = 5000) -> dict[str, list[int]]:
    rng = np.random.default_rng(seed)
    susceptible, infected = population - 10, 10
    cases, admissions = [], []
    for _ in range(80):
        new = rng.binomial(susceptible, 1 - np.exp(-spread * infected / population))
        leaving = rng.binomial(infected, 0.2)
        susceptible, infected = susceptible - new, infected + new - leaving
        cases.append(new)
        admissions.append(rng.binomial(leaving, admission))
    return {"cases": cases, "admissions": admissions}
