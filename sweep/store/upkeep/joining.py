"""The one ledger that several stores' groups for a problem make together."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...base.streams import digest
from ...plan.runs import Run
from ..format.journal import Record
from ..format.manifest import Manifest
from ..simulations import read_row
from .same_problem import Part

_COMPARED = ("seed", "unit_parameters", "parameters", "discrepancy", "trajectory")
# The keys of a sweep file that say how runs are judged, by their fields in a manifest.
_JUDGING = {"thresholds": "thresholds", "resolution": "resolution", "score": "score", "race": "repeats"}


class Joined:
    """One problem, with each of its runs once.

    Attributes
    ----------
    lead
        The part whose sweep file says how the runs are judged: the first that has simulations.
    holders
        For each row's id, the part that has most of it.
    conflicts
        A line for each run that the parts have, and that differs between them.
    shared
        How many runs more than one part has.
    """

    def __init__(self, parts: Sequence[Part]) -> None:
        self.parts = sorted(parts, key=lambda one: (not one.ledger.holds_simulations, not one.is_current))
        self.lead, self.is_current = self.parts[0], any(one.is_current for one in parts)
        self._asking = [one for one in self.parts if one.is_current or not self.is_current]
        self.holders: dict[str, Part] = {}
        self.conflicts, self.notes, self.shared = list[str](), list[str](), 0
        for part in self.parts:
            for run in part.ledger.manifest.runs:
                self._take(part, run)

    def _take(self, part: Part, run: Run) -> None:
        if (holder := self.holders.setdefault(run.id, part)) is part:
            return
        held, record = holder.ledger.record(run), part.ledger.record(run)
        if held.stored and record.stored:
            self.shared += run.id not in part.ledger.manifest.inheritances
            if how := _difference(holder, part, run.id):
                places = f"on {part.ledger.problem}, in {holder.store.path} and {part.store.path}"
                self.conflicts.append(f"{run.id}  {run.describe()}, {places}: {how}")
        if (record.stored, record.exhausted, bool(record.error)) > (held.stored, held.exhausted, bool(held.error)):
            self.holders[run.id] = part

    def records(self, new_groups: dict[tuple[int, str], str]) -> dict[str, Record]:
        """Give the rows' records. `new_groups` has each group's new name, by its store's identity and its old one."""
        records = {}
        for run_id, holder in self.holders.items():
            if record := holder.ledger.records.get(run_id):
                sources = tuple(one._replace(group=new_groups[id(holder.store), one.group]) for one in record.sources)
                completed = max(one.ledger.records.get(run_id, record).completed for one in self.parts)
                records[run_id] = replace(record, sources=sources, completed=completed)
        return records

    def manifest(self) -> Manifest:
        lead, all_of = self.lead.ledger.manifest, [one.ledger.manifest for one in self.parts]
        row_of = {run_id: row for row, run_id in enumerate(self.holders)}
        runs = self._runs()
        race = next((one.race for one in all_of if one.race), None)  # Its repeats were stopped for their results.
        racing = [one.ledger.manifest for one in self._asking if lead.race and one.ledger.manifest.race == race]
        eligible = {row_of[one.runs[row].id] for one in racing for row in one.eligible}
        largest = max(self.parts, key=lambda one: sum(record.stored for record in one.ledger.records.values()))
        labelled = _first_wins(one.labels for one in all_of)
        self._note_other_judging()
        return replace(
            lead,
            method_files=_first_wins(one.method_files for one in all_of),
            inheritances=_first_wins(one.inheritances for one in all_of),
            starts=_first_wins(one.starts for one in all_of),
            defaults=_first_wins(one.defaults for one in all_of),
            runs=runs,
            planned=self._planned(row_of),
            eligible=sorted(eligible),
            race=race,
            problem=next(filter(None, (one.ledger.manifest.problem for one in self._asking)), ""),
            keys=list(dict.fromkeys(key for one in all_of for key in one.keys)),
            labels={run_id: _first_wins(one.labels.get(run_id, {}) for one in all_of) for run_id in labelled},
            declared=_first_wins([self._declared_by_holders(runs), *(one.declared for one in all_of)]),
            chunk_length=largest.ledger.manifest.chunk_length,  # Its chunks are then copied as they are.
            evaluation_length=max(one.evaluation_length for one in all_of),
            steps=max(one.steps for one in all_of),
            is_sampled=any(one.ledger.manifest.is_sampled for one in self._asking),
            seed_repeats=False if any(one.seed_repeats is False for one in all_of) else lead.seed_repeats,
            same_models=sorted(self._versions() - {digest(lead.model_files)}),
        )

    def _runs(self) -> list[Run]:
        """Give each run as its holder has it, with all the budgets that the sweep files ask for."""
        budgets: dict[str, set[int]] = {}
        for run in (run for one in self._asking for run in one.ledger.planned):
            budgets.setdefault(run.id, set()).update(run.budgets)
        runs = (_run_in(holder, run_id) for run_id, holder in self.holders.items())
        return [replace(run, budgets=tuple(sorted(budgets.get(run.id, run.budgets)))) for run in runs]

    def _planned(self, row_of: dict[str, int]) -> list[int]:
        """Give the rows that any of the sweep files asks for. A comparison has room for one run of a repeat."""
        chosen, left_out = dict[tuple[str, int], str](), set[str]()
        for run in (run for one in self._asking for run in one.ledger.planned):
            if chosen.setdefault((run.setting.key(), run.repeat), run.id) != run.id:
                left_out.add(run.id)
        if left_out:
            self.notes.append(
                f"Some runs were made twice, from different inherited simulations. Reports use those of "
                f"{self._asking[0].store.path}."
            )
        return [row_of[run_id] for run_id in chosen.values()]

    def _declared_by_holders(self, runs: list[Run]) -> dict[str, dict[str, Any]]:
        """A method's answers rest on what it declared in the store that has its runs."""
        holders = {
            run.setting.method: self.holders[run.id].ledger.manifest
            for run in reversed(runs)
            if self.holders[run.id].ledger.record(run).stored
        }
        return {method: one.declared[method] for method, one in holders.items() if method in one.declared}

    def _versions(self) -> set[str]:
        made = [one.ledger.manifest for one in self.parts if one.ledger.holds_simulations]
        return {version for one in made for version in (digest(one.model_files), *one.same_models)}

    def _note_other_judging(self) -> None:
        lead, others = self.lead.ledger.manifest, [one.ledger.manifest for one in self._asking]
        keys = [key for name, key in _JUDGING.items() if any(getattr(x, name) != getattr(lead, name) for x in others)]
        if keys:
            store = self.lead.store.path
            self.notes.append(f"The sweep files differ in {' and '.join(keys)}, and that of {store} holds.")


def _first_wins(tables: Iterable[dict[str, Any]]) -> dict[str, Any]:
    joined: dict[str, Any] = {}
    for key, value in (item for table in tables for item in table.items()):
        joined.setdefault(key, value)
    return joined


def _run_in(part: Part, run_id: str) -> Run:
    return part.ledger.manifest.runs[part.ledger.manifest.row_of[run_id]]


def _difference(first: Part, second: Part, run_id: str) -> str | None:
    """Say how two stores' copies of a run differ. They do not if one is the start of the other."""
    ours, theirs = (_run_in(one, run_id).setting.values for one in (first, second))
    edited = [key for key in ours if theirs.get(key, ours[key]) != ours[key]]
    if edited and run_id not in first.ledger.manifest.inheritances:
        return f"{edited[0]} was {ours[edited[0]]} and {theirs[edited[0]]}"
    records = [one.ledger.records[run_id] for one in (first, second)]
    if records[0].checksums == records[1].checksums:
        return None
    a, b = (read_row(one.ledger, one.ledger.manifest.row_of[run_id]) for one in (first, second))
    count, steps = min(len(a), len(b)), min(a.trajectory.shape[1], b.trajectory.shape[1])
    a, b = (replace(one[:count], trajectory=one.trajectory[:count, :steps]) for one in (a, b))
    if all(np.array_equal(getattr(a, name), getattr(b, name), equal_nan=True) for name in _COMPARED):
        return None
    if records[0].method_versions != records[1].method_versions:
        return "other versions of the method made them"
    return "their simulations differ"
