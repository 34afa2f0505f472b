"""Writing to a store. Only the holder of its lock may."""

import contextlib
import os
import re
import shutil
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from ..errors import InputError
from ..plan.runs import Evaluations, Run
from .format import layout
from .format.chunks import Damaged, arrays_of
from .format.files import PARTIAL, append_durably, refuse_url, remove, replace_durably, sync_folder, writing_to
from .format.journal import Record, Source, encode_records
from .format.ledger import JOURNAL, LEDGER, MANIFESTS, Ledger
from .format.lines import encode_line
from .format.loose import Loose
from .format.manifest import FORMAT_VERSION, Manifest
from .problems import CURRENT
from .simulations import IDENTIFYING, read_row

KEPT_FAILURES = 3
WRITING_THREADS = 8

_Group = TypeVar("_Group")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Update:
    """News of a run. `evaluations` holds all of them, the stored ones too."""

    run: Run
    evaluations: Evaluations | None
    exhausted: bool = False
    error: str | None = None
    seconds: float = 0.0
    versions: tuple[str, ...] = ()
    method_versions: tuple[str, ...] = ()
    redone: frozenset[int] = frozenset()  # The places of stored failures that have been simulated again.
    stopped: str = ""
    sources: tuple[Source, ...] = ()  # Where the store has these evaluations already, if they are inherited.


def clear(path: Path) -> None:
    """Empty a group that holds no simulation. At every step it is still a group."""
    remove([path / JOURNAL, path / layout.ROOT])
    for entry in path.iterdir():
        if entry.name != LEDGER and entry.name.isidentifier() and _is_an_array(entry):
            shutil.rmtree(entry)


def _is_an_array(folder: Path) -> bool:
    return folder.is_dir() and all(re.match(r"c\b|zarr\.json", name) for name in os.listdir(folder))


def _refuse_clashing_names(path: Path, keys: Iterable[str]) -> None:
    """Where the file system ignores letter case, as macOS's does, the arrays `N` and `n` would be one folder."""
    if (path / LEDGER.upper()).exists():
        seen: dict[str, str] = {}
        for name in (key.partition("/")[0] for key in keys):
            if (other := seen.setdefault(name.casefold(), name)) != name:
                raise InputError(
                    f"{path}: its file system cannot tell {name} from {other}; rename that key of the grid"
                )


def together(write: Callable[[_Group], _Result], groups: Sequence[_Group]) -> list[_Result]:
    """Write to several groups at once. They share no file, and the disk can then take their syncs in one go."""
    if len(groups) < 2:
        return list(map(write, groups))
    with ThreadPoolExecutor(min(len(groups), WRITING_THREADS)) as threads:
        return list(threads.map(write, groups))


@contextlib.contextmanager
def open_writers(ledgers: Sequence[Ledger], root: Ledger, current: Sequence[Ledger]) -> Iterator[list["Writer"]]:
    """Bring a store in line with some ledgers, and make the `current` ones, which include them, those that readers see.

    The root goes first, so that a store of an older format says that it is newer before anything else changes. Each
    step replaces whole files, and leaves a store that can be read and that the same call finishes.
    """
    writers = {"": Writer(root, current)}
    writers |= {one.ledger.files.group: one for one in together(Writer, [one for one in ledgers if one.files.group])}
    writers[""].name_current()
    steps = [one.manifest.steps for one in current]
    yield [writers[ledger.files.group] for ledger in ledgers]
    if steps != [one.manifest.steps for one in current]:  # The root's metadata also has the other groups' axes.
        writers[""].name_current()


class Writer:
    """Writes to one group."""

    def __init__(self, ledger: Ledger, current: Sequence[Ledger] = ()) -> None:
        """Bring the group's files in line with its ledger, mending whatever a crash left.

        The root's writer is also given the groups of the latest sweep file.
        """
        self.ledger, self.path, self._current = ledger, refuse_url(ledger.files.shown) / ledger.files.group, current
        manifest = ledger.manifest = replace(ledger.manifest, format_version=FORMAT_VERSION)
        self.arrays, self.row_of = arrays_of(manifest), manifest.row_of
        _refuse_clashing_names(refuse_url(ledger.files.shown), [*self.arrays, *layout.coordinates(manifest, [])])
        with writing_to(self.path):
            self.path.mkdir(exist_ok=True)
            if self.replace_changed(dict.fromkeys(MANIFESTS, manifest.encode())):
                sync_folder(self.path)
                sync_folder(self.path.absolute().parent)
            self.loose = Loose(ledger.files, manifest)
            self.lost = self._drop_lost_runs()
            self.replace_changed({JOURNAL: encode_records(ledger.records.values())})
            self._derive()

    def _derive(self) -> None:
        self._counts = layout.counts_of(self.ledger)
        self.replace_changed(layout.derived_files(self.ledger, self._current))

    def name_current(self, current: Sequence[Ledger] = ()) -> None:
        """Make these groups, or those of the latest sweep file, the ones that readers see. They must all exist."""
        self._current = current or self._current
        groups, files = [one.files.group for one in self._current], self.ledger.files
        with writing_to(self.path):
            self._derive()
            if groups != [""] or files.read(CURRENT[0]) or files.read(CURRENT[1]):
                self.replace_changed(dict.fromkeys(CURRENT, encode_line(groups)))

    def replace_changed(self, contents: dict[str, bytes]) -> bool:
        changed = {key: content for key, content in contents.items() if self.ledger.files.read(key) != content}
        replace_durably(self.path, changed)
        return bool(changed)

    def _drop_lost_runs(self) -> int:
        """Forget the runs that lack a chunk, which a listing shows without reading any."""
        records, lost = self.ledger.records, set(self.ledger.records) - set(self.row_of)
        for name, array in self.arrays.items():
            present = {f"{name}/{entry}" for entry in self.ledger.files.names(name)}
            remove(self.path / key for key in present if key.endswith(PARTIAL))
            for run_id, record in records.items():
                if run_id in lost or record.sources:
                    continue
                if not present.issuperset(array.keys(self.row_of[run_id], record.stored, record.steps)):
                    lost.add(run_id)
        remove((self.path / LEDGER).glob(f"*{PARTIAL}"))
        for run_id in lost:
            del records[run_id]
        return len(lost)

    def read(self, run_id: str) -> Evaluations:
        """A row's simulations, with trajectories no longer than the longest of them."""
        return read_row(self.ledger, self.row_of[run_id])

    def stored(self, run: Run) -> Evaluations | None:
        """What a run resumes from. A damaged run is forgotten, and starts again."""
        record = self.ledger.record(run)
        if not record.stored:
            return None
        try:
            return self.read(run.id)
        except Damaged:
            with writing_to(self.path):
                self.append([Record(run.id)])
            return None

    def commit(self, updates: list[Update], loose: Mapping[str, Mapping[int, Evaluations]] | None = None) -> None:
        """Store the updates together. Their records are written only once their chunks are on disk."""
        chunks: dict[str, bytes] = {}
        records = [self._record(update, chunks) for update in updates]
        with writing_to(self.path):
            if records:
                self._make_room(max(record.steps for record in records))
                self.append([self._mending(update) for update in updates if update.redone])
                replace_durably(self.path, chunks)
                self.append(records)
            for run_id, simulations in (loose or {}).items():
                stored = self.ledger.records.get(run_id, Record(run_id)).stored
                if beyond := {place: one for place, one in simulations.items() if place >= stored}:
                    self.loose.add(run_id, beyond)
            self.loose.drop(record.run for record in records if not self._needs_loose(record))

    def _record(self, update: Update, chunks: dict[str, bytes]) -> Record:
        """The record that follows from an update. The chunks that it needs are added to `chunks`."""
        before, given = self.ledger.record(update.run), update.evaluations
        record = replace(
            before,
            exhausted=update.exhausted,
            stopped=update.stopped,
            error=update.error,
            seconds=round(before.seconds + update.seconds, 4),
            versions=tuple(dict.fromkeys(before.versions + update.versions)),
        )
        if given:
            steps = given.trajectory.shape[1]
            if steps <= self.arrays["trajectory"].chunk_steps:
                steps = 0
            unchanged = min([before.stored if steps == before.steps else 0, *update.redone, *before.mending])
            for name, array in () if update.sources else self.arrays.items():
                chunks.update(array.encode(self.row_of[update.run.id], getattr(given, name), unchanged))
            checked = IDENTIFYING if update.sources else self.arrays
            failed = np.flatnonzero(np.isinf(given.discrepancy))
            record = replace(
                record,
                batches=tuple(np.bincount(given.iteration).tolist()),
                batch_seconds=tuple(np.bincount(given.iteration, given.seconds).round(6).tolist()),
                checksums={name: self.arrays[name].checksum(getattr(given, name)) for name in checked},
                failed=len(failed),
                failures={str(place): given.error[place] for place in failed[:KEPT_FAILURES]},
                method_versions=tuple(dict.fromkeys(before.method_versions + update.method_versions)),
                steps=steps,
                mending=(),
                sources=update.sources,
            )
        if record.exhausted or record.stored >= update.run.budget:
            record = replace(record, completed=record.stored)
        return record

    def _mending(self, update: Update) -> Record:
        """A record that holds both before and after the chunks of an update's redone simulations are replaced."""
        before, stored = self.ledger.record(update.run), self.read(update.run.id)
        places = tuple(sorted({*update.redone, *before.mending}))
        masked = {name: array.as_failed(getattr(stored, name), places) for name, array in self.arrays.items()}
        return replace(before, mending=places, checksums={k: self.arrays[k].checksum(v) for k, v in masked.items()})

    def _make_room(self, steps: int) -> None:
        """Lengthen the time axis, if a trajectory is longer than any before it."""
        if steps > self.ledger.manifest.steps:
            self.set_manifest(replace(self.ledger.manifest, steps=steps))

    def set_manifest(self, manifest: Manifest) -> None:
        self.ledger.manifest, self.arrays, self.row_of = manifest, arrays_of(manifest), manifest.row_of
        self.replace_changed(dict.fromkeys(MANIFESTS, manifest.encode()))
        self._derive()

    def copy_row(self, run_id: str, copy: Run) -> None:
        """Copy a row's simulations into a new row that is no run."""
        manifest, record = self.ledger.manifest, self.ledger.records[run_id]
        with writing_to(self.path):
            if copy.id not in self.row_of:
                inheritances = {**manifest.inheritances, copy.id: {}}
                self.set_manifest(replace(manifest, runs=[*manifest.runs, copy], inheritances=inheritances))
            for array in self.arrays.values():
                old, new = (array.keys(self.row_of[one], record.stored, record.steps) for one in (run_id, copy.id))
                chunks = (self.ledger.files.read(key) or b"" for key in old)
                replace_durably(self.path, dict(zip(new, chunks, strict=True)))
            self.append([replace(record, run=copy.id)])

    def forget(self, run_ids: Collection[str]) -> None:
        """Strike rows from the journal, all in one step. Their chunks are left."""
        with writing_to(self.path):
            self.loose.drop(run_ids)
            for run_id in run_ids:
                self.ledger.records.pop(run_id, None)
            self.replace_changed({JOURNAL: encode_records(self.ledger.records.values())})
            self._derive()

    def set_planned(self, rows: list[int]) -> None:
        """Record which runs a race has asked for so far."""
        if rows != self.ledger.manifest.planned:
            self.ledger.manifest = replace(self.ledger.manifest, planned=rows)
            with writing_to(self.path):
                self.replace_changed(dict.fromkeys(MANIFESTS, self.ledger.manifest.encode()))

    def append(self, records: list[Record]) -> None:
        """Add records to the journal. Their chunks must be on disk."""
        if records:
            append_durably(self.path / JOURNAL, encode_records(records))
            self.ledger.records.update((record.run, record) for record in records)
            self._recount([self.row_of[record.run] for record in records if not record.sources])

    def _recount(self, rows: list[int]) -> None:
        """Tell readers of plain Zarr how much of these rows is whole."""
        manifest = self.ledger.manifest
        if max(rows, default=0) >= len(self._counts) or not layout.has_chunk(manifest, self._counts):
            self._derive()
            return
        for row in rows:
            self._counts[row] = self.ledger.visible(manifest.runs[row])
        indices = {row // layout.COUNTS_PER_CHUNK for row in rows}
        self.replace_changed(dict(layout.counts_chunk(self._counts, index) for index in indices))

    def _needs_loose(self, record: Record) -> bool:
        beyond = self.loose.read(record.run, start=record.stored).values()
        return any(record.stored or one.any_worked for one in beyond)
