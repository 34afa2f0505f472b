"""A store as a lazy xarray Dataset."""

import copy
import uuid
from collections import Counter
from collections.abc import Container, Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from ..data.target.arrays import Variables, target_variables
from ..errors import InputError
from .format import layout
from .format.chunks import RunArray, arrays_of
from .format.files import Files
from .format.journal import Record
from .format.ledger import Ledger
from .mixtures import VERSION, mixture_notes
from .problems import variants
from .thresholds import resolution_of, thresholds_of

# Of trajectories in one Dask block: few tasks, and little memory for each.
BLOCK_BYTES = 16 * 2**20

Entry = tuple[int, Record, int]  # A run's row, its record, and how many evaluations to show.


def as_opened(ledgers: Sequence[Ledger]) -> xr.Dataset | xr.DataTree:
    if len(ledgers) == 1:
        return as_dataset(ledgers[0])
    # A slash would part a name into a path, so it gives way to the division slash, which looks the same.
    datasets = {ledger.problem.replace("/", "\u2215"): as_dataset(ledger) for ledger in ledgers}
    counts = {key: sum(one.attrs[key] for one in datasets.values()) for key in ("failed", "missing")}
    root = xr.Dataset(attrs={"name": ledgers[0].manifest.name, **counts})
    return xr.DataTree(root, {name: xr.DataTree(one) for name, one in datasets.items()})


@dataclass(frozen=True, eq=False)
class _Block:
    """A task that Dask need not look into, as it would into a tuple of thousands of arguments."""

    files: Files
    array: RunArray
    entries: list[Entry]
    length: int

    def __call__(self) -> np.ndarray:
        if isinstance(self.files.path, Path) and not self.files.path.exists():
            hint = 'On a cluster whose workers cannot see it, use .compute(scheduler="threads")'
            raise InputError(f"{self.files.shown}: the store is not there. {hint}")
        array = self.array
        block = np.full((len(self.entries), self.length, *array.axes.values()), array.fill, array.dtype)
        for values, (row, record, count) in zip(block, self.entries, strict=True):
            values[:count] = array.read(self.files, row, record)[:count]
        return block


def as_dataset(ledger: Ledger, only_planned: bool = False) -> xr.Dataset:
    import dask.array  # On use, since the page of a fit needs none of it.

    manifest, runs = ledger.manifest, ledger.manifest.runs
    rows = sorted(ledger.shown_rows(only_planned))
    entries = [(row, ledger.record(runs[row]), ledger.visible(runs[row])) for row in rows]
    length = max((max(1, count, runs[row].budget) for row, _, count in entries), default=manifest.evaluation_length)
    step = max(1, BLOCK_BYTES // (8 * length * manifest.target.values.size))
    blocks = [entries[start : start + step] for start in range(0, len(entries), step)] or [[]]

    variables: dict[str, tuple[tuple[str, ...], object]] = {}
    for name, array in arrays_of(manifest).items():
        if name == "unit_parameters":
            continue
        token, tail = f"{name}-{uuid.uuid4().hex}", (length, *array.axes.values())
        graph = {
            (token, i, *[0] * len(tail)): (_Block(ledger.files, array, block, length),)
            for i, block in enumerate(blocks)
        }
        chunks = (tuple(map(len, blocks)), *((size,) for size in tail))
        variables[name] = (
            ("run", "evaluation", *array.axes),
            dask.array.Array(graph, token, chunks, dtype=array.dtype),
        )
    variables[layout.COUNTS] = ("run",), np.array([count for _, _, count in entries], dtype=int)
    variables["exhausted"] = ("run",), np.array([record.exhausted for _, record, _ in entries], dtype=bool)
    coordinates = layout.coordinates(manifest, rows) | target_variables(manifest.target)
    coordinates |= further_labels(ledger, rows, taken=coordinates)
    variables["target"] = coordinates.pop("target")

    states = Counter(map(ledger.state, ledger.planned))
    attributes = layout.attributes(manifest) | {"failed": states["failed"], "missing": states["missing"]}
    attributes["problem"] = ledger.problem
    if "problem" in manifest.keys:
        attributes["problem_label"] = free_name("problem", manifest.keys)
    attributes["thresholds"] = thresholds_of(ledger)
    if (resolution := resolution_of(ledger)) is not None:
        attributes["resolution"] = resolution
    dataset = xr.Dataset(variables, coordinates, attributes)
    scoring = {key: copy.copy(attributes[key]) for key in ("thresholds", "resolution") if key in attributes}
    dataset.encoding.update(source=str(ledger.files.path), group=ledger.files.group, attrs=scoring)
    return dataset


def further_labels(ledger: Ledger, rows: list[int], taken: Variables) -> Variables:
    """Coordinates that only some stores need, because they tell runs apart that would otherwise look alike."""
    runs = [ledger.manifest.runs[row] for row in rows]
    columns = {}
    if len(views := variants(ledger)) > 1:
        name_of = {row: view.problem for view in views for row in view.rows()}
        columns[free_name("problem", taken)] = np.array([name_of[row] for row in rows], dtype=object)
    if any(run.start for run in runs):
        columns[free_name("inherited", taken)] = np.array(list(map(ledger.inherited_by, runs)))
    versions = [" then ".join(ledger.record(run).method_versions) for run in runs]
    if mixture_notes([run.setting.method for run in runs], versions):
        columns[VERSION] = np.array(versions, dtype=object)
    return {name: (("run",), values) for name, values in columns.items()}


def free_name(name: str, taken: Container[Hashable]) -> str:
    """The name of one of our columns, unless a key of the user's grid has it."""
    return f"sweep {name}" if name in taken else name
