"""The scale on which forecasts are averaged: logarithms where the data allow, and for a running total its rate."""

import numpy as np

from ..contracts import Floats
from .scores import is_running_total
from .series import Observed
from .trend import Past

USUAL_CHANGE = 0.2  # Data that may be negative are scaled to change by about so much in a unit of time, as logs do.


class BlendScale:
    """The scale of one place's data, for a forecast of the periods that end at `ends`, which may hold NaN.

    Attributes
    ----------
    past
        The data on this scale. Its times count `unit`s from the last observation.
    ahead : (period,)
        The times of the forecast's periods.
    """

    def __init__(self, data: Observed, ends: Floats, unit: float, never_falls: bool) -> None:
        times, values = (data.ends - data.ends[-1]) / unit, data.values
        self.ahead, self._last = (ends - data.ends[-1]) / unit, values[-1]
        self._are_whole = not ((values % 1).any() or data.is_share)
        self._is_total = never_falls and is_running_total(values)
        self._pace = float(np.median(np.diff(times))) if len(times) > 1 else 1.0
        if self._is_total:
            times, values = times[1:], np.diff(values).clip(0) * self._pace / np.diff(times)
        self._has_logs = bool(values.min() >= 0)
        if self._has_logs:
            self._size = 1.0 if self._are_whole else float(min(values[values > 0], default=1.0))
        else:
            self._size = float(np.abs(np.diff(values, prepend=0)).mean() / np.sqrt(self._pace) / USUAL_CHANGE)
        counting = 1 / (values + 1) if self._are_whole and self._has_logs else np.zeros(len(values))
        self.past = Past(times, self._scaled(values), counting)

    def _scaled(self, values: Floats) -> Floats:
        return np.log1p(values.clip(0) / self._size) if self._has_logs else values / self._size

    def _unscaled(self, values: Floats) -> Floats:
        return np.expm1(values.clip(0, 700)) * self._size if self._has_logs else values * self._size

    def of(self, values: Floats) -> Floats:
        """Put values (..., period, level) on this scale. A total becomes its mean rate since the last observation."""
        return self._scaled((values - self._last) * self._pace / self.ahead[:, None] if self._is_total else values)

    def of_trend(self, trend: Floats) -> Floats:
        """Do the same for the quantiles (period, level) that continue `past`, which for a total are rates already."""
        if not self._is_total:
            return trend.clip(0) if self._has_logs else trend
        gaps = np.diff(self.ahead, prepend=0)[:, None]
        return self._scaled(np.cumsum(self._unscaled(trend) * gaps, axis=0) / self.ahead[:, None])

    def back(self, quantiles: Floats, models: Floats) -> Floats:
        """Give quantiles (period, level) in the data's units. They keep to any limits that the data and `models` do."""
        values = self._unscaled(quantiles)
        if self._is_total:
            values = np.maximum.accumulate(self._last + values * self.ahead[:, None] / self._pace, axis=0)
        if not self._are_whole and self._has_logs and max(self._last, np.nanmax(models, initial=0)) <= 1:
            values = values.clip(max=1)
        return np.rint(values) if self._are_whole else values
