"""`sweep drop`: which rows go with a method or a problem, and what is left of their groups."""

import contextlib
import os
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from ...base.terminal import size, table
from ...errors import InputError, plural
from ...plan.method_names import methods_named
from ..format.files import PARTIAL, refuse_url, sync_folder, writing_to
from ..format.ledger import Ledger, read_ledger
from ..format.lock import locked
from ..format.manifest import KEPT
from ..problems import Names, Store
from .removal import Remover, RowId, files_of, ids_by_group, needlessly_kept, still_inherited

MAX_LINES = 30


@contextlib.contextmanager
def dropping(path: Path, methods: Sequence[str], problem: Names) -> Iterator["Drop"]:
    """Work out a drop, and hold the store's lock so that it stays true."""
    refuse_url(path)
    if not (methods or problem):
        raise InputError("name what to drop, with --method or --problem or both")
    if read_ledger(path).files.packed:
        raise InputError(f"{path}: a packed store is read-only; unzip it into a folder to drop runs from it")
    with writing_to(path), locked(path):
        _delete_dropped_groups(path)  # A kill may have left some.
        yield Drop(Store(path), methods, problem)


class Drop:
    """The runs of some methods on some problems. With no problem named, the store's earlier problems count too."""

    def __init__(self, store: Store, methods: Sequence[str], problem: Names) -> None:
        self._store, views = store, store.select(problem) if problem else store.all
        runs = [(one, run) for one in views for run in map(one.manifest.runs.__getitem__, one.rows())]
        if methods:
            try:
                wanted = methods_named(methods, [run.setting.method for _, run in runs])
            except InputError as error:
                raise InputError(f"{store.path}: {error}") from None
            runs = [(one, run) for one, run in runs if run.setting.method in wanted]
        self._runs: set[RowId] = {(one.files.group, run.id) for one, run in runs}
        self._ids = ids_by_group(self._runs)
        self._emptied = {group for group, ids in self._ids.items() if not _live_runs(store.ledger(group)) - ids}
        self._leaving = self._runs | {(group, start) for group in self._ids for start in self._unused_starts(group)}
        self._inherited = self._leaving & still_inherited(store.all, self._leaving)

    def _unused_starts(self, group: str) -> set[str]:
        """Give the ids of a group's inheritances that only the runs to be dropped started from."""
        ledger = self._store.ledger(group)
        runs, live = ledger.manifest.runs, _live_runs(ledger) - self._ids[group]
        if group in self._emptied:
            return {run.id for run in runs if run.id in ledger.manifest.inheritances and run.setting.method != KEPT}
        starts = {run.start for run in runs if run.start and run.id in self._ids[group]}
        return starts - {run.start for run in runs if run.id in live}

    def describe(self) -> str:
        """Say what would be removed, or nothing if the store has none of it."""
        store, lines, total = self._store, [], 0
        names = {ledger.files.group: name for name, ledger in store.earlier.items()}
        for ledger in (one for one in store.all if one.files.group in self._ids):
            ids, by_method = self._ids[ledger.files.group] & _live_runs(ledger), dict[str, list[int]]()
            for run in (run for run in ledger.manifest.runs if run.id in ids):
                by_method.setdefault(run.setting.method, []).append(ledger.record(run).stored)
            name, total = names.get(ledger.files.group, ledger.problem), total + len(ids)
            lines += [[name, method, f"{len(own):,}", f"{sum(own):,}"] for method, own in by_method.items()]
        freed = ids_by_group(self._leaving - self._inherited | needlessly_kept(store.all, self._leaving))
        files = [path for group, ids in freed.items() for path in files_of(store.ledger(group), ids)]
        if not (lines or files or self._removable_groups()):
            return ""
        parts = [table([["problem", "method", "runs", "simulations"], *lines[:MAX_LINES]], left=2)]
        if lines[MAX_LINES:]:
            parts.append(f"And {plural(len(lines) - MAX_LINES, 'more line')}.")
        space = size(sum(path.stat().st_size for path in files))
        parts.append(f"\nThis removes {plural(total, 'run')} from {store.path}, and frees {space}.")
        if count := len(self._inherited & self._runs):
            parts.append(f"The simulations of {count:,} of them stay, because other runs inherited them.")
        return "\n".join(parts)

    def _removable_groups(self) -> list[str]:
        """List the groups of which nothing is left. The root has to stay, and so does one current problem."""
        store, needed = self._store, {group for group, _ in still_inherited(self._store.all, self._leaving)}
        gone = (one.files.group for one in store.all if one.files.group in self._emptied or one.is_dropped)
        return [group for group in gone if group and group not in needed and group not in self._current_groups()]

    def _current_groups(self) -> list[str]:
        current = self._store.current_groups
        return [group for group in current if group not in self._emptied] or current[:1]

    def carry_out(self) -> None:
        store, current, removable = self._store, self._current_groups(), self._removable_groups()
        remover = Remover(store)
        remover.remove(self._leaving)
        remover.root.name_current(list(map(store.ledger, current)))
        for group, ids in self._ids.items():
            manifest = store.ledger(group).manifest
            planned, eligible = (
                [row for row in rows if manifest.runs[row].id not in ids]
                for rows in (manifest.planned, manifest.eligible)
            )
            # A problem that stays must plan something. Its runs are then missing, as before its first `sweep run`.
            if planned or (group in self._emptied and group not in (*current, *removable)):
                remover.writer(group).set_manifest(replace(manifest, planned=planned, eligible=eligible))
        for group in removable:  # Under another name it is no group, however little of it is deleted.
            os.rename(store.ledger(group).files.folder, f"{store.ledger(group).files.folder}{PARTIAL}")
        sync_folder(store.root.files.folder)
        _delete_dropped_groups(store.root.files.folder)


def _delete_dropped_groups(store: Path) -> None:
    for folder in store.glob(f"problem-*{PARTIAL}"):
        shutil.rmtree(folder)


def _live_runs(ledger: Ledger) -> set[str]:
    """Give the ids of the runs that a group has anything of, or that its latest sweep file asks for."""
    runs = (ledger.manifest.runs[row] for row in ledger.rows())
    return {run.id for run in runs if run.id in ledger.records or ledger.is_shown(run)} | {x.id for x in ledger.planned}
