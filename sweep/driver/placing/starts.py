"""What each run starts from: nothing, or the simulations that it inherits.

That is settled once, when a sweep file first asks, and is part of the run's id. So running the same file again finds
the same runs, however much the store has gained since.
"""

import hashlib
import sys
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...base.streams import digest
from ...data.target import Target
from ...errors import plural
from ...plan.planner import Plan
from ...plan.runs import Run, Setting, run_id
from ...store.format.ledger import Ledger
from ...store.format.manifest import INHERITED
from ...store.writer import Update
from ...sweepfile.schema import Goal
from .inheritance import Gatherer, Holding, Inheritance
from .same_model import ModelJudge

# A sweep's problems share so many inherited simulations, though each may have the second number. So a weekly refit
# of many places takes the same time however many weeks the store holds.
SHARED_ROOM, LEAST_ROOM = 100_000, 2000
BACKTEST_ROOM = 900  # The same for any number of places, so that no forecast depends on the others.


@dataclass
class Starts:
    """Works out the starts of one plan's runs. `old` is its group, if the store has one for it already."""

    judge: ModelJudge
    target: Target
    old: Ledger | None
    holdings: Callable[[Plan], list[Holding]]  # The groups that a plan may inherit from, the most wanted first.
    problems: int  # In the sweep.
    box: dict[str, dict[str, Any]]  # As a manifest holds it.
    new_rows: list[Update] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.plan = self.judge.plan
        self.starts = dict(self.old.manifest.starts) if self.old else {}
        self.inheritances = dict(self.old.manifest.inheritances) if self.old else {}

    def settle(self, runs: list[Run]) -> list[Run]:
        """The runs, in order, with their starts and the ids that follow from them."""
        key_of = {id(run.setting): run.setting for run in runs}
        model_keys = {identity: setting.model_key for identity, setting in key_of.items()}
        by_model, start_of = defaultdict(list), {}
        for run in runs:
            by_model[model_keys[id(run.setting)]].append(run)
        for key, own in by_model.items():
            start_of[key] = self._start(own, self.problems * len(by_model))
        settled = []
        for run in runs:
            start, method = start_of[model_keys[id(run.setting)]], run.setting.method
            if start and self.plan.methods[method].can_inherit():
                run = replace(run, id=run_id(run.setting.key(), run.repeat, start), start=start)
            elif method in self.plan.too_small:
                raise self.plan.too_small[method]
            if not (run.budget or start):
                why = " ".join(["is 0, and there are no simulations to inherit.", *self.notes])
                raise self.plan.file.error("budget", why)
            settled.append(run)
        return settled

    def _start(self, runs: list[Run], problems: int) -> str | None:
        """The inheritance for the runs on one problem."""
        reuse, first, is_single = self.plan.file.content.reuse, runs[0], len(runs) == 1
        if self.plan.file.goal is not Goal.MATCH or reuse is False or (reuse is None and not is_single):
            return None
        # Searches that are run one by one on one problem may be meant for comparing, so they stay apart unless asked.
        takes_own = reuse is not None or self.plan.methods[first.setting.method].gives_posterior or not first.budget
        slot = digest([reuse, first.setting.model_key, first.id if is_single else None])
        start = self.starts.get(slot)
        if reuse is None and slot not in self.starts and self._stored(first.id):
            self.starts[slot] = start = None  # It began cold, as part of a comparison or in format 1.
        elif slot not in self.starts or (start and not self._stored(start)) or not (start or first.budget):
            room = sys.maxsize if problems == 1 else max(LEAST_ROOM, SHARED_ROOM // problems)
            room = BACKTEST_ROOM if self.plan.file.origin else room
            gatherer = Gatherer(self.judge, self.target, first.setting.model_key, room)
            holdings = (one for one in self.holdings(self.plan) if takes_own or one.ledger is not self.old)
            holdings = (one for one in holdings if not (first.budget and self._is_begun(one, first)))
            self.starts[slot] = start = self._add(first.setting, gatherer.gather(holdings))
            if self.old and not takes_own:
                self.notes.append("It does not start from this problem's other runs, unless you set reuse = true.")
        if start:
            self._describe(start, runs)
        return start

    def _is_begun(self, holding: Holding, run: Run) -> bool:
        """Whether a group holds only part of this very run's first batch, which it resumes and does not inherit."""
        old = holding.ledger.manifest
        if run.id not in holding.loose.runs or holding.ledger.holds_simulations:
            return False
        is_same_box = (old.box, old.fixed) == (self.box, self.plan.model.fixed)
        return is_same_box and old.posed_target.identity == self.target.identity

    def _stored(self, row_id: str) -> int:
        new = {update.run.id: update.run.budget for update in self.new_rows}
        record = self.old.records.get(row_id) if self.old else None
        return new.get(row_id) or (record.stored if record else 0)

    def _add(self, setting: Setting, found: Inheritance) -> str | None:
        """Give an inheritance a row, unless the group has the same one already."""
        if not (simulations := found.simulations):
            if found.left_out:
                self.notes.append(f"No stored simulation could be inherited: {_reasons(found.left_out)}.")
            return None
        pairs = hashlib.sha256(simulations.parameters.tobytes() + simulations.seed.tobytes()).hexdigest()
        start = digest([INHERITED, setting.model_key, pairs])
        if not self._stored(start):
            values = {key: value for key, value in setting.values.items() if key in self.plan.model_option_names}
            label = Setting(INHERITED, {}, setting.model_options, setting.sweep_seed, values)
            if found.sources:  # Only their shape is written, and many problems' trajectories would fill the memory.
                simulations = replace(simulations, trajectory=np.broadcast_to(np.nan, simulations.trajectory.shape))
            self.new_rows.append(Update(Run(start, label, 0, (len(simulations),)), simulations, sources=found.sources))
            self.inheritances[start] = found.left_out
        return start

    def _describe(self, start: str, runs: list[Run]) -> None:
        left_out = self.inheritances[start]
        reasons = f" Left out {sum(left_out.values()):,}: {_reasons(left_out)}." if left_out else ""
        self.notes.insert(0, f"Inherited {plural(self._stored(start), 'stored simulation')}, scored afresh.{reasons}")
        methods = dict.fromkeys(run.setting.method for run in runs if run.budget)
        if cold := [name for name in methods if not self.plan.methods[name].can_inherit()]:
            self.notes.append(f"{', '.join(cold)} cannot use them, and will start cold. `sweep export` draws on them.")


def _reasons(left_out: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {why}" for why, count in left_out.items())
