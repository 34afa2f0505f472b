"""The ledger's lines of JSON, each of which carries its own checksum."""

import json
from typing import Any

import google_crc32c


def _frame(body: bytes) -> bytes:
    return b'{"crc32c":"%08x","data":%b}' % (google_crc32c.value(body), body)


def encode_line(value: object) -> bytes:
    return _frame(json.dumps(value, separators=(",", ":")).encode()) + b"\n"


def decode_line(line: bytes) -> Any:
    """A line's value, or None if its checksum does not match."""
    body = line[len(_frame(b"")) - 1 : -1]
    return json.loads(body) if _frame(body) == line else None
