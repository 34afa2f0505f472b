"""Poisson counts, whose posterior is known exactly, and plug-ins and scores that go with them."""

import time
from pathlib import Path

import numpy as np

import sweep


def simulate(rate, seed, days=12, delay=0.0, log=""):
    if days > 12 and log:
        if (Path(log).parent / "hang").exists():
            sum(range(10**15))  # Holds the GIL, as compiled code may.
        with open(log, "a") as file:
            print(rate, seed, file=file)
    time.sleep(delay)
    return np.random.default_rng(seed).poisson(rate, days)


class Sure(sweep.Method):
    """Draws from the prior, and then claims a narrow posterior around `centre`."""

    ask_is_pure = True

    class Options(sweep.Options):
        centre: float = 0.9

    def ask(self, rng):
        return sweep.Batch(rng.random((20, 1)), rng.integers(2, 10**6, 20))

    def own_posterior(self, rng):
        return sweep.Posterior(self.options.centre + rng.normal(0, 0.001, (500, 1)), warnings=["I only guessed."])


class Heir(sweep.Method):
    ask_is_pure, ask = True, Sure.ask

    def inherit(self, results):
        pass


def worst(run):
    return run.discrepancy.max()


def length(run):
    return run.sizes["evaluation"] + float(run.discrepancy.min())


length.higher_is_better = True
