"""Columns of dates, in the usual spellings. A whole column is read one way."""

import datetime
import functools
import re
from collections.abc import Sequence

import numpy as np

from ...contracts import Floats

EPOCH = datetime.date(1970, 1, 1)
_EXCEL_EPOCH = datetime.date(1899, 12, 30)
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_CLOCK = re.compile(r"[t ,]+(\d{1,2}):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([ap]m)? ?(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$")
_FILLER = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ?|(?<=\d)(st|nd|rd|th)\b|\bof\b")
_PLAIN_DATE = re.compile(r"(\d{4}-\d\d-\d\d)([T ]\d\d:\d\d(:\d\d)?)?", re.ASCII)
_SERIAL = re.compile(r"[2-7]\d{4}(\.\d+)?")  # As Excel counts days.
ISO_WEEK = re.compile(r"(\d{4})-?w(\d\d?)", re.IGNORECASE)


class DateError(ValueError):
    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


def days_of(date: datetime.date) -> float:
    return float(date.toordinal() - EPOCH.toordinal())


def show_date(days: float) -> str:
    return str(np.datetime64(round(days * 86400), "s")).removesuffix("T00:00:00")


def full_year(year: int) -> int:
    """A year with its century, where 69 is 1969 and 68 is 2068."""
    return year if year > 99 else year + (2000 if year < 69 else 1900)


def from_1904(cell: str) -> str:
    """A bare number of days since 1904, as old Macs count them, as the number that other workbooks give that day."""
    return f"{int(cell[:5]) + 1462}{cell[5:]}" if _SERIAL.fullmatch(cell) else cell


def month_number(word: str) -> int | None:
    """The number of a month from its English name in lower case, or from three or more of its first letters."""
    return next((i for i, name in enumerate(_MONTHS, 1) if len(word) > 2 and name.startswith(word)), None)


@functools.lru_cache(maxsize=2**14)  # Many series share their dates.
def _readings(cell: str) -> dict[str, datetime.date]:
    """The dates that a cell may mean, by the order that each takes. One that needs no order is under ""."""
    if plain := _PLAIN_DATE.fullmatch(cell):  # The usual case, read quickly.
        try:
            return {"": datetime.date.fromisoformat(plain[1])}
        except ValueError:
            return {}
    text = _FILLER.sub("", _CLOCK.sub("", " ".join(cell.lower().split()).lstrip("'")))
    if week := ISO_WEEK.fullmatch(text):
        try:
            return {"": datetime.date.fromisocalendar(int(week[1]), int(week[2]), 1)}
        except ValueError:
            return {}
    if _SERIAL.fullmatch(text):
        return {"": _EXCEL_EPOCH + datetime.timedelta(int(text[:5]))}
    if re.fullmatch(r"(19|20)\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    parts = re.findall(r"\d+|[^\W\d_]+", re.sub("[\u5e74\u6708\u65e5]", " ", text))
    if len(parts) != 3 or max(map(len, parts)) > 9:
        return {}
    if words := [part for part in parts if not part.isdecimal()]:
        if len(words) > 1 or not (number := month_number(words[0])):
            return {}
        first, last = (part for part in parts if part.isdecimal())
        orders = {"": (first, str(number), last) if len(first) == 4 else (last, str(number), first)}
    elif len(parts[0]) == 4:
        orders = {"": (parts[0], parts[1], parts[2])}
    else:
        a, b, c = parts
        orders = {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
    found = {}
    for order, (year, month, day) in orders.items():
        if len(year) in (2, 4) and len(day) <= 2:
            try:
                found[order] = datetime.date(
                    int(year) if len(year) == 4 else full_year(int(year)), int(month), int(day)
                )
            except ValueError:
                continue
    return found


def looks_like_date(cell: str) -> bool:
    """By itself, so not a number that could be one."""
    is_number = re.fullmatch(r"[+-]?(\d*[.,]?\d*(e[+-]?\d+)?|\d{1,3}([.,\s']\d{3})+([.,]\d+)?)", cell, re.IGNORECASE)
    return not is_number and len(cell) < 60 and bool(_readings(cell))


def _fraction(cell: str) -> float:
    if _SERIAL.fullmatch(cell):
        return round(float(cell) % 1 * 1440) / 1440
    clock = ":" in cell and _CLOCK.search(" ".join(cell.lower().split()))
    if not clock:
        return 0.0
    hour = int(clock[1])
    if clock[4]:
        hour = hour % 12 + (12 if clock[4] == "pm" else 0)
    return (3600 * hour + 60 * int(clock[2]) + int(clock[3] or 0)) / 86400


def times_of_day(cells: Sequence[str]) -> Floats:
    """The fraction of its day at which each date stands, which is zero for one with no time."""
    known = {cell: _fraction(cell) for cell in set(cells)}
    return np.array([known[cell] for cell in cells])


def read_dates(cells: Sequence[str], order: str | None = None, hourly: bool = False) -> Floats:
    """Days since 1970. The time of day counts only if `hourly`."""
    places: dict[str, int] = {}
    rows = np.array([places.setdefault(cell, len(places)) for cell in cells], dtype=int)
    try:
        days = _distinct_dates(list(places), order)[rows]
    except DateError as error:
        raise DateError(int((rows == error.row).argmax()), str(error)) from None
    return days + times_of_day(cells) if hourly else days


def _distinct_dates(cells: Sequence[str], order: str | None) -> Floats:
    readings = [_readings(cell) for cell in cells]
    orders = [order] if order else ["dmy", "mdy", "ymd"]
    for row, found in enumerate(readings):
        if not found:
            raise DateError(row, "is not a date")
        if "" not in found:
            if not found.keys() & orders:
                against = f'date_order = "{order}"' if order else "the order of the dates above it"
                raise DateError(row, f"does not fit {against}")
            orders = [one for one in orders if one in found]
    if all("" in found for found in readings):
        orders = orders[:1]
    columns = {one: np.array([days_of(found.get("") or found[one]) for found in readings]) for one in orders}
    if len(columns) > 1 and "ymd" in columns and len(cells):
        # Two-digit years: taking days for years spreads a column over decades.
        spans = {one: np.ptp(days) for one, days in columns.items()}
        other = min(span for one, span in spans.items() if one != "ymd")
        if 20 * spans["ymd"] < other:
            columns = {"ymd": columns["ymd"]}
        elif spans["ymd"] > 2 * other:
            del columns["ymd"]
    (first, days), *others = columns.items()
    for name, other_days in others:
        for row in np.flatnonzero(days != other_days)[:1]:
            both = f"{show_date(days[row])} or {show_date(other_days[row])}"
            raise DateError(int(row), f'may be {both}; set date_order = "{first}" or "{name}"')
    return days
