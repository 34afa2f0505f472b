"""`sweep merge`: a new store with all that several others have. They are only read."""

import contextlib
import os
import shutil
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from ...errors import InputError, plural
from ..answers import answer_files, rows_behind
from ..format.chunks import Damaged, arrays_of
from ..format.files import PARTIAL, Files, append_durably, refuse_url, sync_folder, writing_to
from ..format.layout import FULL_GROUPS
from ..format.ledger import LEDGER, LOCK, MANIFESTS, Ledger, is_vacant
from ..format.lock import locked
from ..format.loose import Loose, loose_key
from ..mixtures import mixtures_in
from ..problems import Store, group_name, with_shared_names
from ..writer import WRITING_THREADS, Writer, open_writers, together
from .joining import Joined
from .same_problem import parts_by_problem

MAX_CONFLICTS_SHOWN = 10
BYTES_AT_ONCE = 128 * 2**20  # Of the runs that are being copied.


def merge(paths: Sequence[str | os.PathLike[str]], output: Path) -> tuple[str, list[str]]:
    """Write the merged store, whole or not at all. Give a sentence on what it holds, and any notes."""
    _check_output(output)
    if len(paths) < 2:
        raise InputError("name two or more stores to merge")
    stores = list(map(Store, paths))
    problems = list(map(Joined, parts_by_problem(stores)))
    _refuse_conflicts([line for one in problems for line in one.conflicts])
    with writing_to(output), _building(output) as folder:
        names = [one.manifest.names for store in stores for one in store.current]
        ledgers = with_shared_names(_ledgers(problems, folder), names)
        _copy(problems, ledgers)
        ledger_of = {id(part.ledger): new for one, new in zip(problems, ledgers, strict=True) for part in one.parts}
        in_order = (ledger_of[id(one)] for store in stores for one in store.current)
        current = {one.files.group: one for one in in_order}
        together(Writer, [one for one in ledgers[1:] if one.files.group not in current])
        with open_writers(list(current.values()), ledgers[0], list(current.values())):
            pass
    runs, shared = sum(len(one.shown_rows()) for one in ledgers), sum(one.shared for one in problems)
    summary = f"{output}: {plural(runs, 'run')} on {plural(len(ledgers), 'problem')}"
    notes = [*dict.fromkeys(note for one in problems for note in one.notes), *mixtures_in(list(current.values()))]
    return f"{summary}, of which {shared:,} were in more than one store." if shared else f"{summary}.", notes


def _check_output(output: Path) -> None:
    refuse_url(output)
    if os.path.lexists(output):
        raise InputError(f"{output}: already exists; remove it, or name another folder with -o")
    if output.suffix == ".zip":
        raise InputError(f"{output}: a merged store is a folder; `sweep pack` then makes one file of it")
    if not output.parent.is_dir():
        raise InputError(f"{output.parent}: no such folder")
    if any((folder / MANIFESTS[0]).exists() for folder in output.resolve().parents):
        raise InputError(f"{output}: is inside a store; write it elsewhere")


def _refuse_conflicts(conflicts: list[str]) -> None:
    if conflicts:
        lines = [f"{plural(len(conflicts), 'run')} with one id in two stores, and different content:"]
        lines += [f"  {line}" for line in conflicts[:MAX_CONFLICTS_SHOWN]]
        if conflicts[MAX_CONFLICTS_SHOWN:]:
            lines.append(f"  and {len(conflicts) - MAX_CONFLICTS_SHOWN:,} more")
        lines.append("Nothing was written. `sweep drop STORE --method NAME` takes a method's runs out of one store.")
        raise InputError("\n".join(lines))


@contextlib.contextmanager
def _building(output: Path) -> Iterator[Path]:
    """Give an empty folder, which takes the output's name once it is whole."""
    folder = Path(f"{output}{PARTIAL}")
    if not (is_vacant(folder) or (folder / LOCK).exists()):
        raise InputError(f"{folder}: is in the way, and no merge has left it; move it")
    os.makedirs(folder / LEDGER, exist_ok=True)
    with locked(folder):
        for left in {*folder.iterdir(), *(folder / LEDGER).iterdir()} - {folder / LEDGER, folder / LOCK}:
            (shutil.rmtree if left.is_dir() else os.remove)(left)
        try:
            yield folder
            os.rename(folder, output)
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
    sync_folder(output.parent)


def _ledgers(problems: Sequence[Joined], folder: Path) -> list[Ledger]:
    """Give each problem its new group, and lead the references to inherited simulations there."""
    groups = [group_name(number) for number in range(1, len(problems) + 1)]
    new_groups = {
        (id(part.store), part.ledger.files.group): group
        for one, group in zip(problems, groups, strict=True)
        for part in one.parts
    }
    ledgers, are_several = [], sum(one.is_current for one in problems) > 1
    for number, (one, group) in enumerate(zip(problems, groups, strict=True), 1):
        _check_references(one)
        manifest = replace(one.manifest(), is_lean=number > FULL_GROUPS)
        if are_several and not manifest.problem:
            manifest = replace(manifest, problem=manifest.name)
        ledgers.append(Ledger(Files(folder, group), manifest, one.records(new_groups)))
    return ledgers


def _check_references(problem: Joined) -> None:
    for run_id, part in problem.holders.items():
        for source in part.ledger.records[run_id].sources if run_id in part.ledger.records else ():
            record = part.store.ledger(source.group).records.get(source.run)
            if not record or record.stored < source.length:
                cause = f"run {source.run}, from which {part.ledger.problem} inherited simulations, is lost"
                raise Damaged(part.ledger.files, cause)


def _copy(problems: Sequence[Joined], ledgers: Sequence[Ledger]) -> None:
    """Copy the chunks, a few runs at a time, and then the answers and the loose simulations."""
    folders, rows = [], []
    for problem, new in zip(problems, ledgers, strict=True):
        held = [record.run for record in new.records.values() if record.stored and not record.sources]
        rows += [(problem.holders[run_id].ledger, new, run_id) for run_id in held]
        folders += [new.files.folder / name for name in [LEDGER, *(arrays_of(new.manifest) if held else ())]]
    for folder in folders:
        folder.mkdir(parents=True, exist_ok=True)
    largest = max(8 * one.manifest.evaluation_length * one.manifest.target.values.size for one in ledgers)
    with ThreadPoolExecutor(max(1, min(WRITING_THREADS, BYTES_AT_ONCE // largest))) as threads:
        list(threads.map(lambda row: _copy_row(*row), rows))
        list(threads.map(_copy_derived, problems, ledgers))
        list(threads.map(sync_folder, folders))


def _copy_row(old: Ledger, new: Ledger, run_id: str) -> None:
    record, new_arrays = old.records[run_id], arrays_of(new.manifest)
    old_row, new_row = old.manifest.row_of[run_id], new.manifest.row_of[run_id]
    for name, array in arrays_of(old.manifest).items():
        chunks = {key: old.files.read(key) for key in array.keys(old_row, record.stored, record.steps)}
        values = array.decode(old.files, chunks, record)  # Never copy damage: the original may be deleted next.
        if array.chunk_length == new.manifest.chunk_length:
            chunks = dict(zip(array.keys(new_row, record.stored, record.steps), chunks.values(), strict=True))
        else:
            chunks = dict(new_arrays[name].encode(new_row, values))
        for key, chunk in chunks.items():
            append_durably(new.files.folder / key, chunk or b"")


def _copy_derived(problem: Joined, new: Ledger) -> None:
    """Copy what rests on rows that the merged group has just as a part had them. Stamps decide the rest."""
    for old in (part.ledger for part in problem.parts):
        changed = {run.id for run in new.manifest.runs if old.record(run).checksums != new.record(run).checksums}
        loose = {loose_key(run_id): {run_id} for run_id in Loose(old.files, old.manifest).runs}
        for key in [*answer_files(old, with_begun=True), *loose]:
            content = old.files.read(key) or b""
            rows = loose.get(key) or rows_behind(content)
            if not (changed if rows is None else changed & rows) and not (new.files.folder / key).exists():
                append_durably(new.files.folder / key, content)
