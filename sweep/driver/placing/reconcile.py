"""Joining a sweep file's plans to a store: the group of each problem, and what its ledger becomes.

Nothing is written here, so a sweep that is refused leaves the store untouched.
"""

import contextlib
import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ...base.terminal import size
from ...compare import scoring
from ...data.target import Target
from ...errors import InputError
from ...plan.planner import Plan
from ...plan.runs import ProblemSpec, Run
from ...plan.stopping import enough_of
from ...plan.traits import Traits
from ...runner.simulation import MAX_RUN_BYTES
from ...simulators.sources import method_stamp
from ...store.format.chunks import chunk_length
from ...store.format.files import Files, refuse_url
from ...store.format.journal import Record
from ...store.format.layout import FULL_GROUPS
from ...store.format.ledger import Ledger
from ...store.format.loose import Loose
from ...store.format.manifest import Manifest
from ...store.problems import Store, group_name, group_number
from ...store.writer import Update
from .inheritance import Holding
from .matching import Lookalikes, Matcher
from .same_model import ModelJudge, OtherModel, Replays
from .starts import Starts
from .stored_runs import as_stored

INHERITED_PER_CHUNK = 1024  # At least, so that many inherited simulations and a small budget make few files.


@dataclass
class Placement:
    """A plan in its group of the store."""

    plan: Plan
    problem: ProblemSpec
    ledger: Ledger  # As it is to be written.
    new_rows: list[Update]  # Inherited simulations that are yet to be stored.
    notes: list[str]
    starts_over: bool  # Whether the group held no simulation, and is to be emptied for a changed sweep file.
    extends: Ledger | None  # The group as it is stored, if it has this very problem's simulations already.

    def is_async(self, run: Run) -> bool:
        """Whether a run's method is asked for a proposal whenever a worker is free."""
        return self.plan.file.content.parallel == "async" and self.plan.methods[run.setting.method].can_ask_while_busy()


class Reconciler:
    """Finds or makes the group of each of a sweep's plans. `store` is None if there is none at `path` yet.

    Attributes
    ----------
    left_out
        Why some forecasts of a backtest have no placement, by their names. Their data are at fault.
    """

    def __init__(
        self, plans: Sequence[Plan], path: Path, store: Store | None, replays: Replays, excuse_failures: bool = False
    ) -> None:
        self.plans, self.path, self.store, self.left_out = plans, path, store, dict[str, InputError]()
        self.matchers = [Matcher(ModelJudge(plan, excuse_failures, replays)) for plan in plans]
        self._memory = store.memory if store else {}
        self._numbers = itertools.count(group_number(store.groups[-1]) + 1 if store else 1)
        self._taken: set[str] = set()
        self._holdings: dict[Path, list[Holding]] = {}

    def placements(self) -> list[Placement]:
        """Give a placement for each plan."""
        befores = _last_versions(self.plans, self.store)
        matches = self._matches(befores)
        placements = []
        for matcher, before, match in zip(self.matchers, befores, matches, strict=True):
            with self._blaming(matcher):
                placements.append(self._extend(matcher, *match) if match else self._begin(matcher, before))
        return placements

    @contextlib.contextmanager
    def _blaming(self, matcher: Matcher) -> Iterator[None]:
        """Name the problem in an error. One place's bad data do not stop a backtest."""
        with matcher.file.naming_problem():
            try:
                yield
            except InputError as error:
                if isinstance(error, OtherModel) or not matcher.file.origin:
                    raise
                self.left_out[matcher.file.problem] = error

    def confirm_model(self, placement: Placement) -> None:
        """Refuse to add to a problem's runs unless the model still gives their simulations."""
        judge = next(one.judge for one in self.matchers if one.plan is placement.plan)
        with placement.plan.file.naming_problem():
            if placement.extends and (how := judge.difference(placement.extends, is_own=True)):
                raise judge.refusal(placement.extends, how)

    def _matches(self, befores: list[Ledger | None]) -> list[tuple[Ledger, Target] | None]:
        """For each plan, a group for the same problem: its last version if that is, or else any that is free."""
        found = [
            self._first_match(one, [before] if before else [])
            for one, before in zip(self.matchers, befores, strict=True)
        ]
        if self.store and not all(found):
            lookalikes, versions = (
                Lookalikes([x for x in self.store.all[::-1] if not x.manifest.origin]),
                defaultdict(list),
            )
            for ledger in self.store.all[::-1]:
                versions[ledger.manifest.origin].append(ledger)
            for i, (matcher, before) in enumerate(zip(self.matchers, befores, strict=True)):
                # Two forecasts of a backtest may have the same data, and still differ in what they inherit.
                alike = versions[matcher.file.origin] if matcher.file.origin else lookalikes.of(matcher)
                found[i] = found[i] or self._first_match(matcher, (one for one in alike if one is not before))
        return found

    def _first_match(self, matcher: Matcher, ledgers: Iterable[Ledger]) -> tuple[Ledger, Target] | None:
        with self._blaming(matcher):
            for ledger in ledgers:
                if ledger.files.group not in self._taken and (target := matcher.target_in(ledger)):
                    self._taken.add(ledger.files.group)
                    return ledger, target
        return None

    def _extend(self, matcher: Matcher, old: Ledger, target: Target) -> Placement:
        plan = matcher.plan
        starts = Starts(matcher.judge, target, old, self._holdings_for, len(self.plans), matcher.box)
        manifest = _merged(old.manifest, _manifest(matcher, target, starts, as_stored(plan, old)))
        ledger = Ledger(old.files, manifest, _with_method_stamps(plan, old), memory=self._memory)
        return Placement(plan, self._spec(plan, target, ledger), ledger, starts.new_rows, starts.notes, False, old)

    def _begin(self, matcher: Matcher, before: Ledger | None) -> Placement:
        """Place a problem that the store does not have. `before` is the last version of a problem of its name."""
        plan, known = matcher.plan, before or next(iter(self._lineage(matcher.plan)), None)
        target = matcher.new_target(known)
        starts = Starts(matcher.judge, target, None, self._holdings_for, len(self.plans), matcher.box)
        manifest, notes = _manifest(matcher, target, starts, plan.runs), starts.notes
        empty = next((one for one in self._empty_groups(before, manifest) if one.files.group not in self._taken), None)
        files = empty.files if empty else Files(self.path, group_name(next(self._numbers)))
        self._taken.add(files.group)
        manifest = replace(manifest, is_lean=group_number(files.group) > FULL_GROUPS)
        is_unchanged = empty is not None and _without_checks(empty.manifest) == manifest.encode()
        if before and before.holds_simulations:
            notes.insert(0, f"{_what_changed(before.manifest, manifest)} The earlier runs stay in the store.")
        if known and known.holds_simulations and known.manifest.model_files == manifest.model_files:
            manifest = replace(manifest, seed_repeats=known.manifest.seed_repeats)
        ledger = Ledger(files, manifest, {}, memory=self._memory)
        if empty and is_unchanged:
            ledger = replace(empty, records=dict(empty.records))  # Its errors still say why its runs failed.
        starts_over = bool(empty) and not is_unchanged
        return Placement(plan, self._spec(plan, target, ledger), ledger, starts.new_rows, notes, starts_over, None)

    def _spec(self, plan: Plan, target: Target, ledger: Ledger) -> ProblemSpec:
        group, enough = ledger.files.group, enough_of(plan.file)
        return ProblemSpec(plan.model, plan.box, target, group, enough, plan.method_stamps, plan.pickled_methods)

    def _lineage(self, plan: Plan) -> list[Ledger]:
        """Give the earlier forecasts of a backtest's model and place, the latest first."""
        if not (origin := plan.file.origin):
            return []
        return [ledger for moment, ledger in self._forecasts[origin.series] if moment < origin.moment]

    @cached_property
    def _forecasts(self) -> dict[tuple[str, str], list[tuple[float, Ledger]]]:
        found = defaultdict(list)
        for ledger in self.store.current[::-1] if self.store else ():
            if origin := ledger.manifest.origin:
                found[origin.series].append((origin.moment, ledger))
        return found

    def _holdings_for(self, plan: Plan) -> list[Holding]:
        """Give the groups that a plan may inherit from: its problem's own versions first, then the newest first."""
        if plan.file.origin:  # Any other simulation may have been chosen with later data.
            return [Holding(ledger, age) for age, ledger in enumerate(self._lineage(plan))]
        file, holdings = plan.file, self._holdings_in(self.path) if self.store else []
        for name in file.content.reuse if isinstance(file.content.reuse, list) else ():
            with file.at("reuse"):
                refuse_url(name)
                path = file.folder / Path(name.replace("\\", "/")).expanduser()
                if not (self.store and path.resolve() == self.path.resolve()):
                    holdings = holdings + self._holdings_in(path)
        return sorted(holdings, key=lambda one: one.ledger.manifest.problem != file.problem)

    def _holdings_in(self, path: Path) -> list[Holding]:
        if path not in self._holdings:
            store = self.store if self.store and path == self.path else Store(path)
            ages = itertools.count(sum(map(len, self._holdings.values())))
            self._holdings[path] = [Holding(one, next(ages), store is self.store) for one in store.all[::-1]]
        return self._holdings[path]

    @cached_property
    def _without_simulations(self) -> list[Ledger]:
        return [one for one in self.store.all[::-1] if not one.holds_simulations] if self.store else []

    def _empty_groups(self, before: Ledger | None, new: Manifest) -> Iterator[Ledger]:
        """The problem's groups that have no simulation to lose, because their runs all failed or never began."""
        for ledger in self._without_simulations:
            if ledger is before or ledger.manifest.problem == new.problem:
                loose = Loose(ledger.files, ledger.manifest)
                # Simulations of a first batch that is not whole stay: for this very problem, or to be inherited.
                is_same_model = (ledger.manifest.model, ledger.manifest.model_files) == (new.model, new.model_files)
                if not (loose.runs and is_same_model) or loose.stamp == Loose(ledger.files, new).stamp:
                    yield ledger


def reconcile(plans: Sequence[Plan], path: Path, store: Store | None) -> list[Placement]:
    """Give a placement for each plan, for a caller that will run none of them."""
    with contextlib.closing(Replays()) as replays:
        return Reconciler(plans, path, store, replays).placements()


def _with_method_stamps(plan: Plan, old: Ledger) -> dict[str, Record]:
    """Give a group's records. Before format 3 they named a method's own file, but not the code that it imports."""
    records = dict(old.records)
    for name in plan.methods if old.manifest.format_version < 3 else ():
        then = method_stamp(name, plan.methods[name], plan.file.folder, old.manifest.method_files)
        added = re.sub(r"^, file \w+", "", then) if old.manifest.format_version > 1 else then
        for run in (run for run in old.manifest.runs if added and run.setting.method == name and run.id in records):
            versions = (re.sub(r"(, async)?$", rf"{added}\1", one, count=1) for one in records[run.id].method_versions)
            records[run.id] = replace(records[run.id], method_versions=tuple(versions))
    return records


def _without_checks(manifest: Manifest) -> bytes:
    return replace(manifest, seed_repeats=None).encode()


def _last_versions(plans: Sequence[Plan], store: Store | None) -> list[Ledger | None]:
    """For each plan, the group that the latest sweep file had for a problem of its name."""
    current = [one for one in store.current if bool(one.manifest.origin) == bool(plans[0].file.origin)] if store else []
    if len(plans) == len(current) == 1 and not (plans[0].file.problem and current[0].manifest.problem):
        return [current[0]]
    by_name = {ledger.manifest.problem: ledger for ledger in current}
    return [by_name.get(plan.file.problem) for plan in plans]


def _what_changed(old: Manifest, new: Manifest) -> str:
    ours, theirs = old.posed_target, new.posed_target
    changes = {
        "the model's options": old.model_options != new.model_options,
        "the box": (old.box, old.fixed) != (new.box, new.fixed),
        "the constraint": old.constraint != new.constraint,
        "the data": not np.array_equal(ours.readings.values, theirs.readings.values),
    }
    changed = [name for name, differs in changes.items() if differs] or ["how the data is compared"]
    return f"This is a new problem, with a change in {' and '.join(changed)}."


def _manifest(matcher: Matcher, target: Target, starts: Starts, runs: list[Run]) -> Manifest:
    """The manifest of a group that has only this plan's runs."""
    plan, runs = matcher.plan, starts.settle(runs)
    score = scoring.checked(plan, target)
    metrics, budget = plan.file.content.metrics, max(1, *(run.budget for run in runs))
    if (run_bytes := 8 * target.values.size * budget) > MAX_RUN_BYTES:
        cause = f"one run's trajectories would take {size(run_bytes)}, above the limit of {size(MAX_RUN_BYTES)}"
        raise plan.file.error("grid.budget", cause)
    copied = max((update.run.budget for update in starts.new_rows if not update.sources), default=0)
    return Manifest(
        name=plan.file.name,
        sweep_file=plan.file.text,
        model=plan.model.label,
        model_options=plan.model_options,
        model_files=plan.model_stamps,
        method_files=dict(plan.method_sources.hashes),
        box=matcher.box,
        fixed=dict(plan.model.fixed),
        outputs=list(target.outputs),
        target_values=[[None if value != value else value for value in step] for step in target.values.tolist()],
        synthetic_target=matcher.synthetic,
        thresholds=sorted(set(metrics.thresholds or ())),
        resolution=metrics.resolution,
        keys=plan.keys,
        chunk_length=chunk_length(max(budget, min(copied, INHERITED_PER_CHUNK)), target.values.size),
        evaluation_length=max(budget, copied),
        runs=[*runs, *(update.run for update in starts.new_rows)],
        planned=list(range(len(runs))),
        target_details=target.details,
        labels={new.id: plan.labels[old.id] for old, new in zip(plan.runs, runs, strict=True) if old.id in plan.labels},
        hypervolume_reference=metrics.hypervolume_reference,
        problem=plan.file.problem,
        constraint=matcher.constraint,
        deterministic=plan.model.deterministic,
        same_models=sorted(matcher.judge.same),
        inheritances=starts.inheritances,
        starts=starts.starts,
        is_sampled=plan.is_sampled,
        race=plan.file.race.model_dump() if plan.file.race else None,
        eligible=list(range(len(runs))) if plan.file.race else [],
        defaults=plan.defaults,
        score=score,
        names=plan.file.content.names.model_dump(exclude_defaults=True),
        truth=matcher.truth(starts.old.manifest if starts.old else None),
        family=plan.file.family,
        origin=plan.file.origin,
        family_size=plan.file.content.target.truths or 0,
        declared={name: asdict(Traits.of(method, plan.method_stamps[name])) for name, method in plan.methods.items()},
    )


def _merged(old: Manifest, new: Manifest) -> Manifest:
    """Old runs keep their rows, whether or not the sweep file still asks for them."""
    runs = {run.id: run for run in (*old.runs, *new.runs)}
    row_of = {run_id: row for row, run_id in enumerate(runs)}
    return replace(
        new,
        method_files=old.method_files | new.method_files,
        labels=old.labels | new.labels,
        keys=list(dict.fromkeys([*old.keys, *new.keys])),
        chunk_length=old.chunk_length,
        evaluation_length=max(old.evaluation_length, new.evaluation_length),
        runs=list(runs.values()),
        planned=[row_of[new.runs[row].id] for row in new.planned],
        eligible=[row_of[new.runs[row].id] for row in new.eligible],
        steps=old.steps,
        is_lean=old.is_lean,
        defaults=new.defaults | old.defaults,
        declared=old.declared | new.declared,
        seed_repeats=old.seed_repeats if old.model_files == new.model_files else None,
    )
