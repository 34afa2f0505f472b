"""The one reader of stored simulations, whether a row holds them or only refers to those of other groups."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..contracts import Floats, Ints
from ..errors import InputError, unknown
from ..plan.runs import Evaluations, padded
from .format.chunks import Damaged, arrays_of
from .format.journal import Record, Source
from .format.ledger import Ledger, read_ledger
from .format.manifest import Manifest
from .moving import moved

# Problems that inherit from each other read the same rows again and again, so the latest are remembered.
REMEMBERED_BYTES = 48 * 2**20
IDENTIFYING = ("parameters", "seed")  # The arrays by whose checksums a row that refers to others is checked.


def read_row(ledger: Ledger, row: int) -> Evaluations:
    """Read all that is stored in a row, with trajectories no longer than the longest of them."""
    manifest = ledger.manifest
    record = ledger.record(manifest.runs[row])
    if record.sources:
        return _remembered(ledger, row, record)
    values = {name: array.read(ledger.files, row, record) for name, array in arrays_of(manifest).items()}
    values["trajectory"] = np.atleast_3d(values["trajectory"])[:, : record.steps or len(manifest.target_values)]
    errors = np.full(record.stored, "", dtype=object)
    errors[list(map(int, record.failures))] = list(record.failures.values())
    iteration = np.repeat(np.arange(len(record.batches)), record.batches)
    return Evaluations(iteration=iteration, seconds=record.seconds_each, error=errors, **values)


def read_array(ledger: Ledger, row: int, name: str) -> np.ndarray:
    """Read one array of a row, as far as readers see it. Trajectories are (n, time, output), on the group's axis."""
    run = ledger.manifest.runs[row]
    record = ledger.record(run)
    if record.sources:
        values = getattr(_remembered(ledger, row, record), name)
    else:
        values = arrays_of(ledger.manifest)[name].read(ledger.files, row, record)
    values = values[: ledger.visible(run)]
    return padded(np.atleast_3d(values), len(ledger.manifest.target.values)) if name == "trajectory" else values


def read_to_inherit(ledger: Ledger, row: int) -> Evaluations:
    """Do as `read_row`, for a row that several problems may inherit from. Do not change the result."""
    return _remembered(ledger, row, ledger.record(ledger.manifest.runs[row]))


def _remembered(ledger: Ledger, row: int, record: Record) -> Evaluations:
    rows: dict[object, Evaluations] = ledger.memory.setdefault("rows", {})
    key = ledger.files.group, record.run, *record.checksums.values()
    if (found := rows.pop(key, None)) is None:
        found = _referred_to(ledger, record) if record.sources else read_row(ledger, row)
        while rows and sum(one.trajectory.nbytes for one in rows.values()) > REMEMBERED_BYTES:
            del rows[next(iter(rows))]
    rows[key] = found
    return found


def refer_to(ledger: Ledger, run_id: str, chosen: np.ndarray, scores: Floats | None) -> Source:
    """Describe the `chosen` ones of a run's simulations, with their `scores` if those cannot be worked out again."""
    bits = b"" if chosen.all() else np.packbits(chosen).tobytes()
    values = b"" if scores is None else scores.astype("<f8").tobytes()
    return Source(ledger.files.group, run_id, len(chosen), *(base64.b64encode(one).decode() for one in (bits, values)))


def _referred_to(ledger: Ledger, record: Record) -> Evaluations:
    manifest, target, parts = ledger.manifest, ledger.manifest.posed_target, []
    for source in record.sources:
        old, stored = _read_source(ledger, source)
        part = moved(stored, old, manifest.ranges, manifest.defaults, target)
        if source.scores:
            scores = np.frombuffer(base64.b64decode(source.scores), "<f8")
        else:
            scores = target.score(target.as_observed(part.trajectory[:, : len(target.values)]))
        parts.append(replace(part, discrepancy=scores))
    joined, arrays = Evaluations.join(parts), arrays_of(manifest)
    assert joined is not None
    if any(arrays[name].checksum(getattr(joined, name)) != record.checksums[name] for name in IDENTIFYING):
        raise Damaged(ledger.files, f"the simulations that {ledger.problem} inherited are not those that it refers to")
    steps = record.steps or len(target.values)
    return replace(joined, trajectory=padded(joined.trajectory[:, :steps], steps))


def _read_source(ledger: Ledger, source: Source) -> tuple[Manifest, Evaluations]:
    def read(group: Ledger) -> Evaluations:
        if group.records.get(source.run, Record("")).stored < source.length:
            cause = f"run {source.run}, from which {ledger.problem} inherited simulations, is lost"
            raise Damaged(ledger.files, cause)
        return read_to_inherit(group, group.manifest.row_of[source.run])[: source.length]

    groups: dict[str, Ledger] = ledger.memory.setdefault("groups", {})
    try:
        stored = read(groups[source.group])
    except (KeyError, Damaged):  # The group may have changed since its ledger was read.
        groups[source.group] = replace(read_ledger(ledger.files.shown, source.group), memory=ledger.memory)
        stored = read(groups[source.group])
    if source.chosen:
        bits = np.unpackbits(np.frombuffer(base64.b64decode(source.chosen), np.uint8), count=source.length)
        stored = stored[bits.astype(bool)]
    return groups[source.group].manifest, stored


@dataclass(frozen=True)
class Places:
    """Stored simulations, by the row of their run and their place in it."""

    rows: Ints
    evaluations: Ints

    @classmethod
    def of_rows(cls, ledger: Ledger, rows: Sequence[int]) -> "Places":
        """Give the places of all that readers see of some rows."""
        counts = [ledger.visible(ledger.manifest.runs[row]) for row in rows]
        return cls(np.repeat(np.array(rows, dtype=int), counts), np.concatenate([*map(np.arange, [0, *counts])]))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: slice | np.ndarray) -> "Places":
        return Places(self.rows[which], self.evaluations[which])

    def read(self, ledger: Ledger, name: str) -> np.ndarray:
        array = arrays_of(ledger.manifest)[name]
        shape = ledger.manifest.target.values.shape if name == "trajectory" else array.axes.values()
        values = np.empty((len(self), *shape), array.dtype)
        order = np.argsort(self.rows, kind="stable")
        rows, starts = np.unique(self.rows[order], return_index=True)
        for row, here in zip(rows.tolist(), np.split(order, starts[1:]), strict=False):
            values[here] = read_array(ledger, row, name)[self.evaluations[here]]
        return values


def chosen_rows(ledger: Ledger, methods: Sequence[str] = (), ids: Sequence[str] = ()) -> list[int]:
    """The rows of the finished runs and of the inherited simulations, or those of some methods or ids."""
    runs = {row: ledger.manifest.runs[row] for row in sorted(ledger.shown_rows() + ledger.inherited_rows())}
    if not runs:
        raise InputError(f"{ledger.files.shown}: no run has finished yet")
    names = {run.setting.method.casefold(): run.setting.method for run in runs.values()}
    for name in methods:
        if name.casefold() not in names:
            raise InputError(f"{ledger.files.shown}: {unknown('method', name, names.values())}")
    for prefix in ids:
        if not any(run.id.startswith(prefix) for run in runs.values()):
            raise InputError(f"{ledger.files.shown}: no finished run has an id that starts with {prefix!r}")
    wanted = {name.casefold() for name in methods} or set(names)
    return [
        r for r, run in runs.items() if run.setting.method.casefold() in wanted and run.id.startswith((*ids,) or "")
    ]


def closest(ledger: Ledger, rows: Sequence[int], count: int | None, threshold: float = np.inf) -> Places:
    """The `count` closest simulations below a threshold, best first. A pair that several runs share counts once."""
    runs = ledger.manifest.runs
    models: dict[str, int] = {}
    parts: list[Floats] = []  # Columns: discrepancy, model options, seed, parameters, row, evaluation.

    def condensed() -> Floats:
        table = np.concatenate(parts)
        table = table[np.lexsort(table.T[::-1])]
        is_new = np.append(True, (table[1:, :-2] != table[:-1, :-2]).any(axis=1))[: len(table)]
        return np.asarray(table[is_new][:count])

    for row in rows:
        run = runs[row]
        discrepancy, seed, parameters = (read_array(ledger, row, one) for one in ("discrepancy", "seed", "parameters"))
        good = np.flatnonzero(discrepancy < threshold)
        model = models.setdefault(run.setting.model_key, len(models))
        columns = (
            discrepancy[good],
            np.full(len(good), model),
            seed[good],
            parameters[good],
            np.full(len(good), row),
            good,
        )
        parts.append(np.column_stack(columns))
        if count is not None and len(parts) > 100:
            parts = [condensed()]
    table = condensed() if parts else np.empty((0, 2))
    return Places(table[:, -2].astype(int), table[:, -1].astype(int))


def stored_pace(ledger: Ledger) -> float | None:
    """Give the seconds that one of a problem's simulations took, or None if they were all inherited.

    A batch's time includes the method's, so the quickest batch is the best guide.
    """
    records = (ledger.record(ledger.manifest.runs[row]) for row in ledger.rows())
    batches = (pair for one in records for pair in zip(one.batch_seconds, one.batches, strict=False))
    return min((seconds / count for seconds, count in batches if seconds and count), default=None)
