"""A group's ledger: a manifest of the runs, and a journal of what is stored for each.

It and the runs' chunks are the truth. All else in a store derives from them.
"""

import json
import os
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from ...errors import InputError
from ...plan.runs import Run
from .files import LEDGER as LEDGER
from .files import MANIFESTS as MANIFESTS
from .files import PARTIAL, Address, Files, address_of, refuse_url
from .journal import Record, decode_records
from .lines import decode_line
from .manifest import FORMAT_VERSION, KEPT, Manifest

LOCK = f"{LEDGER}/lock"
JOURNAL = f"{LEDGER}/journal.jsonl"

State = Literal["done", "failed", "missing"]


@dataclass
class Ledger:
    """One group of a store, or a view of some of its rows."""

    files: Files
    manifest: Manifest
    records: dict[str, Record]
    damaged_lines: list[int] = field(default_factory=list)
    kept: frozenset[int] | None = None  # The rows that this view keeps to, if not all.
    variant: str = ""  # The model's options that this view keeps to, if the grid sweeps any.
    budget: int | None = None  # The number of simulations to which this view cuts each run.
    only_run: int | None = None  # The row of the run that this view takes for all that was planned.
    # What has been read or worked out already. A store's groups and all their views share it.
    memory: dict[Hashable, Any] = field(default_factory=dict, repr=False, compare=False)

    def keeps(self, row: int) -> bool:
        return self.kept is None or row in self.kept

    def keeping(self, rows: Iterable[int]) -> "Ledger":
        """Give the view of only these rows."""
        return replace(self, kept=frozenset(filter(self.keeps, rows)))

    def with_checkpoints(self) -> "Ledger":
        """Give the view in which all that is stored of a run is seen, although the run is not whole."""
        return replace(self, records={key: replace(one, completed=one.stored) for key, one in self.records.items()})

    def of_run(self, row: int, budget: int | None = None) -> "Ledger":
        """Give the view of one run, with what it inherited, as it stood after so many simulations."""
        run = self.manifest.runs[row]
        rows = frozenset([row, self.manifest.row_of[run.start]] if run.start else [row])
        is_whole = budget is None or budget >= self.visible(run)
        return replace(self, kept=rows, only_run=row, budget=self.budget if is_whole else budget)

    @property
    def problem(self) -> str:
        """The problem's name. A sweep of one problem lends it its own."""
        return ", ".join(filter(None, [self.manifest.problem, self.variant])) or self.manifest.name

    @property
    def title(self) -> str:
        """The problem's name for display."""
        manifest = self.manifest
        return manifest.display.problem(manifest.problem or ("" if self.variant else manifest.name), self.variant)

    def record(self, run: Run) -> Record:
        return self.records.get(run.id) or Record(run.id)

    def state(self, run: Run) -> State:
        record = self.record(run)
        if record.exhausted or record.stored >= run.budget:
            return "done"
        return "missing" if record.error is None else "failed"

    def visible(self, run: Run) -> int:
        """How many evaluations readers see: a run's checkpoints stay hidden until it is whole."""
        count = self.record(run).stored if self.state(run) == "done" else self.record(run).completed
        return count if self.budget is None or run.id in self.manifest.inheritances else min(count, self.budget)

    def is_shown(self, run: Run) -> bool:
        if not run.budget and run.start not in self.records:  # It has only what it inherits, and that was dropped.
            return False
        return self.state(run) == "done" or self.record(run).completed > 0

    def rows(self, only_planned: bool = False) -> list[int]:
        """The rows of the runs: all that the group has, or those that the latest sweep file asks for."""
        if self.only_run is not None:
            return [self.only_run]
        manifest = self.manifest
        rows = manifest.planned if only_planned else range(len(manifest.runs))
        return [row for row in rows if self.keeps(row) and manifest.runs[row].id not in manifest.inheritances]

    def shown_rows(self, only_planned: bool = False) -> list[int]:
        return [row for row in self.rows(only_planned) if self.is_shown(self.manifest.runs[row])]

    def inherited_rows(self) -> list[int]:
        """The rows that hold inherited simulations."""
        runs, rows = self.manifest.runs, sorted(self.manifest.row_of[start] for start in self.manifest.inheritances)
        return [
            row for row in rows if self.keeps(row) and self.is_shown(runs[row]) and runs[row].setting.method != KEPT
        ]

    def inherited_by(self, run: Run) -> int:
        """How many simulations a run started from."""
        return self.records[run.start].stored if run.start in self.records else 0

    @property
    def planned(self) -> list[Run]:
        return [self.manifest.runs[row] for row in self.rows(only_planned=True)]

    @property
    def is_dropped(self) -> bool:
        """Whether the problem was dropped, and its group stays only as the root or for its heirs."""
        return not self.manifest.planned

    @property
    def holds_simulations(self) -> bool:
        """Also if only their chunks are left, and the journal is lost."""
        if any(record.stored for record in self.records.values()):
            return True
        return any(name.startswith("c.") for name in self.files.names("trajectory"))


def is_vacant(path: Path) -> bool:
    """Whether a store may be made here: nothing is, or only the start of one whose driver died."""
    refuse_url(path)
    if not os.path.isdir(path):
        return not os.path.lexists(path)
    start = {Path(name).name for name in (LOCK, *(name + PARTIAL for name in MANIFESTS))}
    try:
        entries = set(os.listdir(path)) - {"lost+found", ".DS_Store"}
        return not entries or (entries == {LEDGER} and set(os.listdir(path / LEDGER)) <= start)
    except OSError:
        return False


def _check_version(path: Address, version: object) -> None:
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path}: its format, version {version}, is newer than version {FORMAT_VERSION}, which this "
            "trajsweep reads; upgrade trajsweep. The store is untouched."
        )


def _root_version(files: Files) -> object:
    try:
        return json.loads(files.read("zarr.json") or b"")["attributes"]["format_version"]
    except (ValueError, KeyError, TypeError):
        return None


def read_twin(files: Files, names: tuple[str, str]) -> Any:
    """The content of a file that is kept in two copies, or None if neither is there."""
    found = False
    for name in names:
        text = files.read(name)
        found |= text is not None
        if content := decode_line((text or b"").rstrip()):
            return content
    if found:
        raise InputError(
            f"{files.shown}: both copies of {files.key(names[0])} are damaged; restore one. It is untouched."
        )
    return None


def read_ledger(store: str | os.PathLike[str], group: str = "") -> Ledger:
    """The ledger of one group of a store. By default that is the first, which lies at the root."""
    path = address_of(store)
    if not group and isinstance(path, Path) and is_vacant(path):
        raise InputError(f"{path}: no store there yet; `sweep run` makes one")
    return ledger_in(Files(path, group))


def ledger_in(files: Files) -> Ledger:
    path = files.shown
    if not files.group:
        _check_version(path, _root_version(files))
    # The journal first: the manifest only grows, so it then names every run in the journal.
    journal = files.read(JOURNAL) or b""
    if not (content := read_twin(files, MANIFESTS)):
        raise InputError(f"{path}: not a trajsweep store (it has no {files.key(MANIFESTS[0])}); it is untouched")
    _check_version(path, content["format_version"])
    return Ledger(files, Manifest.decode(content), *decode_records(journal))
