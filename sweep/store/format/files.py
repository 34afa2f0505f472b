"""A store's files: reading from a folder, a packed file or a URL, and writing so that a crash loses nothing."""

import contextlib
import copy
import errno
import fcntl
import os
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import TypeAlias

from ...errors import InputError, SweepError
from .remote import Remote

Address: TypeAlias = Path | str  # Of a store. Text is a URL.

LEDGER = "ledger"
MANIFESTS = (f"{LEDGER}/manifest.json", f"{LEDGER}/manifest-copy.json")
PARTIAL = ".partial"
# 524 is the kernel's own ENOTSUPP, which Cray's file systems let through.
_CANNOT_SYNC_FOLDERS = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EBADF, errno.EACCES, 524)


@lru_cache(maxsize=4)
def _archive(path: Path, stamp: tuple[int, ...]) -> zipfile.ZipFile:
    return zipfile.ZipFile(path)


@lru_cache(maxsize=4)
def _listings(archive: zipfile.ZipFile) -> dict[str, set[str]]:
    """Give the names in each folder of an archive, by the folder's path with its closing slash."""
    listings: dict[str, set[str]] = {}
    for name in archive.namelist():
        parts = name.split("/")
        for depth, part in enumerate(parts):
            listings.setdefault("/".join([*parts[:depth], ""]), set()).add(part)
    return listings


def address_of(place: str | os.PathLike[str]) -> Address:
    """Tell a URL such as s3://bucket/x.zarr from a path. A `Path` has lost one of its two slashes."""
    text = os.fspath(place)
    if not re.match(r"[A-Za-z][\w+.-]+(:/|::)", text) or os.path.lexists(place):
        return Path(place)
    return (text if "://" in text else text.replace(":/", "://", 1)).rstrip("/")


def local_stand_in(store: str | os.PathLike[str]) -> Path:
    """Give the path beside which a store's pages and logs go. For a URL, that is its name in the working folder."""
    address = address_of(store)
    return Path(address.partition("?")[0].rpartition("/")[2] or "store") if isinstance(address, str) else address


def refuse_url(place: str | os.PathLike[str]) -> Path:
    """Give a place's path, and refuse a URL, which would otherwise be taken for a folder named "s3:"."""
    if isinstance(address := address_of(place), str):
        raise InputError(
            f"{address}: is a URL, and only a path on a file system works here. Writing stays on a file system; copy "
            "the finished store to the URL, where the commands that only read it take it."
        )
    return address


class Files:
    """Read access to one group of a store, by Zarr key. It holds no handle, so it can go to other processes."""

    def __init__(self, path: Address, group: str = "") -> None:
        self.shown, self.group = path, group
        self.path: Address = path if isinstance(path, str) else path.absolute()
        self._remote = Remote(path, MANIFESTS[0]) if isinstance(path, str) else None
        self.packed = self._remote.is_file if self._remote else os.path.isfile(path)

    def of_group(self, group: str) -> "Files":
        """Give the files of another group of the same store."""
        other = copy.copy(self)
        other.group = group
        return other

    @property
    def is_read_only(self) -> bool:
        return self.packed or self._remote is not None

    @property
    def folder(self) -> Path:
        """The group's folder, in a store that is on a file system."""
        return (refuse_url(self.path) if isinstance(self.path, str) else self.path) / self.group

    def key(self, name: str) -> str:
        """The path from the store's root of one of the group's files."""
        return f"{self.group}/{name}" if self.group else name

    def names(self, folder: str = "") -> set[str]:
        """List the files and folders in one of the group's folders, which need not exist."""
        if self.packed:
            start = self.key(f"{folder}/" if folder else "")
            return _listings(self._zip()).get(start, set())
        if self._remote:
            return self._remote.names(self.key(folder))
        return set(os.listdir(self.folder / folder)) if (self.folder / folder).is_dir() else set()

    def _zip(self) -> zipfile.ZipFile:
        try:
            if self._remote:
                return self._remote.archive()
            stat = os.stat(self.path)
            return _archive(self.path, (stat.st_ino, stat.st_mtime_ns, os.getpid()))
        except zipfile.BadZipFile:
            raise InputError(f"{self.shown}: not a store, or a packed store that is cut short") from None

    def read(self, key: str) -> bytes | None:
        """A file's content, or None if it is not there."""
        key = self.key(key)
        try:
            with self._remote.reading(key) if self._remote else contextlib.nullcontext():
                if self.packed:
                    return self._zip().read(key)
                if self._remote:
                    return self._remote.read(key)
            with open(f"{self.path}/{key}", "rb") as file:
                return file.read()
        except (FileNotFoundError, NotADirectoryError, KeyError):
            return None
        except zipfile.BadZipFile:
            return b""  # The callers' checksums will call it damaged.
        except OSError as error:
            raise InputError(f"{self.shown}: cannot read {key}: {error.strerror}") from None


def flush_drive(descriptor: int) -> None:
    """On macOS, fsync leaves data in the drive's cache. This empties it, for all files at once."""
    if hasattr(fcntl, "F_FULLFSYNC"):
        with contextlib.suppress(OSError):  # Network drives do not have it.
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)


def sync_folder(path: Path) -> None:
    """Make a folder's entries durable, where the file system can. Some cannot, such as many SMB mounts."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except PermissionError:  # One may be allowed to write in a folder, and not to list it.
        return
    try:
        os.fsync(descriptor)
        flush_drive(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC_FOLDERS:
            raise
    finally:
        os.close(descriptor)


def replace_durably(root: Path, contents: Mapping[str, bytes]) -> None:
    """Replace files, each atomically and in order. All are on disk when this returns; Zarr never syncs."""
    paths = [root / key for key in contents]
    folders = {path.parent for path in paths}
    for folder in [folder for folder in folders if not folder.is_dir()]:
        folder.mkdir()
        folders.add(root)
    try:
        for path, content in zip(paths, contents.values(), strict=True):
            with open(f"{path}{PARTIAL}", "wb") as file:
                file.write(content)
        # Syncing after all the writes lets the file system commit them together.
        for path in paths:
            with open(f"{path}{PARTIAL}", "rb+") as file:
                os.fsync(file.fileno())
                if path is paths[-1]:
                    flush_drive(file.fileno())
        for path in paths:
            os.replace(f"{path}{PARTIAL}", path)
    except OSError:
        remove(Path(f"{path}{PARTIAL}") for path in paths)
        raise
    for folder in folders:
        sync_folder(folder)


def append_durably(path: Path, content: bytes) -> None:
    with path.open("ab") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
        flush_drive(file.fileno())


def remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with contextlib.suppress(OSError):
            path.unlink()


@contextlib.contextmanager
def writing_to(path: Path) -> Iterator[None]:
    refuse_url(path)
    try:
        yield
    except (PermissionError, NotADirectoryError, FileExistsError) as error:
        raise InputError(f"{path}: cannot write there: {error.strerror}") from None
    except OSError as error:
        raise SweepError(
            f"{path}: cannot write: {error.strerror}. Nothing stored is lost; mend that and run the command again."
        ) from None
