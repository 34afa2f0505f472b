"""Taking apart whatever a model returns, into flat columns with names such as `cases` and `cases[0-4]`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data.tables.table import plain
from ..data.target import UNNAMED

# These lists are the model's own, and not those for data files: a name added here would turn an output into time.
ROW_NAMES = frozenset(["", "unnamed: 0", "index", "...1", "row", "#"])
TIME_NAMES = frozenset("t time times step timestep tick day days date datetime week month year".split())  # noqa: SIM905
INDEX = "<index>"  # The column for the times that label the rows of a DataFrame, a Series or a DataArray.


class OutputError(ValueError):
    """A model returned something that is not series of the right shape."""


@dataclass(frozen=True)
class Events:
    """What a model with `events = true` returned."""

    returned: Any


class Printed(dict[str, Any]):
    """A program's columns, each an array of numbers or a list of text. Those in `labels` only label its rows."""

    def __init__(self) -> None:
        self.labels: set[str] = set()


def is_time(name: str) -> bool:
    return name == INDEX or plain(name) in TIME_NAMES


def label_of(name: str) -> str:
    """Name a column in a message."""
    return {UNNAMED: "the model's output", INDEX: "the model's 'index'"}.get(name, f"the model's series {name!r}")


def flat_columns(returned: Any, events: bool) -> dict[str, np.ndarray]:
    """Give the columns of what a model returned. Each has one dimension, or none if it is a single number."""
    columns: dict[str, np.ndarray] = {}
    for name, values in _parts(None, _unwrapped(returned, events), events):
        if name in columns and not (is_time(name) and np.array_equal(columns[name], values)):
            cause = "has series whose times differ" if is_time(name) else f"has two series named {name!r}"
            raise OutputError(f"the model's output {cause}")
        columns[name] = values
    lengths = [len(values) for values in columns.values() if values.ndim == 1]
    return {
        name: column
        for whole, values in columns.items()
        for name, column in _by_group(whole, values, lengths[0] if lengths else None, events)
    }


def _unwrapped(returned: Any, events: bool) -> Any:
    """Turn the sequences that stand for a table into a mapping."""
    if isinstance(returned, np.ndarray) and returned.dtype.names:
        return {name: returned[name] for name in returned.dtype.names}
    if not isinstance(returned, Sequence) or not len(returned):
        return returned
    if isinstance(first := returned[0], Mapping):
        if len(returned) == 1 and any(np.ndim(values) for values in first.values()):
            return first  # As in the results of GillesPy2.
        if all(isinstance(row, Mapping) and row.keys() == first.keys() for row in returned):
            return {name: [row[name] for row in returned] for name in first}
    elif isinstance(returned, tuple) and len(returned) > 1 and np.ndim(first) == 1 and (events or len(first) > 1):
        if hasattr(returned, "_asdict"):
            return returned._asdict()
        if events:  # As EoN gives its times and then its compartments.
            series = returned[1] if len(returned) == 2 else dict(enumerate(returned[1:]))
            return {"time": first, UNNAMED: series}
    return returned


def _parts(name: str | None, value: Any, events: bool) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the arrays in a value. `name` is None for the whole output, and else names one of its entries."""
    levels = getattr(getattr(value, "index", None), "names", ())
    if name is None and len(levels) > 1 and any(is_time(str(level)) for level in levels):  # A long table.
        value = value.reset_index(name=value.name or UNNAMED) if value.ndim == 1 else value.reset_index()
    is_table = isinstance(value, Mapping) or hasattr(value, "columns")
    if name is not None and hasattr(value, "columns") and len(value.columns) == 1:
        is_table = False
    if hasattr(index := getattr(value, "index", None), "dtype") and (name is None or is_table or events):
        holds_times = events and index.dtype.kind == "f"  # type: ignore[union-attr]
        if index.dtype.kind == "M" or is_time(str(index.name)) or holds_times:  # type: ignore[union-attr]
            yield INDEX, _array(INDEX, index)
    if is_table:
        yield from _table_parts(name, value, events)
    elif hasattr(value, "dims") and (events or sum(size > 1 for size in value.shape) > 1) and value.ndim:
        yield from _labelled_parts(name or str(value.name or UNNAMED), value)
    else:
        yield UNNAMED if name is None else name, _array(name or UNNAMED, value)


def _table_parts(name: str | None, table: Any, events: bool) -> Iterator[tuple[str, np.ndarray]]:
    for key, part in table.items():  # Not by name, since two columns of a DataFrame may share one.
        # Among groups, `T` or `day` may well be one of them, so only the plainest names are taken for time.
        if name is None or key in ("t", "time", "date"):
            yield from _parts(str(key), part, events)
        else:
            inner = f"{name[:-1]},{key}]" if name.endswith("]") else f"{name}[{key}]"
            yield from _parts(inner, part, events)


def _labelled_parts(name: str, array: Any) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the times of an xarray DataArray, and a series for each combination of its other labels."""
    clocks = [dim for dim in array.dims if is_time(str(dim))]
    if len(clocks) != 1:
        raise OutputError(f"{label_of(name)} has the dimensions {array.dims}; name exactly one of them 'time'")
    array = array.transpose(..., clocks[0])
    if clocks[0] in array.coords:
        yield INDEX, _array(INDEX, array[clocks[0]])
    labels, values = [array[dim].values for dim in array.dims[:-1]], _array(name, array)
    for place in np.ndindex(values.shape[:-1]):
        group = ",".join(str(axis[i]) for axis, i in zip(labels, place, strict=True))
        yield f"{name}[{group}]" if place else name, values[place]


def _array(name: str, values: Any) -> np.ndarray:
    if values is None:
        raise OutputError(f"{label_of(name)} is None; return one series, or a mapping of named series")
    try:
        return np.asarray(values)
    except (TypeError, ValueError):
        raise OutputError(f"{label_of(name)} is not a series of numbers: {repr(values)[:80]}") from None


def _by_group(name: str, values: np.ndarray, length: int | None, events: bool) -> list[tuple[str, np.ndarray]]:
    """Split a two-dimensional array into its groups. `length` is that of the model's other series, if it has any."""
    if values.ndim < 2:
        return [(name, values)]
    problem = f"{label_of(name)} is an array of shape {values.shape}"
    if values.ndim > 2 or not values.size:
        raise OutputError(f"{problem}; return one series, or a mapping of named series")
    rows, across = values.shape
    if across == 1 or (rows == 1 and length != 1):
        return [(name, values.ravel())]
    if events:
        # The number of events is random, so it cannot settle which way round an array is.
        is_clear = rows == length
    else:
        values = values.T if across == length else values
        is_clear = rows > across if length is None else rows != across and length in (rows, across)
    if not is_clear:
        raise OutputError(
            f"{problem}, and it is not clear which way its time runs. Return a mapping of named series, or "
            '{"time": times, "name": array} with a row of the array for each time'
        )
    return [(f"{name}[{group}]", column) for group, column in enumerate(values.T)]
