"""A finished store as one zip file, for file systems that limit the number of files."""

import contextlib
import os
import zipfile
from pathlib import Path

from ..errors import InputError, plural
from . import layout
from .chunks import arrays_of
from .files import PARTIAL, remove, sync_folder, writing_to
from .ledger import JOURNAL, LEDGER, MANIFESTS, Ledger, encode_records, read_ledger
from .lock import locked


def pack(store: Path, packed: Path) -> None:
    if read_ledger(store).files.packed:
        raise InputError(f"{store}: already packed")
    if os.path.lexists(packed):
        raise InputError(f"{packed}: already exists; remove it, or name another file with -o")
    if not packed.parent.is_dir():
        raise InputError(f"{packed.parent}: no such folder")
    partial = Path(f"{packed}{PARTIAL}")
    with (
        writing_to(packed),
        locked(store) if os.access(store / LEDGER, os.W_OK) else contextlib.nullcontext(),
    ):
        ledger = read_ledger(store)
        if missing := sum(ledger.state(run) == "missing" for run in ledger.planned):
            raise InputError(f"{store}: not finished, with {plural(missing, 'run')} missing; `sweep run` finishes it")
        try:
            with partial.open("wb") as file:
                with zipfile.ZipFile(file, "w") as archive:
                    _write(ledger, archive)
                file.flush()
                os.fsync(file.fileno())
            os.replace(partial, packed)
            sync_folder(packed.parent)
        finally:
            remove([partial])


def _write(ledger: Ledger, archive: zipfile.ZipFile) -> None:
    manifest = ledger.manifest
    small = {
        **dict.fromkeys(MANIFESTS, manifest.encode()),
        JOURNAL: encode_records(ledger.records.values()),
        **layout.counts_chunks(ledger),
        **layout.derived_files(manifest),
    }
    for key, content in small.items():
        archive.writestr(key, content)
    for array in arrays_of(manifest).values():
        for row, run in enumerate(manifest.runs):
            record = ledger.record(run)
            array.read(ledger.files, row, record)  # Never pack damage: the folder may be deleted next.
            for key in array.keys(row, record.stored):
                archive.writestr(key, ledger.files.read(key) or b"")
