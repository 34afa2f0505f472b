"""One observed series with its own times, before it is lined up with a model."""

from dataclasses import dataclass, replace

import numpy as np

from ...contracts import Floats, Ints
from ...sweepfile.target_table import SourceTable
from ..tables.row_times import RowTimes
from ..time.dates import show_date

SINCE_LAST = "since_last_report"


@dataclass(frozen=True, kw_only=True)
class Series(RowTimes):
    """Observations, earliest first, with NaN where a row has none."""

    path: str  # The file, as messages name it.
    source: SourceTable
    values: Floats
    lines: Ints  # Where each value stood in the file.
    # The tuple of `Measurement` of each row, unless all are plain numbers. `values` then only sums them up.
    measurements: np.ndarray | None = None
    starts: Floats | None = None  # Where the periods start, if `totals` and not the file gives them.
    origin: str = ""  # The columns that the values and the times came from, in words.
    group: str | None = None  # Its value in the column that the key `by` names.
    notes: tuple[str, ...] = ()

    def keep(self, which: np.ndarray) -> "Series":
        arrays = {name: getattr(self, name) for name in ("times", "starts", "ends", "values", "lines", "measurements")}
        return replace(self, **{name: array[which] for name, array in arrays.items() if array is not None})

    def read_as(self, reading: str) -> "Series":
        """Another reading of the same rows, if there is one of that name."""
        other = self.others.get(reading)
        return other if isinstance(other, Series) else self

    @property
    def marks_start(self) -> bool:
        """Whether a total's time is that of its first step, and not its last."""
        return self.ends is not None or (self.source.label or self.side) == "start"

    @property
    def adds_since_last(self) -> bool:
        """Whether each observation covers all the steps since the one before it."""
        return self.source.totals == SINCE_LAST or bool(self.source.cumulative)

    def show(self, time: float) -> str:
        return show_date(time) if self.kind == "date" else f"{time:.10g}"
