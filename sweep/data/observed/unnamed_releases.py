"""Noticing a column of releases that the key `release` does not name, so that its rows are not added up."""

import contextlib
from dataclasses import dataclass

import numpy as np

from ...contracts import Floats
from ..advice import setting
from ..tables.table import NUMBER_OR_DATE, Table
from ..tables.time_columns import names_release
from ..time.dates import DateError, looks_like_date, read_dates
from .series import Series


@dataclass(frozen=True)
class Releases:
    """A column that tells apart the rows of one time, and may say in which release each came."""

    name: str
    is_certain: bool  # Its name says so. Otherwise it only holds later dates, as the reports of new cases also do.
    remedy: str  # The keys that keep the latest value of each time.
    picker: str | None = None  # The value of the key `repeated` that does so, if the rows are in order.

    @property
    def advice(self) -> str:
        if self.is_certain:
            return (
                f"{self.name!r} names releases of the data, which must not be added up; keep the latest {self.remedy}"
            )
        return (
            f"if {self.name!r} dates releases of the data, they must not be added up, so keep the latest {self.remedy}"
        )


def releases_in(
    series: Series, rows: list[list[str]], table: Table, clock: tuple[int, ...], own: set[int]
) -> Releases | None:
    """Find the column of releases, if there is one. `rows` are the cells of the series' rows, in order of time."""
    free = [i for i in range(len(table.names)) if i not in {*clock, *own}]
    orders = {i: order for i in free if (order := _order(table, rows, i, series)) is not None}
    if not orders:
        return None
    # Rows that differ in a place or an age are different observations, whenever each came.
    labels = [i for i in free if i not in orders and not all(_is_number(cell) for cell in table.distinct(i))]
    kinds = [(time, *(row[i] for i in labels)) for time, row in zip(series.times.tolist(), rows, strict=True)]
    for column in sorted(orders, key=lambda i: not names_release(table.names[i])):
        name, order = table.names[column], orders[column]
        if len(set(zip(kinds, order.tolist(), strict=True))) == len(set(kinds)):
            continue
        if names_release(name) or (series.kind == "date" and (order >= series.times).all()):
            return _ordered(series, name, order)
        if series.kind == "date" and len(clock) == 1 and (order <= series.times).all():
            # The column that was taken for time is the later one.
            keys = f"with {setting('time', name)} and {setting('release', table.names[clock[0]])}"
            return Releases(table.names[clock[0]], False, keys)
    return None


def _is_number(cell: str) -> bool:
    return not cell or cell in ("NA", "NaN", "nan") or bool(NUMBER_OR_DATE.fullmatch(cell))


def _order(table: Table, rows: list[list[str]], column: int, series: Series) -> Floats | None:
    """Numbers that rise with the releases, if a column holds dates or is named for releases."""
    is_named = names_release(table.names[column])
    if not is_named and not looks_like_date(rows[0][column]):
        return None
    cells = [row[column] for row in rows]
    with contextlib.suppress(DateError):
        return read_dates(cells, series.source.date_order, hourly=is_named)
    places = {cell: place for place, cell in enumerate(table.distinct(column))}
    if all(cell.isdecimal() for cell in places):
        places = {cell: int(cell) for cell in places}
    return np.array([places[cell] for cell in cells], dtype=float) if is_named else None


def _ordered(series: Series, name: str, order: Floats) -> Releases:
    rises = np.diff(order)[np.diff(series.times) == 0]
    picker = "last" if (rises > 0).all() else "first" if (rises < 0).all() else None
    return Releases(name, names_release(name), f"with {setting('release', name)}", picker)
