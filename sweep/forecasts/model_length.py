"""The value that a model's length option needs, for its simulations to reach the end of a forecast."""

import contextlib
import datetime
import math
from typing import Any

from .horizon import Horizon


def longer_value(name: str, value: Any, horizon: Horizon, length: int) -> Any:
    """Choose a value of the option that sets the model's length, which gave `length` steps, to reach the horizon's end.

    The option may be the last time, the last date, or a length in any unit. Running too far costs only time.
    """
    times, dates, last = horizon.axis.time_axis, horizon.axis.date_axis, horizon.end - 1
    if last < length and not horizon.events:
        return value
    if isinstance(value, str) and dates is not None:
        with contextlib.suppress(ValueError):
            return str(max(datetime.date.fromisoformat(value), dates[last].item().date() + datetime.timedelta(1)))
    if type(value) not in (int, float) or value <= 0:
        raise ValueError(f"{name} should have a positive number or a date as its value, and it has {value!r}")
    pace = times[last] - times[last - 1]
    if horizon.events:
        # The stored axis comes from the data, so it says nothing of the option's unit.
        wanted = max(value, times[last] + pace)
    elif abs(value - times[length - 1]) <= 1.01 * pace:
        wanted = value + times[last] - times[length - 1]
    else:
        wanted = math.ceil(value * horizon.end / (length - 1))
    return math.ceil(wanted) if isinstance(value, int) else float(wanted)
