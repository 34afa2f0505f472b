"""Keeping what comes back from the workers, until the driver's loop writes it to the store in one go."""

import contextlib
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from ...futures.task import Outcome
from ...plan.runs import Evaluations
from ...store.writer import Update, Writer, together
from .attempt import Attempt

MAX_LOG_BYTES = 20 * 2**20  # In one `sweep run`.


@dataclass
class _Unrecorded:
    """What a run has gained since its last record."""

    seconds: float = 0.0
    versions: dict[str, None] = field(default_factory=dict)
    method_versions: dict[str, None] = field(default_factory=dict)
    redone: set[int] = field(default_factory=set)


class Recorder:
    def __init__(self) -> None:
        self._unrecorded: dict[Attempt, _Unrecorded] = defaultdict(_Unrecorded)
        self._due: dict[Attempt, Evaluations | None] = {}
        self._loose: dict[Attempt, dict[int, Evaluations]] = defaultdict(dict)

    def note(self, attempt: Attempt, place: int | None, outcome: Outcome) -> None:
        """Note an outcome, before the attempt takes it in. A single simulation is stored by itself at once."""
        gained = self._unrecorded[attempt]
        gained.seconds += outcome.seconds
        gained.versions.update(dict.fromkeys(filter(None, [outcome.versions])))
        if outcome.method_version and (outcome.new or outcome.proposals):
            gained.method_versions[outcome.method_version] = None
        if outcome.new and place is not None:
            if place in attempt.redoing:
                gained.redone.add(place)
            else:
                self._loose[attempt][place] = outcome.new

    def keep(self, attempt: Attempt) -> None:
        """Store a run as it stands. With nothing but failures nothing is kept, so that a mended model starts afresh."""
        self._due[attempt] = attempt.stored if attempt.any_worked else None

    def commit(self) -> list[Attempt]:
        """Write to each group that has news, and return the runs whose records changed."""
        due, loose, self._due, self._loose = self._due, self._loose, {}, defaultdict(dict)
        updates: dict[Writer, list[Update]] = defaultdict(list)
        singles: dict[Writer, dict[str, dict[int, Evaluations]]] = defaultdict(dict)
        for attempt, evaluations in due.items():
            gained = self._unrecorded.pop(attempt, _Unrecorded())
            exhausted = attempt.exhausted and (evaluations is not None or not attempt.error)
            versions = tuple(gained.versions), tuple(gained.method_versions)
            updates[attempt.writer].append(
                Update(
                    attempt.run,
                    evaluations,
                    exhausted,
                    attempt.error,
                    gained.seconds,
                    *versions,
                    frozenset(gained.redone),
                    attempt.stopped,
                )
            )
        for attempt, simulations in loose.items():
            singles[attempt.writer][attempt.run.id] = simulations
        together(lambda writer: writer.commit(updates[writer], singles[writer]), list(updates | singles))
        for attempt in due:
            if attempt.is_over:
                attempt.stored = None
        return list(due)


class PrintingLog:
    """A file beside the store for what models and methods print, which would otherwise bury the progress bar."""

    def __init__(self, store: Path) -> None:
        self.path = (store.resolve() if store.name in ("", "..") else store).with_suffix(".logs") / "model.log"
        self._written = 0

    def add(self, heading: str, text: str) -> bool:
        """Return whether this is the first text, of which the user should be told."""
        if not text or self._written > MAX_LOG_BYTES:
            return False
        entry = f"--- {heading}\n{text.rstrip()}\n"
        is_first, self._written = not self._written, self._written + len(entry)
        if self._written > MAX_LOG_BYTES:
            entry += f"--- The log stops here, at its limit of {MAX_LOG_BYTES // 2**20} MB for one sweep.\n"
        with contextlib.suppress(OSError):  # A log that cannot be written must not stop a sweep.
            self.path.parent.mkdir(exist_ok=True)
            with self.path.open("a", encoding="utf-8") as file:
                file.write(entry)
        return is_first
