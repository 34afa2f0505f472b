"""A problem's posterior: the one function that chooses it, and what every answer draws from it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from pathlib import Path

import numpy as np

from .. import plugins
from ..base.posterior import Doubt, Evidence, LongerRuns, Posterior
from ..base.streams import stream
from ..contracts import Floats
from ..errors import InputError
from ..plan.runs import ProblemSpec
from ..runner.search import Search, batches_of
from ..runner.simulation import parameters_at
from ..simulators.user_models import ModelSpec
from .acceptance import accepted_by
from .grounds import Grounds, OwnRun

LEAST_ALLOWED = 0.02
# A learner knows nothing of the sweep file, so the key that cures a kind of doubt is named here.
REMEDIES = {
    "incomplete": ' In [target], `incomplete = 3` marks the last three, and `incomplete = "COLUMN"` those flagged.'
}
UNCHECKED = Doubt(
    "constraint",
    "The model has a constraint, which a store does not hold, so the posterior may include parameters that it forbids. "
    "Name the sweep file, with --file or with file= in Python, to keep the posterior inside it.",
)


class Fitted:
    """A problem's posterior, kept inside the model's constraint. Each method draws from a stream of its own.

    Attributes
    ----------
    refusal
        Why the way of working it out that suits these simulations could not, if the default stood in for that reason.
    """

    def __init__(self, grounds: Grounds, folder: Path, seed: int) -> None:
        assert grounds.pool is not None
        self.grounds, self.pool, self.box = grounds, grounds.pool, grounds.manifest.ranges
        self._folder, self._seed, self.refusal = folder, seed, ""
        self.evidence = self._gather()
        self._allows = grounds.model.constraint(folder) if grounds.model and grounds.manifest.constraint else None
        self.posterior = self._choose()
        self.sample = cache(self._sample)  # Several questions need the same draws.

    def _gather(self) -> Evidence:
        grounds, pool, manifest = self.grounds, self.pool, self.grounds.manifest
        target, seen = manifest.posed_target, manifest.target.as_observed(pool.trajectories)
        rules, place = grounds.tables.calibrate.accept, f"{grounds.place} calibrate.accept"
        return Evidence(
            box=self.box,
            deterministic=manifest.deterministic or bool(grounds.model and grounds.model.deterministic),
            target=target.values,
            outputs=target.outputs,
            times=target.time_axis,
            points=pool.points,
            seeds=pool.seeds,
            trajectories=seen,
            worked=pool.worked,
            accepted=pool.worked & accepted_by(rules, seen, manifest.target, place),
            inherited=pool.inherited,
            from_priors=pool.from_priors,
            is_design=any(one.only_prepares for one in grounds.traits),
            seeks_posterior=any(one.gives_posterior for one in grounds.traits),
            keys=grounds.keys,
            place=grounds.place,
            readings=target.readings if target.rows else None,
        )

    def _choose(self) -> Posterior:
        """Take the method's own posterior, or else that of the first learner that suits, or else the default's."""
        if self.grounds.own:
            return self._of_method(self.grounds.own)
        for learner in plugins.learners()[:-1]:
            try:
                if (learner.takes_readings or not self.evidence.readings) and learner.suits(self.evidence):
                    return learner(self.evidence, self._rng("posterior"))
            except InputError as error:
                self.refusal = self.refusal or str(error)
        try:
            return self.learnt
        except InputError as error:
            raise InputError(self.refusal or str(error)) from None

    @cached_property
    def learnt(self) -> Posterior:
        """The default learner's posterior. It predicts, checks and forecasts for any other that does not."""
        try:
            return plugins.learners()[-1](self.evidence, self._rng("posterior"))
        except InputError as error:
            raise InputError(f"{self.grounds.store}: {error}") from None

    def _of_method(self, own: OwnRun) -> Posterior:
        model = self.grounds.model or ModelSpec(deterministic=self.evidence.deterministic)
        problem = ProblemSpec(model, self.box, own.target, pickled_methods=own.pickled_methods)
        search = Search(problem, own.run, self._folder, own.inherited)
        search.catch_up(batches_of(own.evaluations))
        search.end()
        found = search.method.own_posterior(self._rng("posterior"))
        if not isinstance(found, Posterior):
            raise TypeError(f"own_posterior must return a sweep.Posterior, not {type(found).__name__}")
        return found

    def _rng(self, purpose: str) -> np.random.Generator:
        return stream(purpose, self._seed)

    @property
    def doubts(self) -> list[Doubt]:
        is_unchecked = self.grounds.manifest.constraint and not self._allows
        own = [replace(one, text=one.text + REMEDIES.get(one.kind, "")) for one in self.posterior.doubts]
        return [*own, *self.grounds.doubts, *([UNCHECKED] if is_unchecked else [])]

    def parameters_at(self, points: Floats) -> Floats:
        """Turn points of the unit cube (..., dimensions) into the model's own units. A choice becomes its index."""
        return parameters_at(self.box, points.reshape(-1, points.shape[-1])).reshape(points.shape)

    def _sample(self, chains: int, draws: int, purpose: str = "draws") -> Floats:
        """Draw points (chains, draws, dimensions) of the unit cube."""
        rng = self._rng(purpose)
        return self._allowed(lambda: self.posterior.sample(chains, draws, rng), (chains, draws))

    def variants(self, chains: int, draws: int) -> dict[str, Floats]:
        rng, found = self._rng("variants"), {}

        def again(name: str) -> Floats:
            return self.posterior.variants(chains, draws, rng)[name]

        for name, first in self.posterior.variants(chains, draws, rng).items():
            found[name] = self._allowed(partial(again, name), (chains, draws), first)
        return found

    def _allowed(self, draw: Callable[[], Floats], shape: tuple[int, int], first: Floats | None = None) -> Floats:
        """Draw again and again, until draws that the constraint allows fill each chain.

        Leaving out the forbidden draws is exact for a prior that is zero where the constraint forbids.
        """
        chains, (count, length), drawn = np.asarray(draw() if first is None else first, dtype=float), shape, 0
        if chains.shape != (*shape, len(self.box)) or not ((chains >= 0) & (chains <= 1)).all():
            raise ValueError(f"a posterior must give points of the unit cube with {len(self.box)} dimensions")
        if not (self._allows and (model := self.grounds.model)):
            return chains
        kept: list[list[Floats]] = [[] for _ in range(count)]
        while True:
            for own, points in zip(kept, chains, strict=True):
                named = (model.arguments(self.box, row) for row in self.parameters_at(points))
                own += [point for point, one in zip(points, named, strict=True) if self._allows(one)]
            if min(map(len, kept)) >= length:
                return np.array([own[:length] for own in kept])
            drawn += count * length
            if drawn >= 1000 and min(map(len, kept)) < LEAST_ALLOWED * drawn / count:
                raise InputError(
                    f"{self.grounds.store}: the model's constraint forbids over {1 - LEAST_ALLOWED:.0%} of the "
                    "parameters that fit the data, so there is no posterior inside it; check the constraint"
                )
            chains = draw()

    def predict(self, points: Floats) -> Floats:
        """Draw new observations (n, time, output) at posterior points (n, dimensions), with the target's gaps."""
        rng, target = self._rng("predictions"), self.grounds.manifest.posed_target
        if (predicted := self.posterior.predict(points, rng)) is None:
            predicted = self.learnt.predict(points, rng)
        assert predicted is not None
        simulated = self.evidence.trajectories[self.evidence.accepted, : len(target.values)]
        kinds = [target.readings.kind_of(output, simulated[..., output]) for output in range(len(target.outputs))]
        return np.asarray(predicted.clip([one.low for one in kinds], [one.high for one in kinds]))

    def forecast(self, runs: LongerRuns, points: Floats) -> tuple[Floats, Sequence[Doubt]]:
        """Draw a future for each of some posterior points, as `Posterior.forecast` does."""
        rng = self._rng("futures")
        found = self.posterior.forecast(runs, points, rng) or self.learnt.forecast(runs, points, rng)
        assert found is not None
        return found

    def paths(self, runs: LongerRuns, points: Floats) -> tuple[Floats, Sequence[Doubt]]:
        """Draw a path for each of some posterior points, with any observation noise, as `Posterior.paths` does."""
        rng = self._rng("paths")
        found = self.posterior.paths(runs, points, rng, True) or self.learnt.paths(runs, points, rng, True)
        assert found is not None
        return found
