"""The user's files that runs need: finding them, and sending them to workers that cannot see them."""

import ast
import glob
import hashlib
import os
import sys
import time
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from ..base.streams import digest
from ..errors import InputError, SweepError
from ..plugins import file_of

MAX_SENT_BYTES = 100 * 2**20

Bundle = dict[str, tuple[bytes, int]]  # Each file's content and mode.


def file_hash(path: Path) -> str:
    stat = path.stat()
    # An edit within the clock's resolution leaves the times as they were, so a fresh file is always read.
    fresh = time.time() - stat.st_ctime < 2
    return (_read_hash.__wrapped__ if fresh else _read_hash)(path, (stat.st_ino, stat.st_size, stat.st_ctime_ns))


@lru_cache(maxsize=4096)
def _read_hash(path: Path, stamp: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


@dataclass(frozen=True)
class Sources:
    """Files, by their path from the sweep file's folder, with their hashes."""

    folder: Path
    hashes: Mapping[str, str]

    @classmethod
    def of(cls, folder: Path, paths: Iterable[Path]) -> "Sources":
        try:
            return cls(folder, {os.path.relpath(path, folder): file_hash(path) for path in sorted(paths)})
        except OSError as error:
            raise InputError(f"{error.filename}: cannot read it: {error.strerror}") from None

    def are_here(self) -> bool:
        try:
            return self.folder.is_dir() and all(file_hash(self.folder / k) == v for k, v in self.hashes.items())
        except OSError:
            return False

    def bundle(self) -> Bundle:
        if not self.are_here():
            raise SweepError(f"the model's or method's files in {self.folder} changed while the sweep was going")
        paths = {name: self.folder / name for name in self.hashes}
        if sum(path.stat().st_size for path in paths.values()) > MAX_SENT_BYTES:
            raise InputError(
                f"the workers cannot see {self.folder}, and the model's files are above the "
                f"{MAX_SENT_BYTES // 2**20} MB that can be sent; put large data where the workers can read it"
            )
        return {name: (path.read_bytes(), path.stat().st_mode) for name, path in paths.items()}


def stand_in(root: Path, names: Collection[str]) -> tuple[Path, list[Path]]:
    """A folder so deep in `root` that no name leads out of it, and the names' paths, with their folders made."""
    depth = max((Path(name).parts.count("..") for name in names), default=0)
    folder = root.joinpath(*["up"] * depth)
    paths = [Path(os.path.normpath(folder / name)) for name in names]
    for parent in {folder, *(path.parent for path in paths)}:
        parent.mkdir(parents=True, exist_ok=True)
    return folder, paths


def unpack(bundle: Bundle, root: Path) -> Path:
    """Write the files under `root`, and return what stands in for the sweep file's folder."""
    folder, paths = stand_in(root, bundle)
    for path, (content, mode) in zip(paths, bundle.values(), strict=True):
        path.write_bytes(content)
        path.chmod(mode & 0o700)
    return folder


def scripts(references: Iterable[str], folder: Path) -> set[Path]:
    """The files behind those references that are not to something installed."""
    files = filter(None, (file_of(reference, folder) for reference in references))
    return {path for file in files for path in with_imports(folder / file)}


def with_imports(script: Path) -> set[Path]:
    """A file and, if it is Python, the modules and packages beside it that it imports, at any depth."""
    found, waiting = set(), [script]
    while waiting:
        path = waiting.pop()
        if path in found:
            continue
        found.add(path)
        for name in _imported_names(path) if path.suffix == ".py" else ():
            module = script.parent / f"{name}.py"
            waiting += [module] if module.is_file() else (script.parent / name).rglob("*.py")
    return found


def _imported_names(path: Path) -> Iterator[str]:
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError, OSError):
        return  # Running the file will say what is wrong with it.
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def named_in_command(command: Sequence[str], folder: Path) -> set[Path]:
    """The words of a command that are the user's files, and not installed software."""
    # A program that is a link, as a virtual environment's Python is, would not work as a copy.
    words = command[1:] if command and os.path.islink(folder / command[0]) else command
    words = [part for word in words for part in {word, word.partition("=")[2]}]
    paths = [folder / word for word in words if os.path.isfile(folder / word)]
    return {file for path in paths if path.is_relative_to(folder) for file in with_imports(path)}


def matching(pattern: str, folder: Path) -> set[Path]:
    """The files that a glob matches, and those in the folders that it matches."""
    matches = [folder / name for name in glob.glob(pattern, root_dir=folder, recursive=True)]
    files = {path for match in matches for path in (match, *match.rglob("*")) if path.is_file()}
    return {path for path in files if "__pycache__" not in path.parts}


def method_stamp(name: str, method: type, folder: Path, hashes: Mapping[str, str] | None = None) -> str:
    """Give the words, for a run's record, that change whenever the code of a user's method does.

    With `hashes`, they are the words for the files as they were when those were taken.
    """
    if file := file_of(name, folder):
        now = Sources.of(folder, with_imports(folder / file)).hashes
        stamps = {path: (hashes or {}).get(path, stamp) for path, stamp in now.items()}
        own = stamps.pop(os.path.relpath(folder / file, folder))
        return f", file {own[:8]}" + (f", imports {digest(stamps)[:8]}" if stamps else "")
    module = Path(getattr(sys.modules.get(method.__module__), "__file__", None) or "")
    if method.__module__.startswith("sweep.") or not module.is_file():
        return ""
    # A package in development is edited with no change of its version, and in any of its files.
    package = Path(sys.modules[method.__module__.partition(".")[0]].__file__ or module)
    files = package.parent.rglob("*.py") if package.name == "__init__.py" else with_imports(module)
    return f", code {digest(sorted(map(file_hash, files)))[:8]}"
