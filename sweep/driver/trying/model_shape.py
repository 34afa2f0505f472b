"""A model's outputs and time axis, as its trial simulations show them."""

from collections.abc import Collection, Mapping

import numpy as np

from ...contracts import Floats
from ...data.alignment.clock import Shape
from ...data.tables.table import plain
from ...simulators.columns import INDEX
from ...simulators.output import DOUBTFUL_TIME, Output
from .trials import Trials


def shape_of(output: Output) -> Shape:
    times = np.arange(len(output), dtype=float) if output.times is None else output.times
    return Shape(tuple(output.series), times, output.dates, output.scalars)


def _counts_rows(values: Floats | None) -> bool:
    return values is not None and values[0] % 1 == 0 and bool((np.diff(values) == 1).all())


def times_vary(output: Output, trials: Trials) -> bool:
    """Tell whether a model that is not marked as one of events gives other times in another simulation."""
    if output.events or output.times is None or _counts_rows(output.times) or (other := trials.elsewhere) is None:
        return False
    return _differ(output.times, other.times)


def _differ(first: Floats | None, second: Floats | None) -> bool:
    """Tell whether two columns differ in the rows that both have."""
    if first is None or second is None:
        return False
    rows = min(len(first), len(second))
    return not np.array_equal(first[:rows], second[:rows], equal_nan=True)


def with_real_outputs(output: Output, trials: Trials, observed: Collection[str]) -> Output:
    """Take back the outputs that were set aside because they are named like time, such as `T` or `days`.

    A column is an output if the data has a series of its name, or if it changes with the parameters or the seed, which
    a label of the rows does not. The column that gives the times is tried in that way only if it is `T`, has a single
    value, or could hand over to another column.
    """
    names = [name for name in output.aside if name != INDEX and not (output.events and name == output.clock)]
    real = {name for name in names if plain(name) in map(plain, observed)}
    is_doubtful = output.clock == DOUBTFUL_TIME or len(output) == 1 or output.other_clock is not None
    doubted = [name for name in names if name not in real and (name != output.clock or is_doubtful)]
    if any(output.aside[name] is not None for name in doubted) and (other := trials.elsewhere):
        elsewhere: Mapping[str, Floats | None] = {**other.series, **other.aside}
        real |= {name for name in doubted if _differ(output.aside[name], elsewhere.get(name))}
    output = output.with_outputs(real)
    if output.clock == DOUBTFUL_TIME:
        trials.say_once(
            f"The model's {DOUBTFUL_TIME!r} is taken for its time. If it is an output, give it another name."
        )
    if unused := [
        k for k, values in output.aside.items() if k not in (output.clock, INDEX) and not _counts_rows(values)
    ]:
        trials.say_once(
            f"Not stored: the model's {', '.join(map(repr, unused))}, taken to label its rows. "
            "An output holds numbers, and is not named like time."
        )
    return output
