"""Files that commands write for the user."""

import os
from pathlib import Path

from ..base.streams import digest
from ..errors import InputError
from ..store.format.files import PARTIAL, local_stand_in, remove, writing_to
from ..store.format.ledger import MANIFESTS, Ledger
from ..version import build

PAGE_MARK = '<meta name="generator" content="trajsweep'


def write_file(path: Path, content: bytes) -> None:
    """Whole or not at all, so that a full disk leaves the last version."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a file")
    if any((folder / MANIFESTS[0]).exists() for folder in path.resolve().parents):
        raise InputError(f"{path}: is inside a store; write it elsewhere")
    partial = Path(f"{path.resolve()}.{os.getpid()}{PARTIAL}")
    with writing_to(path):
        if path.exists() and not path.is_file():  # Such as /dev/stdout, which must not be replaced.
            path.write_bytes(content)
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(content)
            os.replace(partial, path.resolve())
        finally:
            remove([partial])


def page_path(place: str | os.PathLike[str]) -> Path:
    """NAME.html, beside NAME.zarr."""
    store = local_stand_in(place)
    store = Path(os.path.abspath(store)) if store.name in ("", "..") else store
    return store.with_name(store.name.removesuffix(".zip").removesuffix(".zarr") + ".html")


def page_head(path: Path) -> str | None:
    """The start of a page that we wrote: empty if there is no file, and None if it is someone else's."""
    try:
        with path.open("rb") as file:
            head = file.read(1000).decode(errors="replace") if path.is_file() else ""
    except OSError:
        return ""
    return head if PAGE_MARK in head or not head else None


def state_of(*ledgers: Ledger) -> str:
    """It changes whenever the report of these problems would."""
    parts: list[object] = [build()]
    for ledger in ledgers:
        records = sorted((one.run, one.stored, one.seconds, one.error or "") for one in ledger.records.values())
        parts += [ledger.manifest.encode().decode(), records, ledger.rows()]
    return digest(parts)
