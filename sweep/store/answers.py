"""The answers that a group keeps: a file for each question, stamped with all that its answer rests on.

They derive from the simulations, so one that is damaged, lost or out of date is simply worked out again. Each file is
replaced whole, so readers may write them too, and need no lock.
"""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..runner.messages import Answer
from .format.chunks import compress, decompress
from .format.files import PARTIAL, append_durably, remove
from .format.ledger import LEDGER, Ledger
from .format.lines import decode_line, encode_line
from .format.manifest import FORMAT_VERSION

PREFIX = "answer-"
_BEGUN = ".begun"  # The ending of the file with the simulations that an answer has so far.


def _encode(ledger: Ledger, stamp: str, answer: Answer) -> bytes:
    arrays = {name: np.ascontiguousarray(values) for name, values in answer.arrays.items()}
    body = compress(b"".join([b"\0", *(values.tobytes() for values in arrays.values())]))
    shapes = {name: [values.dtype.str, answer.arrays[name].shape] for name, values in arrays.items()}
    rows = None if ledger.kept is None else sorted(ledger.manifest.runs[row].id for row in ledger.kept)
    return (
        encode_line({"stamp": stamp, "rows": rows, "facts": answer.facts, "arrays": shapes, "bytes": len(body)}) + body
    )


def _decode(content: bytes, stamp: str) -> Iterator[Answer]:
    """Yield a file's entries, up to the first that is cut short, damaged or stamped otherwise."""
    start = 0
    while (end := content.find(b"\n", start)) >= 0 and (head := decode_line(content[start:end])):
        start = end + 1 + head["bytes"]
        if head["stamp"] != stamp or (body := decompress(content[end + 1 : start])) is None:
            return
        arrays, offset = {}, 1
        for name, (dtype, shape) in head["arrays"].items():
            arrays[name] = np.frombuffer(body, dtype, int(np.prod(shape)), offset).reshape(shape).copy()
            offset += arrays[name].nbytes
        yield Answer(head["facts"], arrays)


def _key(slot: str) -> str:
    return f"{LEDGER}/{PREFIX}{slot}"


def _may_write(ledger: Ledger) -> bool:
    """A store of an older format stays as it is, until `sweep run` takes it up."""
    return not ledger.files.is_read_only and ledger.manifest.format_version == FORMAT_VERSION


def read_answer(ledger: Ledger, slot: str, stamp: str) -> Answer | None:
    if held := ledger.memory.get((ledger.files.group, slot, stamp)):
        return held
    return next(_decode(ledger.files.read(_key(slot)) or b"", stamp), None)


def hold_answer(ledger: Ledger, slot: str, stamp: str, answer: Answer) -> None:
    """Keep an answer only for as long as the store is open."""
    ledger.memory[ledger.files.group, slot, stamp] = next(_decode(_encode(ledger, stamp, answer), stamp))


def keep_answer(ledger: Ledger, slot: str, stamp: str, answer: Answer) -> None:
    """Write an answer to the store, or hold it if the store cannot be written."""
    ledger.memory.pop((ledger.files.group, slot, stamp), None)
    if not (_may_write(ledger) and _replace(path := ledger.files.folder / _key(slot), _encode(ledger, stamp, answer))):
        hold_answer(ledger, slot, stamp, answer)
    elif os.path.exists(f"{path}{_BEGUN}"):
        remove([path.with_name(path.name + _BEGUN)])


def _replace(path: Path, content: bytes) -> bool:
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL}")
    try:
        append_durably(partial, content)
        os.replace(partial, path)
    except OSError:
        remove([partial])
        return False
    return True


class Begun:
    """What an answer has so far: the new simulations that it asked for, which must never be paid for twice."""

    def __init__(self, ledger: Ledger, slot: str, stamp: str) -> None:
        self._ledger, self._stamp, self._key = ledger, stamp, _key(slot) + _BEGUN
        self.notes, self._is_in_order = Answer(), False
        for entry in _decode(ledger.files.read(self._key) or b"", stamp):
            self._take(entry)

    def _take(self, entry: Answer) -> None:
        self.notes.facts.update(entry.facts)
        self.notes.arrays.update(entry.arrays)

    def add(self, entry: Answer) -> None:
        facts = {name: value for name, value in entry.facts.items() if name not in self.notes.facts}
        entry = Answer(facts, {name: values for name, values in entry.arrays.items() if name not in self.notes.arrays})
        self._take(entry)
        if not _may_write(self._ledger):
            return
        path = self._ledger.files.folder / self._key
        if self._is_in_order:
            with contextlib.suppress(OSError):
                append_durably(path, _encode(self._ledger, self._stamp, entry))
        else:  # A kill may have left half an entry at the file's end.
            self._is_in_order = _replace(path, _encode(self._ledger, self._stamp, self.notes))


def answer_files(ledger: Ledger, with_begun: bool = False) -> list[str]:
    """List the keys of a group's whole answers, and perhaps of those that are only begun."""
    names = (name for name in ledger.files.names(LEDGER) if name.startswith(PREFIX))
    return sorted(f"{LEDGER}/{x}" for x in names if "." not in (x.removesuffix(_BEGUN) if with_begun else x))


def rows_behind(content: bytes) -> set[str] | None:
    """Give the ids of the rows that an answer's file rests on, or None if it is about the whole problem."""
    rows = (decode_line(content.partition(b"\n")[0]) or {}).get("rows")
    return None if rows is None else set(rows)


def answers_about(ledger: Ledger, ids: set[str]) -> list[str]:
    """List the keys of the answers that rest on any of these rows."""
    rows = {key: rows_behind(ledger.files.read(key) or b"") for key in answer_files(ledger, with_begun=True)}
    return [key for key, own in rows.items() if own is None or own & ids]
