"""A run's chunks: Zarr's bytes, zstd and crc32c codecs, applied directly because that is many times faster."""

import math
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import zstd

from ...errors import InputError
from ...plan.runs import padded
from .files import Files
from .journal import Record
from .manifest import Manifest

ZSTD_LEVEL = 1
MAX_CHUNK_BYTES = 8 * 2**20


class Damaged(InputError):
    def __init__(self, files: Files, cause: str) -> None:
        super().__init__(
            f"{files.shown}: {cause}. Run `sweep verify` on it, then `sweep run` to redo the damaged runs."
        )
        self.files, self.cause = files, cause

    def __reduce__(self) -> tuple[Any, ...]:
        return Damaged, (self.files, self.cause)


def compress(values: np.ndarray | bytes) -> bytes:
    body = zstd.compress(values if isinstance(values, bytes) else np.ascontiguousarray(values).tobytes(), ZSTD_LEVEL)
    return body + google_crc32c.value(body).to_bytes(4, "little")


def decompress(chunk: bytes) -> bytes | None:
    body = chunk[:-4]
    intact = body and google_crc32c.value(body).to_bytes(4, "little") == chunk[-4:]
    return zstd.decompress(body) if intact else None


def chunk_length(budget: int, values_per_trajectory: int) -> int:
    """Evaluations in a chunk: a whole run where that fits, with room for a small budget to grow."""
    return max(1, min(max(budget, 128), MAX_CHUNK_BYTES // (8 * values_per_trajectory)))


@dataclass(frozen=True)
class RunArray:
    """An array over (run, evaluation, *axes). No chunk holds two runs, so damage stays within one."""

    name: str
    dtype: str
    fill: float  # Never zero, which an extinct epidemic really gives.
    axes: dict[str, int]
    chunk_length: int
    # For trajectories: the target's length. A run whose trajectories go on past it has further chunks along time.
    chunk_steps: int = 0
    failed: float | None = None  # What a failed simulation has here, if that differs from one that worked.

    @property
    def chunk_shape(self) -> tuple[int, ...]:
        sizes = self.axes | ({"time": self.chunk_steps} if self.chunk_steps else {})
        return (self.chunk_length, *sizes.values())

    def _pieces(self, count: int, steps: int) -> list[tuple[int, int]]:
        """The places, along evaluation and time, of the chunks of a run with so many evaluations and steps."""
        along_time = -(-max(steps, 1) // self.chunk_steps) if self.chunk_steps else 1
        return [(i, j) for i in range(-(-count // self.chunk_length)) for j in range(along_time)]

    def _key(self, row: int, i: int, j: int) -> str:
        return f"{self.name}/c.{row}.{i}" + (f".{j}" if self.axes else "") + ".0" * (len(self.axes) - 1)

    def keys(self, row: int, count: int, steps: int = 0) -> list[str]:
        return [self._key(row, i, j) for i, j in self._pieces(count, steps)]

    def checksum(self, values: np.ndarray) -> int:
        """Of values and not of files, so that it still holds once a chunk has been extended."""
        return zlib.crc32(np.ascontiguousarray(values, dtype=self.dtype).data)

    def as_failed(self, values: np.ndarray, places: Sequence[int]) -> np.ndarray:
        if not places or self.failed is None:
            return values
        values = values.copy()
        values[list(places)] = self.failed
        return values

    def encode(self, row: int, values: np.ndarray, unchanged: int = 0) -> Iterator[tuple[str, bytes]]:
        """The chunks that hold values after the first `unchanged`."""
        length, steps = self.chunk_length, self.chunk_steps
        for i, j in self._pieces(len(values), values.shape[1] if steps else 0):
            if min((i + 1) * length, len(values)) > unchanged:
                part = values[i * length : (i + 1) * length]
                part = padded(part[:, j * steps : (j + 1) * steps], steps) if steps else part
                chunk = np.full(self.chunk_shape, self.fill, self.dtype)
                chunk[: len(part)] = part.reshape(len(part), *self.chunk_shape[1:])
                yield self._key(row, i, j), compress(chunk)

    def read(self, files: Files, row: int, record: Record) -> np.ndarray:
        """A run's stored values, checked."""
        if not record.stored:
            return np.empty((0, *self.axes.values()), self.dtype)
        chunks = {key: files.read(key) for key in self.keys(row, record.stored, record.steps)}
        values = self.decode(files, chunks, record)
        return padded(values, self.axes["time"]) if self.chunk_steps else values

    def decode(self, files: Files, chunks: Mapping[str, bytes | None], record: Record) -> np.ndarray:
        """Give the values in a run's chunks, checked, with trajectories as long as the run's longest."""
        keys, parts = list(chunks), []
        for key, chunk in chunks.items():
            if chunk is None:
                raise Damaged(files, f"chunk {files.key(key)} is missing")
            content = decompress(chunk)
            if content is None or len(content) != 8 * math.prod(self.chunk_shape):
                raise Damaged(files, f"chunk {files.key(key)} is damaged")
            parts.append(content)
        values = np.frombuffer(b"".join(parts), self.dtype).reshape(-1, *self.chunk_shape[1:])
        if self.chunk_steps and record.steps:
            blocks = values.reshape(-(-record.stored // self.chunk_length), -1, *self.chunk_shape).swapaxes(1, 2)
            values = blocks.reshape(len(blocks) * self.chunk_length, -1, *self.chunk_shape[2:])[:, : record.steps]
        values = self.as_failed(values[: record.stored], record.mending)
        if self.checksum(values) != record.checksums[self.name]:
            raise Damaged(files, f"chunk {files.key(keys[0])} does not hold the values recorded for it")
        return values


def arrays_of(manifest: Manifest) -> dict[str, RunArray]:
    length, steps, outputs = manifest.chunk_length, len(manifest.target_values), len(manifest.outputs)
    point = {"parameter": len(manifest.box)}
    series = {"time": manifest.steps or steps} | ({"output": outputs} if outputs > 1 else {})
    arrays = [
        RunArray("trajectory", "<f8", np.nan, series, length, steps, failed=np.nan),
        RunArray("parameters", "<f8", np.nan, point, length),
        # A resumed method must be told the very points that it proposed, and unscaling would round them.
        RunArray("unit_parameters", "<f8", np.nan, point, length),
        RunArray("seed", "<i8", -1, {}, length),
        RunArray("discrepancy", "<f8", np.nan, {}, length, failed=np.inf),
    ]
    return {array.name: array for array in arrays}
