"""The journal: a line for each change to what is stored for a run."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import NamedTuple

import numpy as np

from ...contracts import Floats
from .lines import decode_line, encode_line

# What is assumed of a run that was stored before methods had revisions.
FIRST_REVISION = "revision 1"


class Source(NamedTuple):
    """Some of the first `length` simulations of a run in any group of the store."""

    group: str
    run: str
    length: int
    chosen: str  # A bit for each of them, in base 64. It is empty if all are chosen.
    scores: str  # Their discrepancies, likewise, if only the user's own function could work them out again.


@dataclass(frozen=True, slots=True)
class Record:
    """What is stored for a run. Its last record counts."""

    run: str
    batches: tuple[int, ...] = ()  # The evaluations stored from each iteration.
    checksums: dict[str, int] = field(default_factory=dict)  # Of each array's stored values.
    completed: int = 0  # The largest budget that the run has been finished at.
    exhausted: bool = False
    error: str | None = None
    seconds: float = 0.0
    versions: tuple[str, ...] = ()
    batch_seconds: tuple[float, ...] = ()  # What each batch took to choose and to simulate.
    failed: int = 0  # Stored simulations that failed.
    failures: dict[str, str] = field(default_factory=dict)  # Why the first few did, by their place in the run.
    method_versions: tuple[str, ...] = ()  # The revisions of the method, and of its libraries, that chose them.
    steps: int = 0  # Of its longest trajectory, if that is longer than the target.
    # Failed simulations whose values are being replaced. They read as failed, whatever their chunks hold by now.
    mending: tuple[int, ...] = ()
    stopped: str = ""  # The sweep file's rule that ended it, if it is `exhausted` for that reason.
    # Of a row of inherited simulations that has no chunks: where in the store they are.
    sources: tuple[Source, ...] = ()

    @property
    def stored(self) -> int:
        return sum(self.batches)

    @property
    def seconds_each(self) -> Floats:
        """For each stored evaluation, an equal share of its batch's time."""
        batches = np.array(self.batches, dtype=int)
        return np.repeat(np.divide(self.batch_seconds, batches), batches)


def encode_records(records: Iterable[Record]) -> bytes:
    names = [one.name for one in fields(Record)]
    return b"".join(encode_line({name: getattr(record, name) for name in names}) for record in records)


def decode_records(journal: bytes) -> tuple[dict[str, Record], list[int]]:
    """Each run's last record, and the numbers of the lines that are damaged."""
    records, damaged = {}, []
    # What follows the last line end is a record still being written, or one cut short by a crash.
    for number, line in enumerate(journal.split(b"\n")[:-1], 1):
        if entry := decode_line(line.rstrip()):
            entry.setdefault("method_versions", [FIRST_REVISION] if entry["batches"] else [])
            entry["sources"] = tuple(Source(*source) for source in entry.get("sources", ()))
            entry.update({name: tuple(entry.get(name, ())) for name in ("batches", "batch_seconds", "mending")})
            entry.update({name: tuple(map(sys.intern, entry[name])) for name in ("versions", "method_versions")})
            records[entry["run"]] = Record(**entry)
        else:
            damaged.append(number)
    return records, damaged
