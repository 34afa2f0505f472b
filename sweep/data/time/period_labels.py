"""Labels that name a period: a week, a month, a quarter, or a range of dates. A whole column is read one way."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from epiweeks import Week

from ...contracts import Floats
from .calendar_units import MONTHS_IN, month_start
from .dates import DateError, days_of, full_year, looks_like_date, month_number, read_dates

_YEAR, _NUMBER, _GAP = r"(?P<year>(?:1[3-9]|2[01])\d\d)", r"(?P<number>\d\d?)", r"[-/._ ,']*"
_SHORT_YEAR, _NAME = r"(?P<year>\d\d)", r"(?P<number>[^\W\d_]{3,10})"
_WEEK = r"(?:w|wk|week|kw|ew|se|s|epi ?week)"
# The first pattern that fits gives a label's form. "Number" is a week or a month, which only the column can tell.
_FORMS = [
    (form, re.compile(_GAP.join(parts) + "\u6708?"))
    for form, *parts in [
        ("week", _YEAR, _WEEK, _NUMBER),
        ("week", _WEEK, _NUMBER, "(?:of)?", _YEAR),
        ("quarter", _YEAR, "(?:q|qtr|quarter)", _NUMBER),
        ("quarter", "(?:q|qtr|quarter)", _NUMBER, _YEAR),
        ("quarter", _NUMBER, "q", _YEAR),
        ("month", _YEAR, "[m\u5e74]", _NUMBER),
        ("name", _NAME, _YEAR),
        ("name", _YEAR, _NAME),
        ("name", _NAME, _SHORT_YEAR),
        ("name", _SHORT_YEAR, _NAME),
        ("number", _YEAR + "[-/_ ]" + _NUMBER),
        ("number", _NUMBER + "[-/_ ]" + _YEAR),
        ("number", r"(?P<number>0\d|1[0-2])\." + _YEAR),
        ("digits", r"(?P<year>(?:19|20)\d\d)(?P<number>[0-5]\d)(?:\.0)?"),
    ]
]
_DASH = re.compile(r"\s*(?:\bto\b|\bthrough\b|\bbis\b|\.\.+|--|[-/_~\u2013\u2014])\s*")


def label_parts(cell: str) -> tuple[str, int, int] | None:
    """The form of a label, its year, and the number of its period within the year."""
    text = cell.lower().lstrip("'")
    for form, pattern in _FORMS:
        if match := pattern.fullmatch(text):
            year, number = int(match["year"]), month_number(match["number"]) if form == "name" else int(match["number"])
            if number:
                return form, full_year(year), number
    return None


def range_parts(cell: str) -> tuple[str, str] | None:
    """The two dates of a range. The first may leave out what it shares with the second, as in 4-10 Jan 2021."""
    for dash in _DASH.finditer(cell if len(cell) < 80 else ""):
        first, last = cell[: dash.start()], cell[dash.end() :]
        if re.fullmatch(r"[^\W\d_]+\.? \d\d?", first) and re.fullmatch(r"\d\d?,? \d{4}", last):
            last = f"{first.split()[0]} {last}"
        if not looks_like_date(last):
            continue
        if looks_like_date(first):
            return first, last
        if first and re.search(r"[^\W\d_]{3}.*\d{4}$", last):
            rest = last.partition(" ")[2] if first.isdecimal() else last[-4:]
            if looks_like_date(f"{first} {rest}"):
                return f"{first} {rest}", last
    return None


def names_period(cell: str) -> bool:
    """Whether a cell names a period by itself, and so is not a number that could be one."""
    parts = label_parts(cell)
    return parts[0] != "digits" if parts else range_parts(cell) is not None


def read_ranges(cells: Sequence[str], order: str | None) -> tuple[Floats, Floats]:
    """The first and the last date of each range."""
    known = {cell: range_parts(cell) or ("", "") for cell in set(cells)}
    try:
        dates = read_dates([date for cell in cells for date in known[cell]], order)
    except DateError as error:
        raise DateError(error.row // 2, str(error).replace("not a date", "not a range of dates")) from None
    first, last = dates[::2], dates[1::2]
    for row in np.flatnonzero(last < first)[:1]:
        raise DateError(int(row), "ends before it starts; write both of its dates in full")
    return first, last


def read_labels(cells: Sequence[str], hint: str | None) -> tuple[str, list[tuple[int, int]]]:
    """The unit of a column of labels, and each label's year and number. `hint` is the unit that is expected."""
    known = {cell: label_parts(cell) for cell in dict.fromkeys(cells)}
    parts = {cell: one for cell, one in known.items() if one}
    forms = [{"name": "month"}.get(form, form) for form, _, _ in parts.values()]
    for cell in known:
        if cell not in parts:
            raise DateError(cells.index(cell), "is not a date, or a period such as 2021-03")
    for cell, form in zip(parts, forms, strict=True):
        if form != forms[0]:
            raise DateError(cells.index(cell), f"is not written as {cells[0]!r} is")
    unit, numbers = forms[0], [number for _, _, number in parts.values()]
    has_short_year = unit == "month" and not re.search(r"\d{4}", cells[0])
    if has_short_year and hint != "month" and 2 * sum(a == b for a, b in pairwise(numbers)) >= len(numbers) - 1:
        raise DateError(0, "may be a month or a day with no year; write the years in full")
    if unit in ("number", "digits"):
        if hint is None and len(parts) > 1 and all((year + 1) % 100 == n for _, year, n in parts.values()):
            raise DateError(0, "looks like a season; give its first and last dates in the columns start and end")
        years = {year for _, year, _ in parts.values()}
        if hint is None and unit == "digits" and max(numbers) <= 12 and len(years) == 1:
            raise DateError(0, 'may be a week or a month; name the column "week" or "month"')
        unit = hint if hint in ("week", "month", "quarter") else "week" if max(numbers) > 12 else "month"
    return unit, [parts[cell][1:] for cell in cells]


def period_starts(unit: str, labels: Sequence[tuple[int, int]], weeks: str | None = None) -> Floats:
    """The first day of each period, given as its year and its number within that year."""
    starts = {}
    for year, number in dict.fromkeys(labels):
        try:
            starts[year, number] = _start(unit, year, number, weeks)
        except ValueError:
            kind = f"{str(weeks).upper()} week" if unit == "week" else unit
            raise DateError(labels.index((year, number)), f"is not a date: {year} has no {kind} {number}") from None
    return np.array([starts[label] for label in labels])


def _start(unit: str, year: int, number: int, weeks: str | None) -> float:
    if unit == "week":
        return days_of(Week(year, number, "iso" if weeks == "iso" else "cdc").startdate())
    first, end = month_start([(year - 1970) * 12, (year - 1969) * 12])
    start = first + number - 1 if unit == "day" else month_start((year - 1970) * 12 + (number - 1) * MONTHS_IN[unit])
    if not first <= start < end:
        raise ValueError(number)
    return float(start)
