"""Reading the time of each row of a table, with the period that it covers where the file says so."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from ...contracts import Floats
from ...sweepfile.target_table import SourceTable
from ..time.calendar_units import are_years, from_decimal_years, period_around
from ..time.dates import ISO_WEEK, DateError, from_1904, full_year, read_dates, times_of_day
from ..time.period_labels import label_parts, period_starts, range_parts, read_labels, read_ranges
from .table import NotANumber, Table, TableError
from .time_columns import TimeColumns, part_number, side_named, side_of, unit_named, words


@dataclass(frozen=True)
class RowTimes:
    """The times of some rows. Dates are days since 1970."""

    kind: Literal["row", "number", "week", "date", "value"]
    times: Floats
    ends: Floats | None = None  # Where each row's period stops, exclusive. Its time is then the period's start.
    unit: str | None = None  # The periods' unit, such as "month".
    weeks: str | None = None  # The system that numbers the weeks.
    side: str | None = None  # Whether the column's name says that the times are starts or ends.
    slack: float = 0.0  # How far a time may be off because it was rounded.
    is_loose: bool = False  # The column may be no more than a label of rows that are in order.
    is_iso_label: bool = False  # Labels such as 2020-W12, which may also stand for their Mondays.
    # Other readings, between which the model decides: with the "hours", on the "calendar", or as "iso" weeks.
    others: Mapping[str, "RowTimes"] = field(default_factory=dict)


def read_times(table: Table, found: TimeColumns | None, source: SourceTable) -> RowTimes:
    """Read the columns that give the rows' times. Without any, the rows are only counted."""
    if found is None or found.form == "unreadable":
        return RowTimes("row", np.arange(len(table.rows), dtype=float), is_loose=found is not None)
    column = found.columns[0]
    if table.is_1904 and found.form in ("dates", "span"):
        table = _counted_from_1900(table, found.columns)
    try:
        if found.form == "numbers":
            return _numbers(table, column, source, found.is_loose)
        if found.form == "parts":
            return _parts_or_steps(table, found, source)
        if found.form == "dates":
            return _dates(table, found.columns, source)
        # Both columns are read as one, as either may show the order of day and month.
        sides = read_dates([row[i] for _, row in table.rows for i in found.columns], source.date_order).reshape(-1, 2).T
        for row in np.flatnonzero(sides[1] < sides[0])[:1]:
            raise DateError(2 * int(row) + 1, "comes before the start of its period; name one column with the key time")
        return replace(_spans(*sides), side="start")
    except DateError as error:
        row, side = divmod(error.row, 2) if found.form == "span" else (error.row, 0 if found.form == "dates" else -1)
        (line, cells), column = table.rows[row], found.columns[side]
        cause = str(error)
        if source.count and "not a" in cause:
            cause += "; list it under the key missing to leave its rows uncounted"
        raise TableError(f"{table.place(line, column)}: {cells[column]!r:.40} {cause}") from None


def _counted_from_1900(table: Table, columns: tuple[int, ...]) -> Table:
    rows = [
        (line, [from_1904(cell) if i in columns else cell for i, cell in enumerate(row)]) for line, row in table.rows
    ]
    return replace(table, rows=rows)


def _spans(first: Floats, last: Floats) -> RowTimes:
    if (first == last).all():
        return RowTimes("date", first)
    # Where each period ends on the day that the next starts, that day belongs to the next.
    is_exclusive = (last > first).all() and 2 * np.isin(np.unique(last), first).sum() >= len(np.unique(last))
    ends = last if is_exclusive else last + 1
    units = [unit for unit in ("month", "quarter", "year") if np.array_equal(period_around(first, unit), (first, ends))]
    return RowTimes("date", first, ends, "week" if (ends - first == 7).all() else next(iter(units), None))


def _dates(table: Table, columns: tuple[int, ...], source: SourceTable) -> RowTimes:
    column, *beside = columns
    name, cells = table.names[column], table.cells(column)
    if label_parts(cells[0]):
        hint = unit_named(name) if unit_named(name) != "time" else None
        unit, labels = read_labels(cells, hint or ("week" if source.weeks else None))
        is_iso = bool(ISO_WEEK.fullmatch(cells[0]))
        return replace(_periods(unit, labels, source.weeks or _weeks_named(name, is_iso)), is_iso_label=is_iso)
    if range_parts(cells[0]):
        return _spans(*read_ranges(cells, source.date_order))
    days, clock = read_dates(cells, source.date_order), times_of_day(cells)
    if beside:
        clock = _hours(table, beside[0], is_listed=True)
    elif not clock.any():  # The time of day may have a column of its own.
        beside = [i for i, other in enumerate(table.names) if words(other) in ("time", "hour") and i != column]
        clock = _hours(table, beside[0]) if beside else clock
    return _with_hours(RowTimes("date", days, side=side_of(table, column)), clock)


def _hours(table: Table, column: int, is_listed: bool = False) -> Floats:
    """The fractions of a day in a column of clock times or of hours, and zeros if it holds something else."""
    cells = table.cells(column)
    are_hours = all(re.fullmatch(r"[01]?\d|2[0-4]", cell) for cell in set(cells))
    if are_hours and (is_listed or words(table.names[column]) == "hour"):
        return np.array(cells, dtype=float) / 24
    for line, row in table.rows if is_listed else ():
        if not re.match(r"\d\d?:\d\d", row[column]):
            raise TableError(f"{table.place(line, column)}: {row[column]!r:.40} is not a time of day, such as 06:00")
    return times_of_day([f" t{cell}" for cell in cells])


def _with_hours(days: RowTimes, clock: Floats) -> RowTimes:
    return replace(days, others={"hours": replace(days, times=days.times + clock)}) if clock.any() else days


def _weeks_named(name: str, is_iso: bool = False) -> str | None:
    if re.search(r"mmwr|\bcdc", words(name)):
        return "mmwr"
    return "iso" if is_iso or re.search(r"\biso|woche|\bkw\b", words(name)) else None


def _periods(unit: str, labels: list[tuple[int, int]], weeks: str | None) -> RowTimes:
    if unit != "week":
        starts = period_starts(unit, labels)
        return RowTimes("date", starts) if unit == "day" else RowTimes("date", *period_around(starts, unit), unit)
    readings, failures = [], []
    for system in [weeks] if weeks else ["mmwr", "iso"]:
        try:
            starts = period_starts(unit, labels, system)
            readings.append(RowTimes("date", starts, starts + 7, unit, system))
        except DateError as error:  # A week 53 may show which system it is.
            failures.append(error)
    if not readings:
        raise failures[0]
    return replace(readings[0], others={"iso": readings[1]} if len(readings) > 1 else {})


def _parts_or_steps(table: Table, found: TimeColumns, source: SourceTable) -> RowTimes:
    """Within one year, a column that the key `time` names may also simply count steps."""
    columns = found.columns
    is_plain = all(len(table.distinct(i)) == 1 for i in columns[:-1]) and table.rows[0][1][columns[-1]].isdecimal()
    if len(source.time_names) != 1 or not is_plain:
        return _parts(table, found, source)
    counted = _numbers(table, columns[-1], source, False)
    try:
        return replace(counted, others={"calendar": _parts(table, found, source)})
    except DateError:
        return counted


def _parts(table: Table, found: TimeColumns, source: SourceTable) -> RowTimes:
    columns, numbers = found.columns, []
    for column in columns:
        known = {cell: part_number(cell) for cell in table.distinct(column)}
        for line, row in table.rows if None in known.values() else ():
            if known[row[column]] is None:
                cause = "is not part of a date; correct it, or pick other rows with where"
                raise TableError(f"{table.place(line, column)}: {row[column]!r:.40} {cause}")
        numbers.append([known[cell] or 0 for cell in table.cells(column)])
    numbers[0] = list(map(full_year, numbers[0]))
    if len(columns) > 2:
        days = RowTimes("date", read_dates([f"{y}-{m}-{d}" for y, m, d in zip(*numbers[:3], strict=True)]))
        return _with_hours(days, np.array(numbers[3]) / 24) if len(columns) > 3 else days
    weeks = source.weeks or _weeks_named(table.names[columns[1]]) or _weeks_named(table.names[columns[0]])
    return _periods(str(found.unit), list(zip(*numbers, strict=True)), weeks)


def _numbers(table: Table, column: int, source: SourceTable, is_loose: bool) -> RowTimes:
    name, word = table.names[column], re.compile(r"(?i)^(day|week|step) ?(?=\d)")
    if any(map(word.match, table.distinct(column))):
        table = replace(table, rows=[(n, [*r[:column], word.sub("", r[column])]) for n, r in table.rows])
    try:
        times = table.numbers(column, source.decimal, strict=True)
    except NotANumber as error:
        raise TableError(f"{error}; name the column of times with the key time") from None
    for row in np.flatnonzero(np.isnan(times))[:1]:
        raise TableError(f"{table.place(table.rows[row][0], column)}: is empty, so the row has no time")
    last = {"week": 52, "month": 12, "day": 365}.get(str(unit_named(name)), np.inf)
    starts_again = (np.abs(times[:-1] - last - 0.5) < 1) & (times[1:] == 1) & (times[0] > 1) & (times[0] <= times[:-1])
    for row in np.flatnonzero(starts_again)[:1] + 1 if times.max() <= last + 1 and len(times) > 2 else ():
        raise TableError(f"{table.place(table.rows[row][0], column)}: starts again at 1; add a column of years")
    # A fourth decimal of zero is one that a workbook's number was given when it was read.
    decimals = re.findall(r"[.,](\d{3}(?=0\b)|\d+)", " ".join(table.distinct(column))) if (times % 1).any() else []
    slack = 0.99 * 10.0 ** -max(map(len, decimals)) if decimals else 0.0
    kind: Literal["week", "number"] = "week" if "week" in name.lower() or unit_named(name) == "week" else "number"
    read = RowTimes(kind, times, side=side_named(name), slack=slack, is_loose=is_loose)
    if are_years(times) and unit_named(name) in ("year", "time", None) and words(name) not in ("step", "tick"):
        dates, unit = from_decimal_years(times)
        dated = RowTimes("date", *period_around(dates, unit), unit) if unit else RowTimes("date", dates)
        return replace(read, unit="year", others={"calendar": dated})
    return read
