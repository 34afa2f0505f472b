"""A run's method: telling it results, and asking it what to simulate next."""

import itertools
import time
import weakref
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

from .. import plugins
from ..base.streams import digest, stream
from ..contracts import Batch, Method, Problem, Readings, Results, checked
from ..data.target import Target
from ..loop_method import end_loop
from ..plan.options import all_values
from ..plan.runs import Evaluations, ProblemSpec, Proposals, Run
from .screening import Screen
from .simulation import Simulator, scorer

# A model that works on a tenth of the box fails at this many random points once in seventy runs.
HOPELESS_POINTS = 40
# A method is taken to have run dry once so many proposals in a row, in at least so many batches, needed no simulation.
MAX_FREE_PROPOSALS, MIN_FREE_BATCHES = 3000, 10


def make_method(run: Run, problem: ProblemSpec, folder: Path) -> Method:
    setting, target = run.setting, problem.target
    method = plugins.load_class("method", setting.method, folder, problem.pickled_methods.get(setting.method))
    known = Problem(
        dimensions=len(problem.box),
        target=target.values.copy(),
        pairing=digest([setting.sweep_seed, run.repeat]),
        scale=target.scale.copy(),
        discrepancy=scorer(target, folder),
        objectives=tuple(target.objectives or ()),
        outputs=target.outputs,
        discrete={column: side for column, side in enumerate(problem.box.values()) if side.integer},
        deterministic=problem.model.deterministic,
        readings=Readings.from_rows(target.rows) if target.rows else None,
    )
    options = method.Options.model_validate(setting.method_options, strict=False)
    # A run goes on with the values that it began with, even if a default has been edited since.
    if edited := {k: setting.values[k] for k, now in all_values(options).items() if setting.values.get(k, now) != now}:
        options = method.Options.model_validate({**setting.method_options, **edited}, strict=False)
    return method(options, known)


@cache
def _declared_version(method: type[Method]) -> str:
    return ", ".join([f"revision {method.revision}", *(f"{name} {version(name)}" for name in method.libraries)])


def as_results(told: Evaluations, target: Target, method: Method) -> Results:
    """Copies, so that a method cannot alter what is stored."""
    seen = target.as_observed(told.trajectory[:, : len(target.values)]).copy()
    # A method that steers by its errors must find none where a bound is kept. One that adds noise hides values itself.
    seen = seen if "noise" in method.calibrate_keys else target.censored(seen)
    return Results(told.unit_parameters.copy(), told.seed.copy(), seen, told.discrepancy.copy())


def batches_of(stored: Evaluations | None) -> list[Evaluations]:
    if not stored:
        return []
    return [stored[start:end] for start, end in itertools.pairwise([0, *np.bincount(stored.iteration).cumsum()])]


class Search:
    """Its state follows from a run's batches, so a new one can take over a run at any point."""

    def __init__(self, problem: ProblemSpec, run: Run, folder: Path, inherited: Evaluations | None = None) -> None:
        self.problem, self.run = problem, run
        self.method = make_method(run, problem, folder)
        # A loop's thread keeps its method alive, so the loop is ended when the search is let go, or is done with.
        self.end = weakref.finalize(self, end_loop, self.method)
        self.version = _declared_version(type(self.method)) + problem.method_stamps.get(run.setting.method, "")
        self._screen = Screen(problem, folder)
        self._screened: tuple[Batch, np.ndarray] | None = None  # The whole of `_asked`, if some of it came free.
        self._inherited = inherited
        self.told = 0  # Batches.
        self._count = 0  # Evaluations in those.
        self._asked: Proposals | None = None
        self._failed_points: set[bytes] | None = set()  # None once a simulation has worked.
        self.rebuild_seconds = 0.0
        self._matches: list[np.ndarray] = []  # Their observed cells, if enough of them end the run.
        self.stop_reason = ""

    def catch_up(self, batches: Sequence[Evaluations]) -> None:
        """Tell the method those of a run's whole batches that it has not been told."""
        self._inherit()
        while self.told < len(batches):
            # What came free is not stored, so it has to be asked for again.
            if (self._screen.is_active or not self.method.ask_is_pure) and not self._asked:
                self._ask()
            self._tell(batches[self.told])

    def propose(self, batches: Sequence[Evaluations]) -> Proposals | None:
        """The rest of the last batch, or the next one. None if the method has run dry, or the model never works."""
        self.catch_up(batches[:-1])
        began = time.monotonic()
        if self.told < len(batches):
            begun, asked = batches[-1], self._asked or self._ask()
            # Another kind of processor may round otherwise. Then what is stored stands, as the whole batch.
            if asked and len(begun) < len(asked) and _starts_with(asked, begun):
                return asked[len(begun) : self.run.budget - self._count]
            began = time.monotonic()
            self._tell(begun)
        if self._has_ended():
            return None
        asked = self._asked or self._ask(began)
        return asked[: self.run.budget - self._count] if asked else None

    def evaluations(self, simulator: Simulator, stored: Evaluations | None = None) -> Iterator[Evaluations]:
        """The evaluations after those `stored`, up to the budget or until nothing is proposed."""
        batches, count, started = batches_of(stored), len(stored or ()), time.monotonic()
        while count < self.run.budget and (proposals := self.propose(batches)):
            if stored and count == len(stored):
                self.rebuild_seconds = time.monotonic() - started
            pieces = [batches.pop()] if proposals.iteration < len(batches) else []
            for piece in simulator.evaluate(proposals):
                pieces.append(piece)
                count += len(piece)
                yield piece
            batches += filter(None, [Evaluations.join(pieces)])

    def _inherit(self) -> None:
        """This waits for the first proposals, so that its time counts as the run's."""
        if self._inherited:
            inherited, self._inherited = self._inherited, None
            self.method.inherit(self._learnt(inherited))

    def _has_ended(self) -> bool:
        """Whether the run has enough distinct matches, or its model has never worked."""
        if (enough := self.problem.enough) and sum(map(len, self._matches)) >= enough.count:
            from ..base.near_copies import first_distinct  # Only now is the compiler worth the wait.

            if len(first_distinct(np.concatenate(self._matches), enough.resolution, enough.count)) >= enough.count:
                self.stop_reason = enough.reason
        return bool(self.stop_reason) or len(self._failed_points or ()) >= HOPELESS_POINTS

    def _learnt(self, simulated: Evaluations) -> Results:
        results = as_results(simulated, self.problem.target, self.method)
        self._screen.learn(simulated.parameters, results)
        return results

    def _tell(self, batch: Evaluations) -> None:
        results, asked = self._learnt(batch), self._asked
        if not self.method.ask_is_pure and not _is_among(batch, asked):
            raise ValueError(
                f"{self.run.setting.method} cannot resume: asked again for its batch {self.told + 1}, it proposes "
                "other pairs than the stored ones, so it would be told the results of points that it never chose. A "
                "method must take all its randomness from the `rng` that it is given, and seed any library from that"
            )
        if self._screened and asked and len(asked) == len(batch) and _starts_with(asked, batch):
            results = self._screen.completed(*self._screened, results)
        self.method.tell(results)
        self._count_in(batch)

    def _count_in(self, batch: Evaluations) -> None:
        self.told, self._count, self._asked = self.told + 1, self._count + len(batch), None
        target, enough = self.problem.target, self.problem.enough
        if enough and (is_match := batch.discrepancy < enough.threshold).any():
            self._matches.append(target.cells(batch.trajectory[is_match, : len(target.values)]))
        if self._failed_points is not None:
            points = self._failed_points | {point.tobytes() for point in batch.unit_parameters}
            self._failed_points = None if batch.any_worked else points

    def _ask(self, began: float | None = None) -> Proposals | None:
        began = began or time.monotonic()
        free = tries = 0
        while free < MAX_FREE_PROPOSALS or tries < MIN_FREE_BATCHES:
            batch = self.method.ask(stream(self.run.id, self.told, *([tries] if tries else [])))
            if batch is None or not len(batch := checked(batch, len(self.problem.box))):
                break
            if (wanted := self._screen.to_simulate(batch)).any():
                each = (time.monotonic() - began) / wanted.sum()
                self._asked = Proposals(self.told, batch.points[wanted], batch.seeds[wanted], each)
                self._screened = None if wanted.all() else (batch, wanted)
                return self._asked
            self.method.tell(self._screen.completed(batch, wanted, None))
            free, tries = free + len(batch), tries + 1
        if free and not (self.told or self.run.start):
            raise ValueError(f"the model's constraint allows none of the first {free:,} points that were proposed")
        return None


def _starts_with(asked: Proposals, begun: Evaluations) -> bool:
    head = asked[: len(begun)]
    return np.array_equal(head.points, begun.unit_parameters) and np.array_equal(head.seeds, begun.seed)


def _is_among(stored: Evaluations, asked: Proposals | None) -> bool:
    """Tell whether stored pairs are among those asked for, but for rounding. A run may have stopped within a batch."""
    if not asked:
        return False
    if _starts_with(asked, stored):
        return True
    pairs = zip(stored.unit_parameters, stored.seed, strict=True)
    return all((np.abs(asked.points[asked.seeds == seed] - point) < 1e-6).all(axis=1).any() for point, seed in pairs)
