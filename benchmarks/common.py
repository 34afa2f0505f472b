"""What the benchmarks share: their list, their folders, and running a command while watching its memory."""

import contextlib
import importlib.util
import pkgutil
import re
import shutil
import subprocess
import sys
import time
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

import sweep

ROOT = Path(__file__).resolve().parent.parent
PUBLISHED = ["aCRN", "fCRN", "fgCRN", "aHet", "fHet"]
WORKERS = 2
Rows = list[list[str]]  # A table's header, and then its rows.


class Lacking(Exception):
    """A measurement needs something that is not here."""


@dataclass(frozen=True)
class Bench:
    """What the command line gave."""

    work: Path
    data: Path | None
    release: str | None

    def run(self, file: str, store: str | None = None, **changes: Any) -> Path:
        """Run what its store lacks of one of the repository's sweep files, with some top-level keys changed."""
        path = self.work / f"{store or Path(file).stem}.zarr"
        with contextlib.chdir((ROOT / file).parent):
            sweep.run(content_of(file) | changes, path, workers=WORKERS)
        return path

    def empty_folder(self, name: str) -> Path:
        """Give a folder for a timing, which must not go on from an earlier one."""
        shutil.rmtree(folder := self.work / name, ignore_errors=True)
        folder.mkdir()
        return folder

    def data_file(self, name: str) -> Path:
        if not (self.data and (self.data / name).exists()):
            raise Lacking(f"{name} in the folder of --data")
        return self.data / name

    def chicago(self) -> dict[str, Any]:
        """Give the content of sweeps/chicago.toml, with the city's files in the folder of data."""
        content = content_of("sweeps/chicago.toml")
        for output in content["target"]["outputs"].values():
            output["file"] = str(self.data_file(Path(output["file"]).name))
        return content

    def other_python(self) -> str:
        if not self.release:
            raise Lacking("--release")
        return self.release


@dataclass(frozen=True)
class Measure:
    name: str
    page: str | None
    make: Callable[[Bench], Rows | None]


_measures: list[Measure] = []


def measure(page: str | None) -> Callable[[Callable[[Bench], Any]], Callable[[Bench], Any]]:
    """List a function that draws a page's figure, or gives the table that follows `<!-- its-name -->` there."""

    def add(make: Callable[[Bench], Any]) -> Callable[[Bench], Any]:
        _measures.append(Measure(make.__name__.replace("_", "-"), page, make))
        return make

    return add


def all_measures() -> list[Measure]:
    for module in pkgutil.iter_modules([str(ROOT / "benchmarks")]):
        if module.name != "__main__":
            importlib.import_module(f"benchmarks.{module.name}")
    return sorted(_measures, key=lambda one: one.page or "~")


def content_of(file: str) -> dict[str, Any]:
    return tomllib.loads((ROOT / file).read_text())


def require(*modules: str) -> None:
    if missing := [name for name in modules if not importlib.util.find_spec(name)]:
        raise Lacking(f"the modules {', '.join(missing)}")


def signed(value: float, low: float, high: float, digits: int = 3) -> str:
    """Write a difference with its interval."""
    return f"{value:+.{digits}f} ({low:+.{digits}f} to {high:+.{digits}f})".replace("-", "\N{MINUS SIGN}")


@dataclass
class Usage:
    seconds: float = 0.0
    driver_cpu_seconds: float = 0.0
    driver_megabytes: float = 0.0
    worker_megabytes: float = 0.0  # A Dask worker and its runner together.
    output: str = ""


def _peak_megabytes(process: psutil.Process) -> float:
    """Linux keeps a high-water mark, so no peak falls between two samples."""
    with contextlib.suppress(OSError, IndexError):
        return int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return process.memory_info().rss / 1e6


def sweep_command(*arguments: object, timeout: float = 3600, python: str = sys.executable) -> Usage:
    usage, began = Usage(), time.perf_counter()
    child = subprocess.Popen([python, "-Pm", "sweep", *map(str, arguments)], stdout=subprocess.PIPE, text=True)
    driver = psutil.Process(child.pid)
    try:
        while time.perf_counter() - began < timeout:
            with contextlib.suppress(psutil.Error):
                usage.driver_cpu_seconds = sum(driver.cpu_times()[:2])
                usage.driver_megabytes = max(usage.driver_megabytes, _peak_megabytes(driver))
                for worker in driver.children():
                    total = sum(map(_peak_megabytes, [worker, *worker.children(recursive=True)]))
                    usage.worker_megabytes = max(usage.worker_megabytes, total)
            with contextlib.suppress(subprocess.TimeoutExpired):
                usage.output = child.communicate(timeout=0.5)[0]
                break
    finally:
        child.terminate()
    usage.seconds = time.perf_counter() - began
    if child.wait():
        sys.exit(f"sweep {arguments[0]} exited with status {child.returncode}")
    return usage


def markdown(rows: Rows) -> str:
    lines = [f"| {' | '.join(row)} |" for row in rows]
    return "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]])


def rewrite_table(page: Path, name: str, rows: Rows) -> None:
    """Replace the table that follows the page's comment `<!-- name -->`."""
    head, mark, tail = page.read_text().partition(f"<!-- {name} -->\n")
    if not mark:
        sys.exit(f"{page} has no comment <!-- {name} -->")
    rest = re.sub(r"\A\n*(\|.*\n)*\n*", "", tail)
    page.write_text(f"{head}{mark}\n{markdown(rows)}\n\n{rest}".rstrip() + "\n")
