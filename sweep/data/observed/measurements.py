"""How the value in each row was measured: as a bound, out of some trials, with an error, or not yet in full."""

import math
import re
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ...base.kinds import is_whole
from ...base.readings import INCOMPLETE
from ...contracts import Floats
from ...sweepfile.target_table import SourceTable
from ..tables.table import TRUTHS, Table, TableError, is_missing, plain
from .values import numbers_in

USUAL_LEVEL = 0.95
_FLAGS = {
    **dict.fromkeys([*TRUTHS[True], "1.0", "x", "*", "incomplete", "partial", "preliminary", "provisional"], True),
    **dict.fromkeys([*TRUTHS[False], "0.0", "complete", "final"], False),
}
_PERCENT = re.compile(r"%|per ?cent|\b(pct|perc)\b")


class Measurement(NamedTuple):
    """One observation as `Readings` describes it, and its line in the file."""

    value: float
    relation: str = "="
    trials: float = math.nan
    error: float = math.nan
    line: int = 0

    @property
    def is_plain(self) -> bool:
        return self.relation == "=" and math.isnan(self.trials) and math.isnan(self.error)


def by_row(groups: Sequence[Sequence[Measurement]]) -> np.ndarray:
    """Give an array with the measurements of each row, as tuples."""
    return np.fromiter(map(tuple, groups), dtype=object, count=len(groups))


def of_one_number(source: SourceTable) -> Measurement:
    """Give the measurement that the key `value` states. Keys that name columns are meant for other outputs."""
    assert source.value is not None
    trials, error = (math.nan if isinstance(x, str | list | None) else x for x in (source.trials, source.errors))
    value = source.value / trials if trials > 0 and not source.value % 1 else source.value
    if trials > 0 and not 0 <= value <= 1:
        raise TableError(f"{source.value:g} is neither a share nor a count of {trials} trials")
    return Measurement(value, "=", trials, error)


def read_measurements(
    table: Table, column: int, values: Floats, relations: np.ndarray, source: SourceTable, notes: list[str]
) -> tuple[Floats, np.ndarray | None]:
    """Give the values, as shares if they have trials, and each row's measurements unless all are plain numbers."""
    trials = errors = np.full(len(values), np.nan)
    if source.trials is not None:
        trials = _numbers(table, source.trials, source, notes)
        values = np.where((trials == 0) & (values == 0), np.nan, values)  # Nobody was tested.
        is_wrong = np.isfinite(values) & ~((trials >= 1) & (trials % 1 == 0))
        _refuse(table, source.trials, is_wrong, "trials should be a positive whole number")
        values = _shares(table, column, values, trials, relations == "=", notes)
    if isinstance(source.incomplete, str):
        is_flagged = _flags(table, table.find(source.incomplete))
        # A count that is below a limit so far may yet end anywhere.
        values = np.where(is_flagged & np.isin(relations, ("<", "<=")), 0.0, values)
        relations = np.where(is_flagged, INCOMPLETE, relations)
    if source.errors is not None:
        errors = _errors(table, values, relations == "=", source, notes)
    if source.repeated != "each" and (relations == "=").all() and source.trials is source.errors is None:
        return values, None
    lines = [line for line, _ in table.rows]
    rows = map(Measurement, values.tolist(), relations.tolist(), trials.tolist(), errors.tolist(), lines)
    return values, by_row([() if math.isnan(one.value) else (one,) for one in rows])


def _numbers(table: Table, given: str | float, source: SourceTable, notes: list[str]) -> Floats:
    if isinstance(given, str):
        return numbers_in(table, table.find(given), source, notes)
    return np.full(len(table.rows), float(given))


def _refuse(table: Table, name: object, is_wrong: np.ndarray, cause: str) -> None:
    for row in np.flatnonzero(is_wrong)[:1]:
        (line, cells), column = table.rows[row], name if isinstance(name, int) else table.find(str(name))
        raise TableError(f"{table.place(line, column)}: {cause} (got {cells[column]!r:.40})")


def _shares(table: Table, column: int, values: Floats, trials: Floats, exact: np.ndarray, notes: list[str]) -> Floats:
    """Turn a column of counts, shares or percentages into shares."""
    seen, name = np.isfinite(values), table.names[column]
    has_signs = any(cell.endswith("%") for cell in table.distinct(column))
    if has_signs or (_PERCENT.search(plain(name)) and (values > 1).any()):
        notes[:] = [note for note in notes if not note.endswith("should give percentages.")]
        notes.append(f"{name!r} is read as percentages of the trials, and the model should give a share from 0 to 1.")
        _refuse(table, column, (values < 0) | (values > 100), "a percentage should be from 0 to 100")
        return values / 100
    _refuse(table, column, values < 0, "a count or a share cannot be negative")
    if is_whole(values[seen]):
        _refuse(table, column, exact & (values > trials), "a count cannot be above its trials")
        return values / np.where(seen, trials, 1.0)
    is_wrong = values > 1 if (values[seen] <= 1).mean() > 0.5 else seen & (values % 1 != 0)
    _refuse(table, column, is_wrong, "with trials, the values should be all whole counts, or all shares from 0 to 1")
    return values


def _errors(table: Table, values: Floats, exact: np.ndarray, source: SourceTable, notes: list[str]) -> Floats:
    """Give each row's standard error. A bound may have none."""
    assert source.errors is not None
    needs_one = np.isfinite(values) & exact
    if isinstance(source.errors, list):
        low, high = (_numbers(table, name, source, notes) for name in source.errors)
        for name, is_sound in zip(source.errors, (low <= values, (values <= high) & (low < high)), strict=True):
            _refuse(table, name, needs_one & ~is_sound, "an interval needs a lower and an upper end about its value")
        errors = (high - low) / (2 * NormalDist().inv_cdf((1 + (source.errors_level or USUAL_LEVEL)) / 2))
    else:
        errors = _numbers(table, source.errors, source, notes)
        _refuse(table, source.errors, needs_one & ~(errors > 0), "a standard error should be a positive number")
    return np.where(errors > 0, errors, np.nan)


def _flags(table: Table, column: int) -> np.ndarray:
    meanings = {cell: False if is_missing(cell) else _FLAGS.get(plain(cell)) for cell in table.distinct(column)}
    flags = [meanings[cell] for cell in table.cells(column)]
    cause = "a flag of incomplete rows should be true or false, yes or no, or 1 or 0"
    _refuse(table, column, np.array([flag is None for flag in flags]), cause)
    return np.array(flags, dtype=bool)


def merged(group: Sequence[Measurement], how: str) -> tuple[Measurement, ...]:
    """Give what the measurements of one time come to under the key `repeated`."""
    if len(group) < 2 or how == "each":
        return tuple(group)
    if how in ("first", "last"):
        return (group[0 if how == "first" else -1],)
    for one in (one for one in group if one.relation not in ("=", INCOMPLETE)):
        raise TableError(
            f"row {one.line}: the bound {one.relation}{one.value:g} has no {how} with other rows; keep the rows apart "
            'with by or repeated = "each", or give it a number under codes'
        )
    values, trials, errors = (np.array([getattr(one, name) for one in group]) for name in ("value", "trials", "error"))
    weights = np.full(len(group), 1.0 if how == "sum" else 1 / len(group))
    if np.isfinite(trials).all():  # Shares are pooled.
        weights = trials / trials.sum()
    relation = "=" if all(one.relation == "=" for one in group) else INCOMPLETE
    error = float(np.linalg.norm(weights * errors))
    return (Measurement(float(weights @ values), relation, float(trials.sum()), error, group[0].line),)


def as_incomplete(group: Sequence[Measurement]) -> list[Measurement]:
    return [one._replace(value=0.0 if "<" in one.relation else one.value, relation=INCOMPLETE) for one in group]


def typical(group: Sequence[Measurement]) -> float:
    """Give the one number that stands for the measurements of a time: the mean of their values and limits."""
    return math.fsum(one.value for one in group) / len(group) if group else math.nan
