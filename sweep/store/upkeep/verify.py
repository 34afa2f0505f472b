"""Finding damage by checksum, and marking the damaged runs to be redone."""

import contextlib
import json
import os
from dataclasses import dataclass, field
from pathlib import Path

from ...plan.runs import Run
from ..format import layout
from ..format.chunks import Damaged, decompress
from ..format.files import writing_to
from ..format.ledger import JOURNAL, LOCK, MANIFESTS, Ledger, read_ledger
from ..format.lines import decode_line
from ..format.lock import Busy, locked
from ..format.manifest import FORMAT_VERSION
from ..problems import CURRENT, Names, Store
from ..simulations import read_row
from ..writer import Writer


@dataclass
class Findings:
    checked: int = 0
    runs: list[tuple[Ledger, Run, str]] = field(default_factory=list)
    others: list[str] = field(default_factory=list)  # In files that `sweep run` rebuilds.
    marked: bool = False

    def __bool__(self) -> bool:
        return bool(self.runs or self.others)


def _inspect(ledger: Ledger, findings: Findings, is_indexed: bool) -> None:
    files = ledger.files
    for row, run in enumerate(ledger.manifest.runs):
        record = ledger.record(run)
        findings.checked += record.stored > 0
        try:
            read_row(ledger, row)
        except Damaged as damage:
            findings.runs.append((ledger, run, damage.cause))

    findings.others += [f"line {number} of {files.key(JOURNAL)} is damaged" for number in ledger.damaged_lines]
    derived = [*layout.derived_files(ledger), *(CURRENT if is_indexed else ())]
    for key in [*MANIFESTS, JOURNAL, *derived]:
        content = files.read(key)
        if content is None or not _is_intact(key, content):
            findings.others.append(f"{files.key(key)} is {'missing' if content is None else 'damaged'}")


def _is_intact(key: str, content: bytes) -> bool:
    if key in MANIFESTS + CURRENT:
        return decode_line(content.rstrip()) is not None
    if key.endswith(layout.ROOT):
        with contextlib.suppress(ValueError):
            return isinstance(json.loads(content), dict)
        return False
    return key == JOURNAL or decompress(content) is not None


def verify(place: str | os.PathLike[str], problem: Names = None) -> Findings:
    """Check every chunk. Damaged runs are struck from the journal, unless the store is read-only or in use."""
    store, findings, damaged = Store(place), Findings(), []
    for ledger in store.select(problem) if problem else store.all:
        before = len(findings.runs) + len(findings.others)
        _inspect(ledger, findings, not ledger.files.group and store.current_groups != [""])
        if len(findings.runs) + len(findings.others) > before:
            damaged.append(ledger)
    path = Path(place)
    if damaged and not store.root.files.is_read_only and os.access((path / LOCK).parent, os.W_OK):
        with contextlib.suppress(Busy), writing_to(path), locked(path):
            for ledger in damaged:
                runs = [run for one, run, _ in findings.runs if one is ledger]
                _strike(ledger, runs, store.current)
            findings.marked = True
    return findings


def _strike(ledger: Ledger, runs: list[Run], current: list[Ledger]) -> None:
    """Forget damaged runs, and mend the group's other files."""
    now = read_ledger(ledger.files.shown, ledger.files.group)  # A driver may have come and gone meanwhile.
    for run in runs:
        if now.record(run) == ledger.record(run):
            del now.records[run.id]
    if now.manifest.format_version < FORMAT_VERSION:
        Writer(read_ledger(ledger.files.shown), current)  # The root says first that the store is newer.
    Writer(now, () if now.files.group else current)
