"""Reading a store at an fsspec URL, such as s3://bucket/study.zarr. Nothing is ever written there."""

import contextlib
import os
import zipfile
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from ...errors import InputError, require

# The package and the extra for the commonest kinds of URL. fsspec itself names the packages of the others.
_PACKAGES = {"s3": ("s3fs", "s3"), "http": ("aiohttp", "http"), "https": ("aiohttp", "http")}
READ_AHEAD_BYTES = 2**16  # A packed store is read here and there, and s3fs would fetch 50 MB each time.


@lru_cache(maxsize=4)
def _archive(url: str, stamp: str, process: int) -> zipfile.ZipFile:
    system, root = _system(url)
    return zipfile.ZipFile(system.open(root, "rb", block_size=READ_AHEAD_BYTES, cache_type="readahead"))


def _system(url: str) -> tuple[Any, str]:
    import fsspec

    if needed := _PACKAGES.get(url.partition(":")[0]):
        require(*needed)
    system, root = fsspec.core.url_to_fs(url)
    return system, root.rstrip("/")


class Remote:
    """One store's files. Credentials and endpoints are found as the file system's own package finds them."""

    def __init__(self, url: str, first_key: str) -> None:
        """`first_key` is that of a file which a store's folder has. Over HTTP, nothing else tells it from a file."""
        self.url, self._stamp = url, ""
        with self.reading("it"):
            system, root = _system(url)
            system.invalidate_cache()
            with contextlib.suppress(FileNotFoundError):
                if not system.isfile(f"{root}/{first_key}") and (about := system.info(root))["type"] == "file":
                    self._stamp = repr(about)

    @property
    def is_file(self) -> bool:
        return bool(self._stamp)

    @contextlib.contextmanager
    def reading(self, what: str) -> Iterator[None]:
        """Each file system has errors of its own."""
        try:
            yield
        except (FileNotFoundError, NotADirectoryError, KeyError, zipfile.BadZipFile, InputError):  # Callers know these.
            raise
        except Exception as error:
            cause = str(error) if type(error) in (ValueError, ImportError) else f"{type(error).__name__}: {error}"
            raise InputError(f"{self.url}: cannot read {what}: {cause}") from None

    def archive(self) -> zipfile.ZipFile:
        with self.reading("it"):
            return _archive(self.url, self._stamp, os.getpid())

    def read(self, key: str) -> bytes:
        system, root = _system(self.url)
        return bytes(system.cat_file(f"{root}/{key}"))

    def names(self, folder: str) -> set[str]:
        with self.reading(f"the list of files in {folder or 'it'}"), contextlib.suppress(FileNotFoundError):
            system, root = _system(self.url)
            paths = system.ls(f"{root}/{folder}".rstrip("/") + "/", detail=False)
            return {path.rstrip("/").rpartition("/")[2] for path in paths}
        return set()
