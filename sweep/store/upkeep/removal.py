"""Taking rows out of a store, while keeping the simulations that other rows have inherited from them.

Each step replaces whole files and leaves a store that opens, and the same call finishes what a kill has left.
"""

import os
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from ...base.streams import digest
from ...plan.runs import Run
from ..answers import answers_about
from ..format.chunks import arrays_of
from ..format.files import remove, writing_to
from ..format.journal import Source
from ..format.ledger import Ledger
from ..format.loose import loose_key
from ..format.manifest import KEPT
from ..problems import Store
from ..writer import Writer

RowId = tuple[str, str]  # A group, and the id of one of its rows.


def still_inherited(ledgers: Iterable[Ledger], leaving: Collection[RowId]) -> set[RowId]:
    """Give the rows that will still be referred to when these have left."""
    records = (one for x in ledgers for one in x.records.values() if (x.files.group, one.run) not in leaving)
    return {(source.group, source.run) for record in records for source in record.sources}


def needlessly_kept(ledgers: Sequence[Ledger], leaving: Collection[RowId]) -> set[RowId]:
    """Give the rows that were kept for heirs, and will have none when these have left."""
    kept = {(x.files.group, run.id) for x in ledgers for run in x.manifest.runs if run.setting.method == KEPT}
    return kept - still_inherited(ledgers, leaving)


def ids_by_group(rows: Iterable[RowId]) -> dict[str, set[str]]:
    ids: dict[str, set[str]] = {}
    for group, run_id in sorted(rows):
        ids.setdefault(group, set()).add(run_id)
    return ids


def files_of(ledger: Ledger, ids: Collection[str]) -> list[Path]:
    """List the files that hold some rows' simulations, whether or not the journal knows of them."""
    folder, rows = ledger.files.folder, {str(ledger.manifest.row_of[one]) for one in ids}
    keys = [f"{array}/{name}" for array in arrays_of(ledger.manifest) for name in ledger.files.names(array)]
    chunks = [folder / key for key in keys if "/c." in key and key.split(".")[1] in rows]
    return chunks + [folder / loose_key(one) for one in ids if os.path.exists(folder / loose_key(one))]


class Remover:
    """Removes rows from a store whose lock is held. `writers` are those that are open already."""

    def __init__(self, store: Store, writers: Sequence[Writer] = ()) -> None:
        self._writers = {one.ledger.files.group: one for one in writers}
        self._ledgers = {one.files.group: one for one in (*store.all, *(writer.ledger for writer in writers))}
        self._current = [one.ledger for one in writers] or store.current
        # The root goes first, so that a store of an older format says that it is newer before anything else changes.
        self.root = self.writer("")

    def writer(self, group: str) -> Writer:
        if group not in self._writers:
            self._writers[group] = Writer(self._ledgers[group], () if group else self._current)
        return self._writers[group]

    def remove(self, leaving: set[RowId]) -> None:
        ledgers = list(self._ledgers.values())
        needed = [row for row in sorted(leaving & still_inherited(ledgers, leaving)) if self._is_stored(row)]
        self._redirect({row: self._keep(*row) for row in needed})
        ids = ids_by_group(leaving | needlessly_kept(ledgers, leaving))
        for group, own in ids.items():  # References go before what they refer to.
            records = self._ledgers[group].records
            if referring := [one for one in own if one in records and records[one].sources]:
                self.writer(group).forget(referring)
        for group, own in ids.items():
            ledger = self._ledgers[group]
            answers = answers_about(ledger, own) if own & ledger.records.keys() else []
            with writing_to(ledger.files.folder):
                remove(ledger.files.folder / key for key in answers)
                self.writer(group).forget(own)
                remove(files_of(ledger, own))
        self.root.name_current()

    def _is_stored(self, row: RowId) -> bool:
        return row[0] in self._ledgers and row[1] in self.writer(row[0]).ledger.records

    def _keep(self, group: str, run_id: str) -> str:
        """Copy a row's simulations to a row that is no run, and give that row's id."""
        writer = self.writer(group)
        setting, record = writer.ledger.manifest.runs[writer.row_of[run_id]].setting, writer.ledger.records[run_id]
        label = replace(setting, method=KEPT, method_options={})
        kept = Run(digest([KEPT, run_id, record.checksums]), label, 0, (record.stored,))
        writer.copy_row(run_id, kept)
        return kept.id

    def _redirect(self, new_ids: dict[RowId, str]) -> None:
        def redirected(source: Source) -> Source:
            return source._replace(run=new_ids.get((source.group, source.run), source.run))

        for group, ledger in self._ledgers.items():
            records = (replace(one, sources=tuple(map(redirected, one.sources))) for one in ledger.records.values())
            if changed := [one for one in records if one != ledger.records[one.run]]:
                self.writer(group).append(changed)
