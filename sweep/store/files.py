"""A store's files: reading from a folder or a packed file, and writing so that a crash loses nothing."""

import contextlib
import errno
import fcntl
import os
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from pathlib import Path

from ..errors import InputError, SweepError

PARTIAL = ".partial"
# 524 is the kernel's own ENOTSUPP, which Cray's file systems let through.
_CANNOT_SYNC_FOLDERS = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EBADF, errno.EACCES, 524)


@lru_cache(maxsize=4)
def _archive(path: Path, stamp: tuple[int, ...]) -> zipfile.ZipFile:
    return zipfile.ZipFile(path)


def refuse_url(place: str | os.PathLike[str]) -> None:
    """Refuse an address such as s3://bucket/x.zarr, which would otherwise be taken for a folder named "s3:"."""
    if (scheme := re.match(r"[A-Za-z][\w+.-]+(:/|::)", os.fspath(place))) and not os.path.lexists(place):
        url = re.sub(r":/+", "://", os.fspath(place), count=1)
        raise InputError(f"{url}: is a URL ({scheme[0].rstrip(':/')}), and only a path on a file system works here")


class Files:
    """Read access to one group of a store, by Zarr key. It holds no handle, so it can go to other processes."""

    def __init__(self, path: Path, group: str = "") -> None:
        self.shown, self.path, self.group = path, path.absolute(), group
        self.folder, self.packed = self.path / group, path.is_file()

    def key(self, name: str) -> str:
        """The path from the store's root of one of the group's files."""
        return f"{self.group}/{name}" if self.group else name

    def names(self, folder: str = "") -> set[str]:
        """List the files and folders in one of the group's folders, which need not exist."""
        if self.packed:
            start = self.key(f"{folder}/" if folder else "")
            return {name[len(start) :].partition("/")[0] for name in self._zip().namelist() if name.startswith(start)}
        return set(os.listdir(self.folder / folder)) if (self.folder / folder).is_dir() else set()

    def _zip(self) -> zipfile.ZipFile:
        stat = self.path.stat()
        try:
            return _archive(self.path, (stat.st_ino, stat.st_mtime_ns, os.getpid()))
        except zipfile.BadZipFile:
            raise InputError(f"{self.shown}: not a store, or a packed store that is cut short") from None

    def read(self, key: str) -> bytes | None:
        """A file's content, or None if it is not there."""
        key = self.key(key)
        try:
            if self.packed:
                return self._zip().read(key)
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
