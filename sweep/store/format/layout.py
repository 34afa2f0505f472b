"""What makes a group plain Zarr: metadata, coordinates and the target, all derived from the ledger.

They are written directly, since going through the Zarr library would take a tenth of a second for each problem. The
tests compare them with what the library writes.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numcodecs import VLenUTF8

from ...data.target.arrays import Variables, target_variables
from .chunks import ZSTD_LEVEL, arrays_of, compress
from .ledger import LEDGER, Ledger
from .manifest import FORMAT_VERSION, Manifest

ROOT = "zarr.json"
COUNTS = "evaluations"
COUNTS_PER_CHUNK = 1024
FULL_GROUPS = 16  # A store's later groups are lean, since clusters limit the number of files.
_GROUP = {"attributes": {}, "zarr_format": 3, "node_type": "group"}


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
        **({"score": manifest.score["name"]} if manifest.score else {}),
        **({"thresholds": manifest.thresholds} if manifest.thresholds else {}),
        **({} if manifest.resolution is None else {"resolution": manifest.resolution}),
    }


def counts_chunk(counts: Sequence[int], index: int) -> tuple[str, bytes]:
    """A chunk of `evaluations`, which tells plain Zarr readers how much of each run is whole."""
    part, chunk = counts[index * COUNTS_PER_CHUNK : (index + 1) * COUNTS_PER_CHUNK], np.zeros(COUNTS_PER_CHUNK, "<i8")
    chunk[: len(part)] = part
    return f"{COUNTS}/c.{index}", compress(chunk)


def counts_of(ledger: Ledger) -> list[int]:
    """Count what the arrays hold of each row. Rows that only refer to other groups are left off the end."""
    counts = [0 if ledger.record(run).sources else ledger.visible(run) for run in ledger.manifest.runs]
    while counts[1:] and not counts[-1] and ledger.manifest.runs[len(counts) - 1].id in ledger.manifest.inheritances:
        counts.pop()
    return counts


def has_chunk(manifest: Manifest, values: Sequence[Any] | np.ndarray) -> bool:
    """Tell whether an array needs a chunk. In a lean group, the fill value stands for the only value of an array."""
    return not manifest.is_lean or np.size(values) > 1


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


def derived_files(ledger: Ledger, current: Sequence[Ledger] = ()) -> dict[str, bytes]:
    """Every file that follows from the ledger. The group's metadata, which lists the others, comes last.

    The root is also given the groups of the latest sweep file, to tell readers of plain Zarr of them.
    """
    manifest, (nodes, files) = ledger.manifest, _arrays(ledger)
    if not manifest.is_lean:
        files |= {f"{name}/{ROOT}": json.dumps(node).encode() for name, node in (nodes | {LEDGER: _GROUP}).items()}
        nodes[LEDGER] = _group({}, {})
    about = attributes(manifest)
    if others := [one for one in current if one.files.group]:
        about |= _about_others(current)
        for other in others:
            nodes |= _child(manifest, other)
    root = _group(about, dict(sorted(nodes.items())))
    return {**dict(sorted(files.items())), ROOT: json.dumps(root).encode()}


def _arrays(ledger: Ledger) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Give the metadata of a group's arrays, and the chunks of those that hold no simulations."""
    manifest, counts = ledger.manifest, counts_of(ledger)
    nodes, files = _coordinate_arrays(manifest, len(counts))
    labels = [name for name, node in nodes.items() if node["dimension_names"] != [name] and name != "target"]
    along_run = {"coordinates": " ".join(labels)}
    fill = 0 if has_chunk(manifest, counts) else counts[0]
    nodes[COUNTS] = _array_metadata(["run"], [len(counts)], [COUNTS_PER_CHUNK], "<i8", fill, along_run)
    if has_chunk(manifest, counts):
        files.update(counts_chunk(counts, index) for index in range(-(-len(counts) // COUNTS_PER_CHUNK)))
    for name, array in arrays_of(manifest).items():
        dims, shape = ("run", "evaluation", *array.axes), (manifest.evaluation_length, *array.axes.values())
        chunks = 1, *array.chunk_shape
        nodes[name] = _array_metadata(dims, (len(counts), *shape), chunks, array.dtype, array.fill, along_run)
    return nodes, files


def _coordinate_arrays(manifest: Manifest, rows: int) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Give the metadata and the chunks of the coordinates and the target."""
    nodes, files = {}, {}
    for name, (dims, values) in (coordinates(manifest, range(rows)) | target_variables(manifest.target)).items():
        about = {}
        if values.dtype.kind == "M":
            values, about = values.astype(float), {"units": "seconds since 1970-01-01"}
        fill = {"f": np.nan, "i": -1, "b": False, "O": ""}[values.dtype.kind]
        if has_chunk(manifest, values):
            content = bytes(VLenUTF8().encode(values.ravel())) if values.dtype == object else values
            files[f"{name}/c" + ".0" * values.ndim] = compress(content)
        else:
            (fill,) = values.ravel().tolist()
        nodes[name] = _array_metadata(dims, values.shape, values.shape, values.dtype, fill, about)
    return nodes, files


def _group(about: Mapping[str, Any], members: Mapping[str, Any]) -> dict[str, Any]:
    consolidated = {"kind": "inline", "must_understand": False, "metadata": members}
    return _GROUP | {"attributes": about, "consolidated_metadata": consolidated}


def _about_others(current: Sequence[Ledger]) -> dict[str, str]:
    folders = {one.problem: one.files.group for one in current}
    note = (
        "This is only the store's first problem. current_problems has the folder of each problem of the latest sweep "
        "file, which xarray.open_zarr opens by itself. sweep.open gives them all."
    )
    return {"note": note, "current_problems": json.dumps(folders)}


def _child(root: Manifest, ledger: Ledger) -> dict[str, Any]:
    """Give the nodes that show a group in `xarray.open_datatree`, which refuses one whose axes are not the root's."""
    other, group = ledger.manifest, ledger.files.group

    def axes(one: Manifest) -> list[Any]:
        sizes = one.evaluation_length, one.steps, len(one.target_values), one.target_details.get("times")
        return [sizes, [run.id for run in one.runs], list(one.box), one.outputs, list(one.inheritances)]

    if not other.is_lean and not root.inheritances and axes(other) == axes(root):
        arrays = {f"{group}/{name}": node for name, node in _arrays(ledger)[0].items()}
        return {group: _group(attributes(other), {}), **arrays}
    about = {"problem": other.problem or other.name, "note": f"Open the folder {group} by itself, with open_zarr."}
    return {f"{group} (not shown)": _group(about, {})}
