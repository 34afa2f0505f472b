"""A finished store as one zip file, for file systems that limit the number of files."""

import contextlib
import os
import zipfile
from dataclasses import replace
from pathlib import Path

from ...errors import InputError, plural
from ..answers import answer_files
from ..format import layout
from ..format.chunks import arrays_of
from ..format.files import PARTIAL, Address, refuse_url, remove, sync_folder, writing_to
from ..format.journal import encode_records
from ..format.ledger import JOURNAL, LEDGER, MANIFESTS, Ledger, read_ledger
from ..format.lines import encode_line
from ..format.lock import locked
from ..problems import CURRENT, Store
from ..simulations import read_row


def pack(store: Address, packed: Path) -> None:
    if read_ledger(store).files.packed:
        raise InputError(f"{store}: already packed")
    if os.path.lexists(packed):
        raise InputError(f"{packed}: already exists; remove it, or name another file with -o")
    refuse_url(packed)
    if not packed.parent.is_dir():
        raise InputError(f"{packed.parent}: no such folder")
    partial = Path(f"{packed}{PARTIAL}")
    with (
        writing_to(packed),
        locked(store) if isinstance(store, Path) and os.access(store / LEDGER, os.W_OK) else contextlib.nullcontext(),
    ):
        opened = Store(store)
        if missing := sum(one.state(run) == "missing" for one in opened.current for run in one.planned):
            raise InputError(f"{store}: not finished, with {plural(missing, 'run')} missing; `sweep run` finishes it")
        try:
            with partial.open("wb") as file:
                with zipfile.ZipFile(file, "w") as archive:
                    for name in CURRENT if opened.groups != [""] else ():
                        archive.writestr(name, encode_line(opened.current_groups))
                    for ledger in opened.all:
                        _write(ledger, archive, [] if ledger.files.group else opened.current)
                file.flush()
                os.fsync(file.fileno())
            os.replace(partial, packed)
            sync_folder(packed.parent)
        finally:
            remove([partial])


def _write(ledger: Ledger, archive: zipfile.ZipFile, current: list[Ledger]) -> None:
    # In one file nothing is saved by being lean, and plain xarray needs each array's own metadata there.
    manifest = replace(ledger.manifest, is_lean=False)
    small = {
        **dict.fromkeys(MANIFESTS, manifest.encode()),
        JOURNAL: encode_records(ledger.records.values()),
        **layout.derived_files(replace(ledger, manifest=manifest), current),
    }
    for key, content in small.items():
        archive.writestr(ledger.files.key(key), content)
    for key in answer_files(ledger):
        archive.writestr(ledger.files.key(key), ledger.files.read(key) or b"")
    for row, run in enumerate(manifest.runs):
        record = ledger.record(run)
        read_row(ledger, row)  # Never pack damage: the folder may be deleted next.
        for array in () if record.sources else arrays_of(manifest).values():
            for key in array.keys(row, record.stored, record.steps):
                archive.writestr(ledger.files.key(key), ledger.files.read(key) or b"")
