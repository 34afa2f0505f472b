"""The learnt posterior of some simulations, without a store."""

from types import SimpleNamespace

import numpy as np
from sweep.methods.posterior.learnt import Learnt

from sweep.base.posterior import Evidence, LongerRuns
from sweep.contracts import Range, Readings


class Fit:
    """A `Learnt` posterior of `Results` in the unit cube. Further keys are those of the noise."""

    def __init__(self, runs, target, readings=None, outputs=(), discrete=None, deterministic=False, **keys):
        self.rng, self.readings = np.random.default_rng(3), readings or Readings.plain(target)
        every = np.ones(len(runs.seeds), dtype=bool)
        evidence = Evidence(
            box={f"x{i}": (discrete or {}).get(i, Range(0, 1)) for i in range(runs.points.shape[1])},
            deterministic=deterministic,
            target=target,
            outputs=tuple(outputs),
            times=np.arange(len(target)),
            points=runs.points,
            seeds=runs.seeds,
            trajectories=runs.trajectories,
            worked=every,
            accepted=every,
            inherited=~every,
            from_priors=~every,
            seeks_posterior=True,
            keys=keys,
            readings=self.readings,
        )
        self.posterior = Learnt(evidence, self.rng)
        self.warnings = {doubt.kind: doubt.text for doubt in self.posterior.doubts}

    def draws(self, count=2000):
        return self.posterior.sample(1, count, self.rng)[0]

    def forecast(self, points, trajectories, what_if=None, drawn=None):
        futures = [trajectories] if what_if is None else [trajectories, what_if]
        runs = LongerRuns(points, np.array(futures), None, self.readings.forecast_start)
        drawn = self.draws() if drawn is None else drawn
        return _named(runs, drawn, *self.posterior.forecast(runs, drawn, self.rng))

    def paths(self, points, trajectories, observed=False):
        runs, drawn = LongerRuns(points, trajectories[None], None, 0), self.draws()
        return _named(runs, drawn, *self.posterior.paths(runs, drawn, self.rng, observed))


def _named(runs, drawn, futures, doubts):
    warnings = {doubt.kind: doubt.text for doubt in doubts}
    return SimpleNamespace(start=runs.start, points=drawn, values=futures[0], what_if=futures[-1], warnings=warnings)
