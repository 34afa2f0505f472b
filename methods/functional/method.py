"""Choosing a batch: where to build emulators, and what each candidate is worth."""

import numpy as np
from pydantic import Field

from sweep.contracts import Batch, Floats, Ints, Method, Options, Problem, Results

from ..grids import initial_points
from ..seeds import fresh_seeds
from .archive import Archive, squared_distances
from .emulator import LocalEmulator
from .moves import Moves, propose

MAX_BUDGET = 10_000
MAX_DIMENSIONS = 30
MAX_LEADERS_FROM = 400
P = {
    "centres": 3,
    "alpha": 0.5,
    "c": 5.0,
    "bonus": 1.3,
    "soft": 12,
    "crowd": 0.1,
    "explore": 60.0,
    "minfresh": 0.15,
    "reach": 1.1,
    "init": 10,
}


class AFunOptions(Options):
    batch: int = Field(20, ge=1, le=1_000, description="proposals in each iteration")
    initial_points: int | None = Field(
        None,
        ge=1,
        le=10_000,
        description="points in the initial Latin hypercube; by default ten for each parameter, and ten more",
    )
    threshold: float | None = Field(
        None, gt=0, description="the discrepancy that counts as good; by default it aims at all levels"
    )


def _below(ratio: Floats, sharpness: int) -> Floats:
    """A smooth step from 1 to 0 as the ratio passes 1."""
    return 1 / (1 + ratio.clip(0.01, 30) ** sharpness)


class AFun(Method):
    """Emulates whole curves, and weighs fresh seeds against corrected ones by the chance of a distinct match."""

    Options = AFunOptions
    ask_is_pure = True

    def __init__(self, options: AFunOptions, problem: Problem) -> None:
        super().__init__(options, problem)
        self.archive = Archive(problem, options.threshold)

    @classmethod
    def check(cls, options: AFunOptions, budget: int) -> None:
        if budget > MAX_BUDGET:
            raise ValueError(f"budget {budget:,} is above this method's limit of {MAX_BUDGET:,}")

    def tell(self, results: Results) -> None:
        self.archive.add(results)

    def ask(self, rng: np.random.Generator) -> Batch:
        archive, size, dimensions = self.archive, self.options.batch, self.problem.dimensions
        spent = len(archive) + len(archive.failed_points)
        if not spent:
            points = initial_points(self.options.initial_points or int(P["init"]) * (dimensions + 1), self.problem)
            return Batch(points, fresh_seeds(len(points), self.problem.shared_rng("initial seeds")))
        if len(archive) < dimensions + 2 or not np.ptp(archive.curves, axis=0).any():
            return Batch(self._far_points(size, rng), fresh_seeds(size, rng))

        scouts = int(
            size * 0.5 * P["explore"] * dimensions / 2 / (P["explore"] * dimensions / 2 + spent) + rng.random()
        )
        scouted = self._scout(scouts, rng)
        centres = self._centres(max(int(P["centres"]), size // 8), rng)
        moves = Moves.join([propose(LocalEmulator(archive, centre, rng), rng) for centre in centres])
        picks = self._pick(moves, size - len(scouted))
        parents = np.append(moves.parents[picks], np.full(len(scouted), -1))
        seeds = np.where(parents < 0, fresh_seeds(len(parents), rng), archive.seeds[parents])
        return Batch(np.vstack([moves.points[picks], scouted]), seeds)

    def _far_points(self, count: int, rng: np.random.Generator) -> Floats:
        """Each far from all before, but not among failures."""
        pool = rng.random((10 * count + 1, self.problem.dimensions))
        gaps = squared_distances(pool, np.vstack([self.archive.points, self.archive.failed_points])).min(axis=1)
        welcome, picks = self._works(pool) ** 2 + 1e-3, list[int]()
        for _ in range(count):
            picks.append(int((gaps * welcome).argmax()))
            gaps = np.minimum(gaps, ((pool - pool[picks[-1]]) ** 2).sum(axis=1))
        return pool[picks]

    def _works(self, points: Floats) -> Floats:
        """The chance that a simulation does not fail, from the five nearest."""
        archive = self.archive
        if not len(archive.failed_points):
            return np.ones(len(points))
        squares = squared_distances(points, np.vstack([archive.points, archive.failed_points]))
        nearest = np.argpartition(squares, min(4, squares.shape[1] - 1), axis=1)[:, :5]
        return np.asarray((nearest < len(archive)).mean(axis=1))

    def _centres(self, count: int, rng: np.random.Generator) -> list[int]:
        """One of the best, then other good ones, far apart."""
        archive = self.archive
        order = np.argsort(archive.discrepancies, kind="stable")
        centres, good = [int(order[rng.integers(1 + len(order) // 30)])], order[: 2 + len(order) // 4]
        for _ in range(count - 1):
            gaps = squared_distances(archive.points[good], archive.points[centres]).min(axis=1) + 1e-12
            centres.append(int(rng.choice(good, p=gaps / gaps.sum())))
        return centres

    def _scout(self, count: int, rng: np.random.Generator) -> Floats:
        """Points that may lead to another mode: downhill from a point that is the best for far around, or anywhere."""
        archive = self.archive
        rows = np.flatnonzero(archive.parents < 0)[:MAX_LEADERS_FROM]
        rows = rows[np.argsort(archive.discrepancies[rows], kind="stable")]
        downhill, found = int(0.7 * count + rng.random()) * (len(rows) > 2), []
        squares = squared_distances(archive.points[rows], archive.points[rows])
        to_better = np.where(np.tri(len(rows), k=-1, dtype=bool), squares, np.inf).min(axis=1)[1:]
        followers = (squares[1:] < 0.25 * to_better[:, None]).sum(axis=1)
        promise = to_better / (2 + followers) * (1.05 - np.arange(1, len(rows)) / len(rows))
        for leader in np.argsort(-promise * rng.uniform(0.3, 1, len(promise)), kind="stable")[: (downhill + 1) // 2]:
            moves = propose(LocalEmulator(archive, int(rows[1 + leader]), rng), rng)
            # It must stay in its own basin, or it would only join the leader.
            near = ((moves.points - archive.points[rows[1 + leader]]) ** 2).sum(axis=1) < 0.5 * to_better[leader]
            usable = np.flatnonzero((moves.parents < 0) & near & (self._works(moves.points) > 0.5))
            order = usable[np.argsort(np.median(moves.discrepancies[usable], axis=1), kind="stable")]
            found += list(moves.points[order[:6:3]])
        found = found[:downhill]
        return np.vstack([*found, self._far_points(count - len(found), rng)])

    def _pick(self, moves: Moves, count: int) -> Ints:
        """Greedily, by the expected gain in distinct matches, summed over the levels with more weight on the scarce."""
        archive, levels = self.archive, self.archive.levels
        kept, reach = archive.kept[:, : len(levels)], (P["reach"] * archive.reach(levels)) ** 2 + 1e-200
        weights = (kept.sum(axis=0) + P["c"]) ** -P["alpha"]
        if archive.threshold:
            weights[:-1] *= 0.05
        order = np.argsort(archive.discrepancies, kind="stable")
        order = order[kept[order].any(axis=1)]
        ends = np.searchsorted(archive.discrepancies[order], levels)
        closest = np.column_stack(
            [np.full(len(moves.points), np.inf), squared_distances(moves.curves, archive.curves[order])]
        )
        closest = np.minimum.accumulate(closest, axis=1)[:, ends]

        good = _below((moves.discrepancies[..., None] / levels).astype(np.float32), int(P["soft"]))
        new = 1 - _below(((closest[:, None] + moves.surprises[..., None]) / reach).clip(max=30).astype(np.float32), 4)
        gains = (good * new).mean(axis=1) * weights
        is_fresh, surprise = moves.parents < 0, np.median(moves.surprises, axis=1)
        crowd = (squared_distances(moves.points, archive.points) < 0.01 * self.problem.dimensions / 2).sum(axis=1)
        factors = np.where(is_fresh, P["bonus"], 1.0) * self._works(moves.points) * (5.0 + crowd) ** -P["crowd"]
        seeds, picks = archive.seeds[moves.parents], list[int]()
        tiebreak = 1e-12 / (1 + np.median(moves.discrepancies, axis=1) / levels[0])
        for number in range(min(count, len(seeds))):
            worth = np.where(factors < 0, -1.0, (gains.sum(axis=1) + tiebreak) * factors)
            if count - number <= P["minfresh"] * count - is_fresh[picks].sum():
                worth = np.where(is_fresh, worth, -1.0)
            picks.append(pick := int(worth.argmax()))
            apart = ((moves.curves - moves.curves[pick]) ** 2).sum(axis=1) + surprise + surprise[pick]
            gains *= 1 - _below(apart[:, None] / reach, 4)
            if not is_fresh[pick]:
                factors[~is_fresh & (seeds == seeds[pick])] *= 0.6
            factors[pick] = -1.0
        return np.array(picks, dtype=int)
