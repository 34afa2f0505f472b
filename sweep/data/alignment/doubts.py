"""Notes on series that line up with the model, but look as though they mean something else."""

import numpy as np

from ..observed.series import SINCE_LAST, Series
from ..time.calendar_units import monthly_pace
from ..time.dates import show_date
from .clock import Clock
from .placing import Placed


def doubts(name: str, series: Series, placed: Placed, clock: Clock) -> list[str]:
    """Sentences that each name a likely mistake and the key that would put it right."""
    source, values, gaps, notes = series.source, placed.values, np.diff(placed.last), []
    if source.count or series.adds_since_last:
        return []
    if source.totals is None and not source.trials and len(values) > 2:
        if not (gaps % 7).any():
            notes.append(f"Each weekly value of {name} is compared with one step. If they are totals, set totals = 7.")
        elif (
            gaps.min() == 1 < (gaps > 1).sum() and values[1:][gaps > 1].mean() > 1.7 * values[1:][gaps == 1].mean() > 0
        ):
            notes.append(f'If a value of {name} after a gap includes the gap, set totals = "{SINCE_LAST}".')
    if series.kind == "week" and clock.dates is not None:
        week, day = series.show(clock.axis(series, placed.spans[0])[0]), show_date(clock.dates[0])
        notes.append(f"The weeks of {name} have no year, so week {week} is taken to start with the model, on {day}.")
    rises = np.diff(values)
    if (
        source.cumulative is None
        and not source.trials
        and len(values) > 5
        and (rises >= 0).all()
        and 2 * (rises > 0).sum() > len(rises)
    ):
        notes.append(f"{name} never falls. If it is a running total, and the model's is not, set cumulative = true.")
    if series.kind == "date" and series.ends is None:
        is_unsaid = source.label is None and series.side is None
        if len(values) > 2 and gaps.min() > 1 and monthly_pace(series.times) == 1 and source.totals != "month":
            notes.append(f'The dates of {name} are a month apart. For totals of calendar months, set totals = "month".')
        elif is_unsaid and (source.totals == "week" or isinstance(source.totals, int)) and placed.spans.max() > 1:
            notes.append(
                f'Each date of {name} is taken as the end of its period. If it is the start, set label = "start".'
            )
    return notes
