"""Finding the columns that say when each row of a table was observed."""

import re
import unicodedata
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..time.calendar_units import are_years
from ..time.dates import looks_like_date, month_number
from ..time.period_labels import label_parts, names_period
from .table import Table, TableError, is_missing, names_time, plain

_UNIT_WORDS = {
    "week": r"(epi|iso|mmwr|year|yr)?(week|wk)(num|no|nr|ofyear)?|weeks|\w*woche|semaine|semana|settimana|kw|ew",
    "month": r"(year)?month|months|\w*monat|mois|mes|mese|mo|mnth|mth|^mon$|yyyymm",
    "quarter": r"quarter|qtr|quartal|trimestre",
    "year": r"(epi|iso|mmwr)?year|yr|yyyy|\w*jahr|annee|ano|anio|anno|jaar",
    "day": r"days?|doy|tag|jour|dia|giorno",
    "hour": r"hours?|hr|stunde|heure|hora",
    "time": r"time|timepoint|period|periode|season|step|zeit",
}
_DATE_NAME = re.compile(r"\b(date|\w*datum|fecha|datetime|timestamp)\b|^week.*(end|start|begin|commenc|of\b)")
# These make "cases per day", "deaths this week" and "7-day mean" observations.
_MEASURE = re.compile(r"\b(per|this|last|past|prior|previous|mean|avg|average|rate|age|person|total|\d+)\b")
_START = re.compile(
    r"start|begin|commenc|anfang|\b(week of|w c|inicio|inizio|debut)\b|^(date )?(from|von|desde)( date)?$"
)
_END = re.compile(r"\b(end|ended|ending|w e|to|until|fin|fim|fine|hasta|bis)\b|enddate|ende\b|weekend")
# These mean other things too, so they count only where a table has all of them.
_SHORT_SIDES = {"start": "s|b|st|strt|beg|bgn|first|ini", "end": "e|en|end|last|stop"}
_SHORT_PARTS = {"year": "y|yy", "month": "m|mm|mn", "day": "d|dd|dy|da"}
_RELEASE = re.compile(
    r"(data|date(of)?)?(asof|released?|issued?|vintage|version|revision|snapshot)(date|time|week|id|no)?"
)


@dataclass(frozen=True)
class TimeColumns:
    """The columns that give the time, and the way in which they do."""

    form: Literal["dates", "span", "parts", "numbers", "unreadable"]
    columns: tuple[int, ...]  # For a span, its start and its end. For parts, the year first. For dates, any hours last.
    is_loose: bool = False  # Only a word of the column's name, or its content, suggests that it is time.
    rivals: tuple[int, ...] = ()  # Other columns of dates, which were passed over.
    unit: str | None = None  # For parts, what the last column counts.


def words(name: str) -> str:
    """A name as lower-case words with no accents, so that "PeriodStartDate" is "period start date"."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", letters).casefold()))


def unit_named(name: str) -> str | None:
    """The unit of time that a column's name speaks of, if it does not name a measurement."""
    text = words(name)
    if _MEASURE.search(text) or re.search(r"day ?of ?(the )?week|week ?day", text):
        return None
    if re.search(r"day ?of ?(the )?(year|month)", text):
        return "day"
    return next((unit for unit, pattern in _UNIT_WORDS.items() if re.search(rf"\b({pattern})\b", text)), None)


def side_named(name: str) -> str | None:
    """Whether a name says that its times are the starts of periods, or their ends."""
    return "start" if _START.search(words(name)) else "end" if _END.search(words(name)) else None


def side_of(table: Table, column: int) -> str | None:
    """Whether a column holds the starts of periods or their ends, by its name or as one of a pair like SDATE, EDATE."""

    name = table.names[column]
    if _short_side(name) and {"start", "end"} <= {side_named(one) or _short_side(one) for one in table.names}:
        return _short_side(name)
    return side_named(name)


def _short_side(name: str) -> str | None:
    patterns = {side: f"({short})(date|dt|day)|(date|dt|day)({short})" for side, short in _SHORT_SIDES.items()}
    return next((side for side in patterns if re.fullmatch(patterns[side], words(name).replace(" ", ""))), None)


def names_release(name: str) -> bool:
    """Whether a column's name says that it tells the releases of the data apart."""
    return bool(_RELEASE.fullmatch(words(name).replace(" ", "")))


def _sample(table: Table, column: int) -> list[str]:
    return [cell for cell in table.distinct(column)[:50] if not is_missing(cell)]


def _numbers(table: Table, column: int) -> np.ndarray:
    """The column's first distinct values in order of appearance, or none if it is mostly not numbers."""
    cells = [cell.replace(",", ".") for cell in table.distinct(column)[:2000] if not is_missing(cell)]
    numbers = [float(cell) for cell in cells if re.fullmatch(r"-?\d+(\.\d+)?", cell)]
    return np.array(numbers if 2 * len(numbers) > len(cells) else [])


def _holds_days(table: Table, column: int) -> bool:
    cells = _sample(table, column)
    if 2 * sum(map(looks_like_date, cells)) > len(cells):
        return True
    name = table.names[column]
    if unit_named(name) and cells and all(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", cell) for cell in cells):
        return True
    is_named = _DATE_NAME.search(plain(name)) or (
        (_DATE_NAME.search(words(name)) or _short_side(name)) and _are_serial(cells)
    )
    is_named = is_named and not re.search(r"\w (by|to) (\w+ )*date", words(name))  # As in "cases by report date".
    return bool(is_named) and not _holds_labels(table, column) and not are_years(_numbers(table, column))


def _are_serial(cells: list[str]) -> bool:
    return all(re.fullmatch(r"[2-7]\d{4}(\.\d+)?|(19|20)\d{6}", cell) for cell in cells)


def _holds_labels(table: Table, column: int) -> bool:
    cells, name = _sample(table, column), table.names[column]
    is_named = unit_named(name) in ("week", "month", "time") or _DATE_NAME.search(words(name))
    if not is_named and len(cells) > 1 and all(re.fullmatch(r"(19|20)\d\d[0-5]\d", cell) for cell in cells):
        gaps = np.diff(sorted(map(int, cells)))  # Weeks and months go up in ones, and jump at the new year.
        return bool(np.isin(gaps, (1, 48, 49, 89)).all())
    return 2 * sum(bool(label_parts(cell) and is_named) or names_period(cell) for cell in cells) > len(cells)


def _suggests_time(table: Table, column: int) -> bool:
    """Whether a column of numbers looks like time, although its name is not simply a word for time."""
    unit, name = unit_named(table.names[column]), table.names[column]
    if unit is None and not (name == "index" if table.is_inline else _numbers_start_as_years(table, column)):
        return False
    numbers = _numbers(table, column)
    if are_years(numbers) and (unit in ("year", "time") or _DATE_NAME.search(words(name))):
        return True
    gaps = np.diff(numbers)
    if unit is None and name != "index":
        return are_years(numbers) and len(gaps) > 1 and bool((np.abs(gaps) == 1).all())
    in_order = (gaps > 0).all() or (gaps < 0).all()
    return len(numbers) > 1 and bool(in_order or (len(gaps) > 3 and (np.diff(np.sort(numbers)) == 1).all()))


def _numbers_start_as_years(table: Table, column: int) -> bool:
    return bool(table.rows and re.fullmatch(r"(1[3-9]|2[01])\d\d(\.\d+)?", table.rows[0][1][column]))


def _is_unreadable(table: Table, column: int) -> bool:
    """Whether a column holds times that no calendar can place, such as "March", "3 Mar" or "FY2019"."""

    def is_partial(cell: str) -> bool:
        parts = re.findall(r"[^\W\d_]+|\d+", cell.lower())
        is_month = len(parts) <= 2 and sum(bool(month_number(one)) or one.isdecimal() for one in parts) == len(parts)
        return (is_month and any(map(month_number, parts))) or bool(re.fullmatch(r"\d{4} ?[-/] ?\d{2,4}", cell))

    cells = _sample(table, column)
    is_named = unit_named(table.names[column]) and all(re.match(r"[^\W\d_]+\W?\d", cell) for cell in cells)
    return len(cells) > 1 and bool(is_named or all(map(is_partial, cells)))


def _part_named(name: str) -> str | None:
    return unit_named(name) or next((k for k, short in _SHORT_PARTS.items() if re.fullmatch(short, words(name))), None)


def _parts(table: Table, columns: list[int]) -> dict[str, int]:
    """The columns that hold a year, and the months, weeks, quarters, days and hours within it, by unit."""
    limits, parts = {"quarter": 4, "month": 12, "week": 53, "day": 366, "hour": 24}, dict[str, int]()
    has_all = set(_SHORT_PARTS) <= {_part_named(table.names[column]) for column in columns}
    for column in sorted(columns, key=lambda i: (not names_time(table.names[i]), not unit_named(table.names[i]))):
        unit = (_part_named if has_all else unit_named)(table.names[column])
        if unit == "year" and are_years(_numbers(table, column)):
            parts.setdefault(unit, column)
        elif unit in limits and (cells := _sample(table, column)):
            fits = [(number := part_number(cell)) is not None and number <= limits[unit] for cell in cells]
            # A longer name, such as "cases week", may be a measurement. Months and weeks go up in ones.
            is_steady = not unit_named(table.names[column]) or only_names_a_unit(table.names[column])
            is_steady = is_steady or _is_steady([part_number(cell) or 0 for cell in cells])
            if sum(fits) >= max(len(fits) - 2, len(fits) / 2 + 0.5) and is_steady:
                parts.setdefault(unit, column)
    return parts if "year" in parts else {}


def only_names_a_unit(name: str) -> bool:
    plain_words = "|".join([*_UNIT_WORDS.values(), "of|the|no|nr|num|number|iso|mmwr|epi|calendar|report|current"])
    return names_time(name) or all(re.fullmatch(plain_words, word) for word in words(name).split())


def _is_steady(numbers: list[int]) -> bool:
    return 2 * int((np.diff(np.sort(numbers)) == 1).sum()) >= len(numbers) - 1


def part_number(cell: str) -> int | None:
    """The number in a cell such as "7", "W07", "Q3" or "July"."""
    match = re.fullmatch(r"(?:week|wk|kw|[wqm])? ?(\d{1,4})(?:\.0+)?", cell.lower())
    return int(match[1]) if match else month_number(cell.lower().rstrip("."))


def _combined(parts: dict[str, int], finest: int | None = None) -> TimeColumns | None:
    for units in (("month", "day", "hour"), ("month", "day"), ("week",), ("month",), ("quarter",), ("day",)):
        is_whole = set(units) <= set(parts) and (units != ("day",) or "week" not in parts)
        if is_whole and finest in (None, parts[units[-1]]):
            return TimeColumns("parts", tuple(parts[unit] for unit in ("year", *units)), unit=units[-1])
    return None


def looks_like_time(table: Table, column: int) -> bool:
    """Whether a column must not be taken for observations."""
    name = table.names[column]
    is_named = names_time(name) or (unit_named(name) == "year" and are_years(_numbers(table, column)))
    return is_named or _holds_days(table, column) or _holds_labels(table, column)


def may_be_time(table: Table, column: int) -> bool:
    """Whether a column is to be taken for observations only if there is no other."""
    name = table.names[column]
    is_decimal_date = _DATE_NAME.search(words(name)) and are_years(_numbers(table, column))
    return bool(is_decimal_date or (unit_named(name) and only_names_a_unit(name)))


def find_time(table: Table, named: list[str], taken: set[int]) -> TimeColumns | None:
    """The columns that give the rows' times, if any do. `taken` are those that are known to be something else."""
    others = [i for i in range(len(table.names)) if i not in taken and _sample(table, i)]
    if len(named) > 1:
        return _listed(table, [table.find(name) for name in named])
    if named:
        column = table.find(named[0])
        if _holds_days(table, column) or _holds_labels(table, column):
            return TimeColumns("dates", (column,))
        return _combined(_parts(table, [column, *others]), column) or TimeColumns("numbers", (column,))
    # A column of releases is not the time, if one release holds several times.
    releases = [i for i in others if names_release(table.names[i]) and 1 < _count(table, (i,)) < len(table.rows)]
    found = _guessed(table, [i for i in others if i not in releases]) if releases else None
    if found and not found.is_loose and _count(table, (*releases, *found.columns)) > _count(table, tuple(releases)):
        return replace(found, rivals=(*found.rivals, *(i for i in releases if _holds_days(table, i))))
    return _guessed(table, others)


def _count(table: Table, columns: tuple[int, ...]) -> int:
    """How many different rows some columns have."""
    if len(columns) == 1:
        return len(table.distinct(columns[0]))
    return len({tuple(row[i] for i in columns) for _, row in table.rows})


def _listed(table: Table, columns: list[int]) -> TimeColumns:
    """The meaning of several columns that the key `time` lists. Their names give their order, if all of them can."""
    is_dated = [_holds_days(table, column) or _are_serial(_sample(table, column)) for column in columns]
    if is_dated == [True, True]:
        return TimeColumns("span", tuple(columns))
    if is_dated == [True, False]:
        return TimeColumns("dates", tuple(columns))
    units = [_part_named(table.names[column]) for column in columns]
    whole = ["year", "month", "day", "hour"][: len(columns)]
    if len(columns) == 2:
        whole[1] = next((unit for unit in units if unit in ("quarter", "month", "week", "day")), "")
    if set(units) == set(whole):
        columns = [columns[units.index(unit)] for unit in whole]
    elif (
        any(is_dated) or not all(whole) or any(unit not in (None, due) for unit, due in zip(units, whole, strict=True))
    ):
        raise TableError(
            "time may list the columns of the year, month, day and hour; of the year and a part of it that is named, "
            'such as "week"; of the date and the time of day; or of the first and the last date of each period'
        )
    return TimeColumns("parts", tuple(columns), unit=whole[-1])


def _guessed(table: Table, others: list[int]) -> TimeColumns | None:
    """The time among some columns, by their names and their content."""
    names = [plain(name) for name in table.names]
    dated = [i for i in others if _holds_days(table, i)]
    labelled = [i for i in others if i not in dated and _holds_labels(table, i)]
    rest = [i for i in others if i not in dated + labelled]
    combined = _combined(_parts(table, rest))
    if combined and {"year", "month", "day"} <= set(names) and "date" not in names:
        return combined
    # An export may stamp every row with the day it was made.
    varied = [i for i in dated if len(table.distinct(i)) > 1]
    sides = {side_of(table, i): i for i in reversed(varied or dated)}
    if "start" in sides and "end" in sides and (not varied or varied[0] in (sides["start"], sides["end"])):
        return TimeColumns("span", (sides["start"], sides["end"]))
    if varied or (dated and any(names[i] in ("time", "hour") and ":" in _sample(table, i)[0] for i in rest)):
        return TimeColumns("dates", ((varied or dated)[0],), rivals=tuple(varied[1:]))

    counted = [i for i in rest if names_time(names[i]) and not (combined and i in combined.columns)]
    found = [TimeColumns("dates", (i,)) for i in labelled] + ([combined] if combined else [])
    if len(counted) > 1 and not found:
        options = " and ".join(repr(table.names[i]) for i in counted)
        raise TableError(f"{options} could each give the time; choose with the key time, or add a column of dates")
    for column in counted:  # Among equals, a count of steps comes first and a part of a date last.
        is_part = unit_named(names[column]) in ("year", "quarter", "month", "week")
        found.insert(len(found) if is_part else 0, TimeColumns("numbers", (column,)))
    loose = [TimeColumns("numbers", (i,), True) for i in rest if not found and _suggests_time(table, i)]
    if len(loose := [one for one in loose if names[one.columns[0]] != "index"] or loose) > 1:
        options = " and ".join(repr(table.names[one.columns[0]]) for one in loose)
        raise TableError(f"{options} could each give the time; choose with the key time")
    found = found or loose or [TimeColumns("unreadable", (i,)) for i in rest if _is_unreadable(table, i)]
    found = found or [TimeColumns("dates", (i,)) for i in dated]
    return max(found, key=lambda one: _count(table, one.columns)) if len(found) > 1 else next(iter(found), None)
