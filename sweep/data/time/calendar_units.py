"""Arithmetic on the calendar. A date is a number of days since 1970, and its fraction is the time of day."""

import numpy as np
from numpy.typing import ArrayLike

from ...contracts import Floats, Ints

DAYS_IN = {"hour": 1 / 24, "day": 1.0, "week": 7.0}
MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}


def month_of(dates: ArrayLike) -> Ints:
    """The month that each date falls in, counted from January 1970."""
    return np.floor(dates).astype("int64").astype("datetime64[D]").astype("datetime64[M]").astype("int64")


def month_start(months: ArrayLike) -> Floats:
    """The first day of each month, where months are counted from January 1970."""
    return np.asarray(months).astype("int64").astype("datetime64[M]").astype("datetime64[D]").astype(float)


def ends_month(dates: ArrayLike) -> np.ndarray:
    return month_of(np.add(dates, 1)) != month_of(dates)


def add_months(date: float, counts: ArrayLike, keep_to_end: bool) -> Floats:
    """The same day of later months, or their last day if they are too short or if `keep_to_end`."""
    months = month_of(date) + np.asarray(counts)
    last = month_start(months + 1) - 1 + date % 1
    return last if keep_to_end else np.minimum(month_start(months) + date - month_start(month_of(date)), last)


def advance(date: float, unit: str | float, counts: ArrayLike) -> Floats:
    """The dates that lie so many units after a date. A unit is a word such as "month", or a number of days."""
    if isinstance(unit, str) and unit in MONTHS_IN:
        return add_months(date, np.rint(counts) * MONTHS_IN[unit], bool(ends_month(date)))
    return date + days_in(unit) * np.asarray(counts, dtype=float)


def days_in(unit: str | float) -> float:
    """The length of a unit in days, which for months, quarters and years is an average."""
    if not isinstance(unit, str):
        return unit
    return DAYS_IN[unit] if unit in DAYS_IN else MONTHS_IN[unit] * 365.25 / 12


def period_around(dates: Floats, unit: str) -> tuple[Floats, Floats]:
    """The start of the calendar month, quarter or year that holds each date, and the start of the next."""
    first = month_of(dates) // MONTHS_IN[unit] * MONTHS_IN[unit]
    return month_start(first), month_start(first + MONTHS_IN[unit])


def monthly_pace(dates: Floats) -> int:
    """How many months apart rising dates are, if they all keep one day of the month or its end. Otherwise 0."""
    months = month_of(dates)
    if len(dates) < 2 or not np.diff(months).all():
        return 0
    keeps_day = np.ptp(dates - month_start(months)) < 1e-6 or ends_month(dates).all()
    return int(np.diff(months).min()) if keeps_day else 0


def continued(axis: Floats, before: int, after: int, is_dates: bool) -> Floats:
    """An axis with more steps at each end, at the pace of its outer steps. Calendar months go on as months."""
    back, on = np.arange(-before, 0), np.arange(1, after + 1)
    if is_dates and (months := monthly_pace(axis)):
        to_end = bool(ends_month(axis).all())
        return np.r_[add_months(axis[0], back * months, to_end), axis, add_months(axis[-1], on * months, to_end)]
    first, last = (axis[1] - axis[0], axis[-1] - axis[-2]) if len(axis) > 1 else (1, 1)
    if is_dates:  # Whole seconds, so that rounding errors do not add up.
        first, last = (max(round(gap * 86400), 1) / 86400 for gap in (first, last))
    return np.r_[axis[0] + first * back, axis, axis[-1] + last * on]


def are_years(numbers: Floats) -> bool:
    return bool(len(numbers)) and bool(((numbers >= 1300) & (numbers <= 2200)).all())


def from_decimal_years(years: Floats) -> tuple[Floats, str | None]:
    """The dates of times such as 2001.083, and the unit whose periods they start, if they all do.

    Twelfths of a year stand for calendar months, whether they mark the months' starts or their middles.
    """
    for unit, shift in (("year", 0), ("quarter", 0), ("month", 0), ("month", 0.5)):
        months = (years - 1970) * 12 - shift
        whole = np.rint(months / MONTHS_IN[unit]) * MONTHS_IN[unit]
        if (np.abs(months - whole) < (0.05 if unit == "month" else 1e-3)).all():
            return month_start(whole), unit
    first, end = (month_start((np.floor(years) - 1970 + later) * 12) for later in (0, 1))
    return first + np.floor(years % 1 * (end - first) + 0.25), None
