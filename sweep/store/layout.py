"""What makes a group plain Zarr: metadata, coordinates and the target, all derived from the ledger.

They are written directly, since going through the Zarr library would take a tenth of a second for each problem. The
tests compare them with what the library writes.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numcodecs import VLenUTF8

from ..data.target.arrays import Variables, target_variables
from .chunks import ZSTD_LEVEL, arrays_of, compress
from .ledger import LEDGER, Ledger
from .manifest import FORMAT_VERSION, Manifest

ROOT = "zarr.json"
COUNTS = "evaluations"
COUNTS_PER_CHUNK = 1024


def _column(values: list[Any]) -> np.ndarray:
    """Values along `run`. Where a method lacks the key, numbers are NaN and text is empty."""
    kinds = set(map(type, values))
    if kinds == {bool} or (kinds == {int} and max(map(abs, values)) < 2**63):
        return np.array(values)
    if kinds <= {int, float, type(None)}:
        return np.array(values, dtype=float)
    text = ["" if value is None else value if isinstance(value, str) else json.dumps(value) for value in values]
    return np.array(text, dtype=object)


def coordinates(manifest: Manifest, rows: Sequence[int] | None = None) -> Variables:
    """The labels of some rows, or of all. Their types are those that suit all the group's runs."""
    rows = range(len(manifest.runs)) if rows is None else rows
    basis = sorted({*rows, *(row for row, run in enumerate(manifest.runs) if run.id not in manifest.inheritances)})
    runs = [manifest.runs[row] for row in basis]
    columns: dict[str, list[Any]] = {
        "run": [run.id for run in runs],
        "method": [run.setting.method for run in runs],
        **{key: [run.setting.values.get(key) for run in runs] for key in manifest.keys},
        "budget": [run.budget for run in runs],
        "budgets": [",".join(map(str, run.budgets)) for run in runs],
        "repeat": [run.repeat for run in runs],
    }
    if len({run.setting.sweep_seed for run in runs}) > 1:
        columns["sweep_seed"] = [run.setting.sweep_seed for run in runs]
    chosen = np.searchsorted(basis, np.array(rows, dtype=int))
    variables: Variables = {name: (("run",), _column(values)[chosen]) for name, values in columns.items()}
    variables["parameter"] = ("parameter",), _column(list(manifest.box))
    return variables


def attributes(manifest: Manifest) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "name": manifest.name,
        **({"problem": manifest.problem} if manifest.problem else {}),
        "model": manifest.model,
        "sweep_file": manifest.sweep_file,
        **({} if manifest.target.discrepancy == "rmse" else {"discrepancy": manifest.target.discrepancy}),
        **({"thresholds": manifest.thresholds} if manifest.thresholds else {}),
        **({} if manifest.resolution is None else {"resolution": manifest.resolution}),
    }


def counts_chunk(counts: Sequence[int], index: int) -> tuple[str, bytes]:
    """A chunk of `evaluations`, which tells plain Zarr readers how much of each run is whole."""
    part, chunk = counts[index * COUNTS_PER_CHUNK : (index + 1) * COUNTS_PER_CHUNK], np.zeros(COUNTS_PER_CHUNK, "<i8")
    chunk[: len(part)] = part
    return f"{COUNTS}/c.{index}", compress(chunk)


def counts_chunks(ledger: Ledger) -> dict[str, bytes]:
    counts = [ledger.visible(run) for run in ledger.manifest.runs]
    return dict(counts_chunk(counts, index) for index in range(-(-len(counts) // COUNTS_PER_CHUNK)))


def _array_metadata(
    dims: Sequence[str], shape: Sequence[int], chunks: Sequence[int], dtype: Any, fill: Any, about: Mapping[str, str]
) -> dict[str, Any]:
    dtype = np.dtype(dtype)
    # Text is of variable length, so a longer name that is added later is never cut.
    kind, first_codec = {
        "O": ("string", {"name": "vlen-utf8", "configuration": {}}),
        "b": ("bool", {"name": "bytes"}),
    }.get(dtype.kind, (dtype.name, {"name": "bytes", "configuration": {"endian": "little"}}))
    zstd = {"name": "zstd", "configuration": {"level": ZSTD_LEVEL, "checksum": False}}
    return {
        "shape": list(shape),
        "data_type": kind,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(chunks)}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},  # No folder for each run.
        "fill_value": "NaN" if fill != fill else fill,
        "codecs": [first_codec, zstd, {"name": "crc32c"}],
        "attributes": dict(about),
        "dimension_names": list(dims),
        "zarr_format": 3,
        "node_type": "array",
        "storage_transformers": [],
    }


def derived_files(manifest: Manifest, current: Mapping[str, str] | None = None) -> dict[str, bytes]:
    """Every file that follows from the manifest. The group's metadata, which lists the others, comes last.

    `current` has the groups of the latest sweep file, by the names of their problems. The root notes them for readers
    of plain Zarr, unless it is the only one.
    """
    fixed = coordinates(manifest) | target_variables(manifest.target)
    labels = " ".join(name for name, (dims, _) in fixed.items() if dims != (name,) and name != "target")
    nodes: dict[str, Any] = {}
    files = {}
    for name, (dims, values) in fixed.items():
        about = {}
        if values.dtype.kind == "M":
            values, about = values.astype(float), {"units": "seconds since 1970-01-01"}
        fill = {"f": np.nan, "i": -1, "b": False, "O": ""}[values.dtype.kind]
        nodes[name] = _array_metadata(dims, values.shape, values.shape, values.dtype, fill, about)
        content = bytes(VLenUTF8().encode(values.ravel())) if values.dtype == object else values
        files[f"{name}/c" + ".0" * values.ndim] = compress(content)
    count, along_run = len(manifest.runs), {"coordinates": labels}
    nodes[COUNTS] = _array_metadata(["run"], [count], [COUNTS_PER_CHUNK], "<i8", 0, along_run)
    for name, array in arrays_of(manifest).items():
        dims, shape = ("run", "evaluation", *array.axes), (count, manifest.evaluation_length, *array.axes.values())
        nodes[name] = _array_metadata(dims, shape, (1, *array.chunk_shape), array.dtype, array.fill, along_run)
    nodes[LEDGER] = group = {"attributes": {}, "zarr_format": 3, "node_type": "group"}
    files |= {f"{name}/{ROOT}": json.dumps(node).encode() for name, node in nodes.items()}

    inline = {"kind": "inline", "must_understand": False}
    nodes[LEDGER] = group | {"consolidated_metadata": inline | {"metadata": {}}}
    elsewhere = {"current_problems": json.dumps(current)} if current and list(current.values()) != [""] else {}
    root = group | {
        "attributes": attributes(manifest) | elsewhere,
        "consolidated_metadata": inline | {"metadata": dict(sorted(nodes.items()))},
    }
    return {**dict(sorted(files.items())), ROOT: json.dumps(root).encode()}
