"""Gathering the stored simulations that a new problem can use, and scoring them afresh."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ... import plugins
from ...data.target import Target
from ...plan.runs import Evaluations
from ...runner.simulation import scorer
from ...store.format.chunks import Damaged
from ...store.format.journal import Source
from ...store.format.ledger import Ledger
from ...store.format.loose import Loose
from ...store.format.manifest import Manifest
from ...store.moving import all_parameters, moved
from ...store.simulations import read_to_inherit, refer_to
from .same_model import ModelJudge, users_function

MAX_BYTES = 256 * 2**20  # Of one problem's inherited trajectories.
REACH = 2  # It looks through so many times its room, since many places may all hold the same simulations.

# Why a simulation is left out. Each follows a count in a sentence.
OTHER_MODEL = "came from another model"
OTHER_OPTIONS = "had other options of the model"
OUTSIDE = "lie outside the box"
FORBIDDEN = "break the model's constraint"
FAILED = "failed"
TOO_SHORT = "do not cover the data"
NO_SCORE = "have no finite discrepancy"
DAMAGED = "are damaged"
NO_ROOM = "are past the limit on what one problem inherits"


@dataclass(eq=False)
class Holding:
    """What one group has to hand down. It is looked into once, however many problems inherit."""

    ledger: Ledger
    age: int  # The newest group has 0.
    is_here: bool = True  # Whether it is in the store that is being written, so that it can be referred to.

    @cached_property
    def loose(self) -> Loose:
        return Loose(self.ledger.files, self.ledger.manifest)

    @cached_property
    def rows(self) -> dict[str, list[int]]:
        """The rows that hold simulations themselves, by the model's options. Copies of earlier ones come first."""
        manifest, rows = self.ledger.manifest, defaultdict(list)
        for row, run in sorted(enumerate(manifest.runs), key=lambda pair: pair[1].id not in manifest.inheritances):
            record = self.ledger.record(run)
            if (record.stored or run.id in self.loose.runs) and not record.sources:
                rows[run.setting.model_key].append(row)
        return dict(rows)

    @cached_property
    def made(self) -> dict[str, int]:
        """How many simulations were made here, by the model's options. Copies are counted where they were made."""
        manifest, made = self.ledger.manifest, Counter[str]()
        for key, rows in self.rows.items():
            runs = (manifest.runs[row] for row in rows)
            made[key] = sum(self.ledger.record(run).stored for run in runs if run.id not in manifest.inheritances)
        return made


@dataclass(frozen=True)
class Inheritance:
    simulations: Evaluations | None  # In the order that they were made.
    sources: tuple[Source, ...]  # Where the store has them all. It is empty if they have to be copied.
    left_out: dict[str, int]


@dataclass
class _Part:
    age: int
    simulations: Evaluations
    source: Source | None


@dataclass
class Gatherer:
    """Gathers up to `room` simulations for one problem. A (parameters, seed) pair counts once, wherever it stands."""

    judge: ModelJudge
    target: Target
    model_key: str
    room: int
    _left_out: Counter[str] = field(default_factory=Counter)
    _seen: set[bytes] = field(default_factory=set)
    _bytes: int = 0

    def __post_init__(self) -> None:
        self._reach = REACH * self.room

    def gather(self, holdings: Iterable[Holding]) -> Inheritance:
        """`holdings` come with the most wanted first, in case there is no room for all."""
        plan, parts = self.judge.plan, list[_Part]()
        with plugins.temporary_imports(plan.file.folder):
            self._score, self._allows = scorer(self.target, plan.file.folder), plan.model.constraint(plan.file.folder)
            for holding in holdings:
                if self._can_use(holding):
                    parts += filter(None, (self._part(holding, row) for row in holding.rows[self.model_key]))
        parts.sort(key=lambda part: -part.age)
        sources = tuple(part.source for part in parts if part.source)
        simulations = Evaluations.join([part.simulations for part in parts])
        return Inheritance(simulations, sources if len(sources) == len(parts) else (), dict(+self._left_out))

    def _can_use(self, holding: Holding) -> bool:
        """Tell whether a group's simulations are worth reading, and count those that are not."""
        total, own = sum(holding.made.values()), holding.made.get(self.model_key, 0)
        if holding.ledger.manifest.model != self.judge.plan.model.label:
            self._left_out[OTHER_MODEL] += total
            return False
        self._left_out[OTHER_OPTIONS] += total - own
        if self.model_key not in holding.rows:
            return False
        if self.room <= 0 or self.judge.difference(holding.ledger):
            self._left_out[NO_ROOM if self.room <= 0 else OTHER_MODEL] += own
            return False
        return True

    def _part(self, holding: Holding, row: int) -> _Part | None:
        ledger, run = holding.ledger, holding.ledger.manifest.runs[row]
        count, stored = ledger.record(run).stored, None
        if self.room <= 0:
            self._left_out[NO_ROOM] += count
            return None
        try:
            stored = read_to_inherit(ledger, row)
        except Damaged:
            self._left_out[DAMAGED] += count
        beyond = holding.loose.read(run.id, start=count)
        if not (found := Evaluations.join([stored, *(beyond[place] for place in sorted(beyond))])):
            return None
        usable, kept = self._usable(ledger.manifest, found)
        self._reach -= len(found)
        if self._reach <= 0:
            self.room = 0
        if not kept.any():
            return None
        source, in_arrays = None, len(stored or ())
        if holding.is_here and not kept[in_arrays:].any():
            source = refer_to(ledger, run.id, kept[:in_arrays], usable.discrepancy if self.target.is_own else None)
        return _Part(holding.age, usable, source)

    def _usable(self, old: Manifest, stored: Evaluations) -> tuple[Evaluations, np.ndarray]:
        """Give the simulations that the new problem can use, as it sees them, and say which of `stored` they are."""
        plan, target = self.judge.plan, self.target
        values = all_parameters(stored, old, plan.box, plan.defaults)
        kept = self._unseen(np.column_stack([stored.seed, *(values[name] for name in sorted(values))]))
        new = moved(stored, old, plan.box, plan.defaults, target)

        def require(holds: Any, why: str) -> None:
            self._left_out[why] += int((kept & ~holds).sum())
            kept[~holds] = False

        settled, unknown = {**plan.defaults, **plan.model.fixed}, np.full(len(stored), np.nan)
        for name in sorted(values.keys() | settled.keys() | plan.box.keys()):
            column = values.get(name, unknown)
            require(plan.box[name].holds(column) if name in plan.box else column == settled.get(name, np.nan), OUTSIDE)
        if allows := self._allows:
            with users_function(plan, "model.allowed"):
                each = zip(kept, new.parameters, strict=True)
                require(np.array([bool(k and allows(plan.model.arguments(plan.box, x))) for k, x in each]), FORBIDDEN)
        require(np.isfinite(stored.trajectory).any(axis=(1, 2)), FAILED)
        seen = target.as_observed(new.trajectory[:, : len(target.values)])
        require(np.isfinite(seen[:, target.observed]).all(axis=1), TOO_SHORT)
        discrepancy = np.full(len(stored), np.inf)
        with users_function(plan):
            discrepancy[kept] = self._score(seen[kept]) if kept.any() else []
        require(np.isfinite(discrepancy), NO_SCORE)
        self.room = min(self.room, (MAX_BYTES - self._bytes) // new.trajectory[0].nbytes)
        require(kept.cumsum() <= self.room, NO_ROOM)
        self.room -= int(kept.sum())
        self._bytes += int(kept.sum()) * new.trajectory[0].nbytes
        return replace(new, discrepancy=discrepancy)[kept], kept

    def _unseen(self, pairs: np.ndarray) -> np.ndarray:
        is_new = np.zeros(len(pairs), dtype=bool)
        for i, pair in enumerate(map(np.ndarray.tobytes, pairs)):
            is_new[i] = pair not in self._seen
            self._seen.add(pair)
        return is_new
