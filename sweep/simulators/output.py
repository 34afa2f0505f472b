"""Turning whatever a model returns into a trajectory."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..contracts import Floats
from ..data.tables.table import plain
from ..data.target import UNNAMED, Target
from ..data.time.dates import read_dates
from .columns import INDEX, ROW_NAMES, Events, Printed, flat_columns, is_time, label_of
from .columns import OutputError as OutputError
from .long_table import holds_numbers, widened

EVENTS_HINT = (
    "If the model gives the times of events, or stops when nothing more can happen, set events = true in [model]"
)
# It may be time, but it is as often a compartment or a temperature. It is time only if nothing else can be.
DOUBTFUL_TIME = "T"
_SLACK = 1e-9


@dataclass(frozen=True)
class Output:
    """Series of one length, with the model's own times or dates (days since 1970) if it gave any.

    Attributes
    ----------
    scalars
        The outputs that are a single number. Each stands at the end of its series, after NaN.
    events
        Whether each value holds until the next time, and the last for ever.
    clock
        The name of the column that gave `times`.
    aside
        The columns that were not taken for outputs, with their numbers, or None if they hold text.
    """

    series: dict[str, Floats]
    times: Floats | None = None
    dates: Floats | None = None
    scalars: tuple[str, ...] = ()
    events: bool = False
    clock: str | None = None
    aside: Mapping[str, Floats | None] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(next(iter(self.series.values())))

    @property
    def values(self) -> Floats:
        return np.column_stack(list(self.series.values()))

    def with_outputs(self, names: Collection[str]) -> "Output":
        """Take those of the columns set aside that are among `names` for outputs after all."""
        found = {name: values for name, values in self.aside.items() if name in names and values is not None}
        if not found:
            return self
        aside = {name: values for name, values in self.aside.items() if name not in found}
        output = replace(self, series=self.series | found, aside=aside)
        if self.clock not in found:
            return output
        return replace(output, times=aside.get(output.other_clock or ""), clock=output.other_clock)

    @property
    def other_clock(self) -> str | None:
        """The next column that could give the times, if `clock` turns out to be an output."""
        others = ((name, values) for name, values in self.aside.items() if name != self.clock and is_time(name))
        return next((name for name, values in others if values is not None and _rises(values, self.events)), None)


def _numbers(name: str, values: Any) -> Floats:
    try:
        # A copy, because a model may reuse its buffer.
        series = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        shown = repr(values.tolist() if isinstance(values, np.ndarray) else values)[:80]
        raise OutputError(f"{label_of(name)} is not a series of numbers: {shown}") from None
    if not series.size:
        raise OutputError(f"{label_of(name)} is empty; return one series, or a mapping of named series")
    return series


def _axis(labels: np.ndarray) -> tuple[str, Floats]:
    """Read a column that is named like time, as "times", as "dates", or as "labels" if it is neither."""
    labels = np.atleast_1d(labels)
    if labels.dtype.kind == "M":
        return "dates", labels.astype("datetime64[s]").astype(float) / 86400
    if holds_numbers(labels):
        return "times", labels.astype(float)
    try:
        return "dates", read_dates(list(map(str, labels)), hourly=True)
    except ValueError:
        return "labels", np.empty(0)


def _rises(axis: Floats, events: bool) -> bool:
    return bool(len(axis) and (axis[1:] >= axis[:-1] if events else axis[1:] > axis[:-1]).all())


def read_output(output: Any) -> Output:
    """Read what a model returned: its series, its single numbers, and its times."""
    is_flat = isinstance(output, np.ndarray) and output.ndim == 1 and output.dtype.kind in "biuf"
    if is_flat or (isinstance(output, list) and output and isinstance(output[0], int | float)):
        return Output({UNNAMED: _numbers(UNNAMED, output)})  # The usual case, and a model may take only microseconds.
    events = isinstance(output, Events)
    returned = output.returned if events else output
    columns = flat_columns(returned, events)
    if not columns:
        raise OutputError("the model's output is empty; return one series, or a mapping of named series")
    return _read_columns(columns, events, returned.labels if isinstance(returned, Printed) else None)


def _read_columns(columns: dict[str, np.ndarray], events: bool, printed_labels: Collection[str] | None) -> Output:
    """`printed_labels` is None for a Python model. A program may also print columns of text, which are set aside."""
    has_series = any(values.ndim for values in columns.values())
    scalars = tuple(name for name, values in columns.items() if has_series and not values.ndim)
    labels = [
        name
        for name in columns
        if name not in scalars and (is_time(name) or plain(name) in ROW_NAMES or name in (printed_labels or ()))
    ]
    if len(labels) == len(columns):
        labels.remove(DOUBTFUL_TIME if DOUBTFUL_TIME in labels else labels[-1])
    axes = {name: _axis(columns[name]) for name in filter(is_time, labels)}
    if DOUBTFUL_TIME in axes and (len(axes) > 1 or not _rises(axes[DOUBTFUL_TIME][1], events)):
        labels.remove(DOUBTFUL_TIME)
        del axes[DOUBTFUL_TIME]

    if not any(_rises(axis, events=False) for _, axis in axes.values()):
        for name, (_, axis) in axes.items():
            if len(axis) and (wide := widened(columns, name, axis, labels, events)):
                return _read_columns(wide, events, printed_labels)
    if printed_labels is not None:
        text = [name for name, values in columns.items() if name not in labels and not holds_numbers(values)]
        # Text that changes between events may name groups, whose rows must not be read as one series.
        labels += [name for name in text if not events or len(set(columns[name])) == 1]

    series = {name: _numbers(name, values) for name, values in columns.items() if name not in labels}
    lengths = {name: len(one) for name, one in series.items() if name not in scalars}
    if len(set(lengths.values())) != 1:
        raise OutputError(f"the model must return series of one length, and their lengths are {lengths}")
    length = max(lengths.values())
    series |= {name: np.append(np.full(length - 1, np.nan), series[name]) for name in scalars}

    clocks = _clocks(axes, length, events)
    aside = {
        name: np.array(values, dtype=float, ndmin=1) if holds_numbers(values) and values.size == length else None
        for name, values in columns.items()
        if name and name in labels and name != clocks.get("dates")
    }
    times, dates = (axes[clocks[kind]][1] if kind in clocks else None for kind in ("times", "dates"))
    return Output(series, times, dates, scalars, events, clocks.get("times"), aside)


def _clocks(axes: Mapping[str, tuple[str, Floats]], length: int, events: bool) -> dict[str, str]:
    """Choose the first column that can give the model's "times", and the first that can give its "dates"."""
    clocks: dict[str, str] = {}
    # Beside the time of an event, a column such as `step` or `day` only counts the events or rounds their times.
    for name in sorted(axes, key=lambda name: events and plain(name) not in ("t", "time", "times", INDEX)):
        kind, axis = axes[name]
        if len(axis) == length and _rises(axis, events):
            clocks.setdefault(kind, name)
    if axes and not clocks:
        name, (_, axis) = next(iter(axes.items()))
        remedy = EVENTS_HINT if _rises(axis, True) and not events else "If it is an output, give it another name"
        raise OutputError(
            f"the model's {name.strip('<>')!r} should rise, with one number or date for each step. {remedy}"
        )
    return clocks


def whole_length(output: Output, target: Target) -> int:
    """How many steps the target's time axis needs to hold all of an output. It is never fewer than the axis has."""
    axis, output = target.time_axis, output.with_outputs(target.outputs)
    if output.events or target.by_row:
        return len(axis)
    if output.times is None:
        return max(len(axis), len(output))
    step = axis[-1] - axis[-2] if len(axis) > 1 else 1
    return len(axis) + max(0, int((output.times[-1] - axis[-1]) / step + _SLACK))


def as_trajectory(output: Output, target: Target) -> Floats:
    """(time, output) on the target's axes, with NaN at the steps that the model left out."""
    output = output.with_outputs(target.outputs) if output.aside else output
    names = _series_for(output, target.outputs)
    given = np.column_stack([output.series[name] for name in names]) if names[1:] else output.series[names[0]][:, None]
    trajectory = _held(output, given, target) if output.events else _at_steps(output, given, target)
    for column, name in enumerate(names if output.scalars else ()):
        if name in output.scalars:
            # On an axis that was made longer, the number stays where it is observed.
            place = max(np.flatnonzero(target.observed[:, column]), default=-1)
            trajectory[:, column] = np.nan
            trajectory[place, column] = output.series[name][-1]
    return trajectory


def _series_for(output: Output, outputs: tuple[str, ...]) -> list[str]:
    """Name the model's series for each of the target's outputs."""
    if len(outputs) == len(output.series) == 1:
        return list(output.series)
    if all(name in output.series for name in outputs):
        return list(outputs)
    loosely = {plain(name): name for name in output.series}
    if not all(plain(name) in loosely for name in outputs):
        raise OutputError(f"the model returned the series {list(output.series)}, and not {list(outputs)}")
    return [loosely[plain(name)] for name in outputs]


def _at_steps(output: Output, given: Floats, target: Target) -> Floats:
    length = len(target.values)
    if len(given) == length and (output.times is None or np.array_equal(output.times, target.time_axis)):
        return given
    if target.by_row and len(given) != length:
        hint = f". {EVENTS_HINT}" if len(given) < length else ""
        raise OutputError(f"the model returned {len(given)} values, and the target has {length}{hint}")
    trajectory = np.full(target.values.shape, np.nan)
    if output.times is None or target.by_row:
        trajectory[: len(given)] = given[:length]
    else:
        nearest = np.searchsorted(output.times, target.time_axis - _SLACK).clip(max=len(given) - 1)
        there = np.abs(output.times[nearest] - target.time_axis) <= _SLACK
        trajectory[there] = given[nearest[there]]
    return trajectory


def _held(output: Output, given: Floats, target: Target) -> Floats:
    """Give at each step the values of the last event up to and including it, and NaN before the first event."""
    if output.times is None and output.dates is not None and target.date_axis is not None:
        times, axis = output.dates, target.date_axis.astype(float) / 86400
    else:
        times, axis = np.arange(len(given), dtype=float) if output.times is None else output.times, target.time_axis
    last = np.searchsorted(times, axis + _SLACK, side="right") - 1
    trajectory = np.where(last[:, None] >= 0, given[last], np.nan)
    # One number in the target is compared with the model's last value, which may come after the end of the axis.
    finals = np.isin(target.outputs, target.scalars or ())
    trajectory[-1, finals] = given[-1, finals]
    return trajectory


def are_equal(first: Output, second: Output) -> bool:
    """Tell whether two outputs have the same series and times, to the last bit."""
    one, other = (
        {**output.series, "": np.empty(0) if output.times is None else output.times} for output in (first, second)
    )
    return one.keys() == other.keys() and all(np.array_equal(one[k], other[k], equal_nan=True) for k in one)
