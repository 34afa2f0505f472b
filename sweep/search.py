"""One run: ask, simulate, score, tell."""

import itertools
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .contracts import MAX_SEED, Batch, Floats, Method, Model, Problem, Results
from .inputs import plugins
from .inputs.series import as_trajectory, named_series
from .inputs.user_models import ModelSpec
from .runs import Evaluations, Run, Study
from .streams import digest, stream

# A slow batch is handed over in pieces this far apart, so that a checkpoint need not wait for its end.
PIECE_SECONDS = 0.2


def make_model(spec: ModelSpec, folder: Path, parameters: list[str], options: Mapping[str, Any]) -> Model:
    model = spec.load(folder, parameters, options)
    return model(model.Options.model_validate(options, strict=False))


def make_method(run: Run, dimensions: int, target: Floats, folder: Path) -> Method:
    setting = run.setting
    method = plugins.load_class("method", setting.method, folder)
    problem = Problem(dimensions, target.copy(), digest([setting.sweep_seed, run.repeat]))
    return method(method.Options.model_validate(setting.method_options, strict=False), problem)


def as_results(told: Evaluations) -> Results:
    """Copies, so that a method cannot alter what is stored."""
    return Results(told.unit_parameters.copy(), told.seed.copy(), told.trajectory.copy(), told.discrepancy.copy())


def rmse(trajectories: Floats, target: Floats) -> Floats:
    """The discrepancy of (n, time, output) trajectories, over the cells that were observed."""
    observed = np.isfinite(target).ravel()
    # C order makes each row's sum the same however many rows there are.
    errors = np.ascontiguousarray((trajectories - target).reshape(len(trajectories), -1)[:, observed])
    with np.errstate(over="ignore"):
        return np.sqrt((errors**2).mean(axis=1))


class Search:
    def __init__(self, study: Study, run: Run, folder: Path) -> None:
        self.study, self.run = study, run
        self.rebuild_seconds = 0.0
        self._clocked = time.monotonic()
        self.model = make_model(study.model, folder, list(study.box), run.setting.model_options)
        self.method = make_method(run, len(study.box), study.target, folder)

    def evaluations(self, stored: Evaluations | None = None) -> Iterator[Evaluations]:
        """The evaluations after those `stored`. They stop short of the budget if the method is exhausted."""
        count, first, begun = len(stored or ()), 0, None
        started = time.monotonic()
        if stored:
            edges = [0, *np.bincount(stored.iteration).cumsum()]
            *told, begun = (stored[start:end] for start, end in itertools.pairwise(edges))
            for iteration, results in enumerate(told):
                if not self.method.ask_is_pure:
                    self._ask(iteration)
                self.method.tell(as_results(results))
            first = len(told)

        self._clocked = time.monotonic()
        for iteration in itertools.count(first):
            if count >= self.run.budget:
                return
            batch = self._ask(iteration)
            skipped = len(begun or ())
            if begun:
                self._clocked = time.monotonic()
                self.rebuild_seconds = self._clocked - started
            if begun and not (batch and _starts_with(batch, begun)):
                # Another kind of processor rounded otherwise. What is stored stands, as the whole batch.
                batch = Batch(begun.unit_parameters, begun.seed)
            if batch is None:
                return
            pieces, end = [begun], skipped + self.run.budget - count
            for piece in self._simulate(batch.points[skipped:end], batch.seeds[skipped:end], iteration):
                pieces.append(piece)
                count += len(piece)
                yield piece
            if count < self.run.budget and (whole := Evaluations.join(pieces)):
                self.method.tell(as_results(whole))
            begun = None

    def _ask(self, iteration: int) -> Batch | None:
        batch = self.method.ask(stream(self.run.id, iteration))
        if batch is None:
            return None
        if not isinstance(batch, Batch):
            raise TypeError(f"ask must return a sweep.Batch or None, not {type(batch).__name__}")
        points, seeds = np.array(batch.points, dtype=float), np.array(batch.seeds)
        if seeds.size == 0:
            return None
        if seeds.ndim != 1 or points.shape != (len(seeds), len(self.study.box)):
            wanted = f"(n, {len(self.study.box)}) and (n,)"
            raise ValueError(f"ask gave points {points.shape} and seeds {seeds.shape}, and not {wanted}")
        if not ((points >= 0) & (points <= 1)).all():
            raise ValueError("ask gave a point outside the unit cube")
        if seeds.dtype.kind not in "iu" or seeds.min() < 0 or seeds.max() > MAX_SEED:
            raise ValueError(f"ask must give whole seeds from 0 to {MAX_SEED}")
        return Batch(points, seeds.astype(np.int64))

    def _simulate(self, points: Floats, seeds: np.ndarray, iteration: int) -> Iterator[Evaluations]:
        study = self.study
        parameters = np.column_stack(
            [side.from_unit(unit) for side, unit in zip(study.box.values(), points.T, strict=True)]
        )
        trajectories = np.empty((len(seeds), *study.target.shape))

        def piece(start: int, end: int) -> Evaluations:
            part = slice(start, end)
            discrepancy = rmse(trajectories[part], study.target)
            if not np.isfinite(discrepancy).all():
                raise OverflowError("a trajectory is so large that its discrepancy is not finite")
            count, before, self._clocked = end - start, self._clocked, time.monotonic()
            values = points[part], parameters[part], seeds[part], trajectories[part], discrepancy
            return Evaluations(np.full(count, iteration), *values, np.full(count, (self._clocked - before) / count))

        start, due = 0, time.monotonic() + PIECE_SECONDS
        for i, (values, seed) in enumerate(zip(parameters.tolist(), seeds.tolist(), strict=True)):
            named = study.model.arguments(study.box, values)
            try:
                series = named_series(self.model.simulate(named, seed))
                trajectories[i] = as_trajectory(series, study.outputs, len(study.target))
            except (Exception, SystemExit) as error:
                error.add_note(f"while simulating {named} with seed {seed}")
                if i > start:
                    yield piece(start, i)
                raise
            if i + 1 == len(seeds) or time.monotonic() > due:
                yield piece(start, i + 1)
                start, due = i + 1, time.monotonic() + PIECE_SECONDS


def _starts_with(batch: Batch, begun: Evaluations) -> bool:
    head = slice(len(begun))
    return np.array_equal(batch.points[head], begun.unit_parameters) and np.array_equal(batch.seeds[head], begun.seed)
