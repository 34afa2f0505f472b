"""The time axis of a model of events. It comes from the data, since the times of the events are random."""

import math
from collections.abc import Mapping

import numpy as np

from ...contracts import Floats
from ...data.alignment.clock import MAX_STEPS, Clock, Shape
from ...data.alignment.placing import place
from ...data.observed.series import Series
from ...simulators.output import Output
from ...sweepfile.schema import SweepFile
from .trials import Trials

# The axis goes on past the data by half its length, or by at least so many steps. A later sweep with more data can
# then reuse the simulations.
LEAST_ROOM = 14
# Past so many whole steps, the model is read only at the times of the observations.
MAX_WHOLE_STEPS = 10_000


def first_time(output: Output, trials: Trials) -> float:
    """Give the time at which the model starts: that of its first row, or 0 if that time is random."""
    if output.times is None or output.times[0] == 0:
        return 0.0
    other = trials.elsewhere
    is_fixed = other is not None and other.times is not None and other.times[0] == output.times[0]
    return float(output.times[0]) if is_fixed else 0.0


def shape_at(output: Output, times: Floats) -> Shape:
    """Give the model's shape when it is read at these times. If it has only dates, the times count days."""
    dates = math.floor(output.dates[0]) + times if output.times is None and output.dates is not None else None
    return Shape(tuple(output.series), times, dates, output.scalars)


def final_shape(output: Output) -> Shape:
    """Give the shape when there are no times to read the model at, so that only its last values are kept."""
    return Shape(tuple(output.series), np.zeros(1), scalars=tuple(output.series))


def shape_for_data(file: SweepFile, observed: Mapping[str, Series], output: Output, start: float) -> Shape:
    """Give whole steps from `start` to past the last observation, or the observations' times if they lie between."""
    steps = start + np.arange(MAX_STEPS, dtype=float)
    clock = Clock(file, observed, shape_at(output, steps))
    timed = [series for series in clock.observed.values() if series.kind != "value"]
    if not timed:
        return final_shape(output)
    for series in (series for series in timed if series.kind == "row"):
        span = series.source.totals if isinstance(series.source.totals, int) else 1
        return shape_at(output, steps[: len(series.values) * span])
    if all(map(_is_at_instants, timed)):
        wanted = [np.interp(one.times[np.isfinite(one.values)], clock.axis(one, 1), steps) for one in timed]
        times = np.unique(np.concatenate([steps[:1], *wanted]).round(9))
        if not np.allclose(times - start, np.rint(times - start), rtol=0, atol=1e-6) or np.ptp(times) > MAX_WHOLE_STEPS:
            room = times[-1] + (times[-1] - times[-2]) * np.arange(1, _room(len(times)) + 1)
            return shape_at(output, np.append(times, room.round(9)))
    # The second part has the observations that are held out, which a forecast is compared with.
    length = 1 + max(part.last.max(initial=0) for one in timed for part in place(one, clock, check_length=False)[:2])
    return shape_at(output, steps[: length + _room(length)])


def _is_at_instants(series: Series) -> bool:
    return series.ends is None and not (series.source.totals or series.source.count or series.source.cumulative)


def _room(length: int) -> int:
    return max(LEAST_ROOM, length // 2)


def shape_spanning(output: Output, start: float) -> Shape:
    """Give round times from `start` to past the last event: whole ones, unless there would be under 10 or over 1,000.

    This is for a synthetic target, whose own simulation is the data.
    """
    if output.times is not None:
        span = output.times[np.isfinite(output.times)].max(initial=start) - start
    else:
        span = len(output) - 1.0 if output.dates is None else output.dates[-1] - math.floor(output.dates[0])
    step = 1.0
    if output.times is not None and span and not 10 <= span <= 1000:
        step = 10.0 ** (math.floor(math.log10(span)) - (1 if span < 10 else 2))
    return shape_at(output, (start + step * np.arange(math.ceil(span / step) + 1)).round(12))
