"""Rows that share a time: merging them, or saying which column tells them apart."""

import re
from dataclasses import replace
from itertools import chain
from statistics import fmean

import numpy as np

from ..advice import setting
from ..tables.table import NUMBER_OR_DATE, Table, TableError, plain
from ..tables.time_columns import part_number
from . import measurements
from .series import Series
from .unnamed_releases import releases_in
from .values import EVENT_FLAGS

ADDING = ("sum", "mean")
USING_ALL = (*ADDING, "each")
_TOTAL = re.compile(
    r"(grand )?totals?( .*)?|.* total|all( (?!other).*)?|overall|both( sexes)?|sum|(ins)?gesamt|tous|todos|totale|00\+"
)


class Repeated(TableError):
    """A time comes twice, and no key says what to do."""


def once_each(
    series: Series, rows: list[list[str]], table: Table, clock: tuple[int, ...], own: tuple[int, ...]
) -> Series:
    """The series with one value for each time.

    `rows` are the cells of its rows, and `clock` and `own` are the table's columns of times and of values.
    """
    times, starts, counts = np.unique(series.times, return_index=True, return_counts=True)
    if len(times) == len(series.times):
        return series
    how = series.source.repeated
    busiest = slice(starts[counts.argmax()], starts[counts.argmax()] + counts.max())
    # A week and a month that start on one day cannot be merged.
    is_mixed = series.ends is not None and bool((series.ends != np.repeat(series.ends[starts], counts)).any())
    how = None if is_mixed else how
    strata = _strata(table, rows[busiest], {*clock, *own}) if how in (None, *USING_ALL) else {}
    listed = set(map(plain, series.source.where or ()))
    totals = {name: cell for name, some in strata.items() for cell in some if _TOTAL.fullmatch(plain(cell))}
    releases = releases_in(series, rows, table, clock, set(own))
    first, second = series.lines[busiest][:2]
    twice = f"{table.place(second, clock[-1])}: {rows[busiest][1][clock[-1]]!r} is also in row {first}"
    if releases and releases.is_certain and (how is None or (how in USING_ALL and plain(releases.name) not in listed)):
        raise Repeated(f"{twice}; {releases.advice}")
    if how is None or any(plain(name) not in listed for name in totals):
        remedy = _remedy(series, strata, totals, is_mixed, series.values[busiest])
        if releases:
            remedy = f"{releases.advice}. Otherwise, {remedy}"
        elif series.unit == "year" and (parts := _month_and_day(table, clock[0], own)):
            remedy = f"if the next columns are the month and the day, set {setting('time', parts)}. Otherwise, {remedy}"
        raise Repeated(f"{twice}; {remedy}")

    found, notes = np.add.reduceat(np.isfinite(series.values).astype(int), starts), series.notes
    if releases and how not in (releases.picker, "each"):
        notes += (f"With {setting('repeated', how)}, earlier rows of a time count: {releases.advice}.",)
    if how == "sum" and (partial := (found > 0) & (found < counts.max())).any() and strata:
        time, most = series.show(times[partial][0]), counts.max()
        notes += (f"At {partial.sum()} of the times, first at {time}, the sum is of fewer than {most} values.",)
    if how == "sum" and len(times) > 1 and _holds_its_sum(series.values[busiest]):
        notes += ("One of the rows that are added up may be the total of the others; if so, pick it with where.",)
    return replace(_one_for_each(series, starts, found, how), notes=notes)


def _one_for_each(series: Series, starts: np.ndarray, found: np.ndarray, how: str) -> Series:
    """Merge the rows of each time. `starts` has each time's first row, and `found` how many values it has."""
    if series.measurements is not None:
        kept = [measurements.merged(list(chain(*rows)), how) for rows in np.split(series.measurements, starts[1:])]
        typical = np.array(list(map(measurements.typical, kept)))
        return replace(series.keep(starts), values=typical, measurements=measurements.by_row(kept))
    seen = series.values[np.isfinite(series.values)]
    if how in ADDING:
        merged = np.array([_merged(group, how) for group in np.split(seen, np.cumsum(found)[:-1])])
    else:
        place = np.cumsum(found) - (found if how == "first" else 1)
        merged = np.where(found > 0, np.append(seen, np.nan)[place], np.nan)
    return replace(series.keep(starts), values=merged)


def _month_and_day(table: Table, year: int, own: tuple[int, ...]) -> list[str]:
    """The names of a column of years and of the next two, if those could hold months and days."""
    for column, most in ((year + 1, 12), (year + 2, 31)):
        if column in own or column >= len(table.names):
            return []
        if not all(0 < (part_number(cell) or 0) <= most for cell in table.distinct(column)):
            return []
    return table.names[year : year + 3]


def _merged(group: np.ndarray, how: str) -> float:
    return np.nan if not len(group) else sum(group) if how == "sum" else fmean(group)


def _holds_its_sum(values: np.ndarray) -> bool:
    values = values[np.isfinite(values)]
    return bool(np.count_nonzero(values) > 2 and np.isclose(2 * values.max(), values.sum()))


def _strata(table: Table, rows: list[list[str]], taken: set[int]) -> dict[str, list[str]]:
    """The fewest columns that tell apart some rows of one time, each with its values in those rows."""
    values = {i: list(dict.fromkeys(row[i] for row in rows)) for i in range(len(table.names)) if i not in taken}
    is_label = {
        i: plain(table.names[i]) in EVENT_FLAGS or not all(not cell or NUMBER_OR_DATE.fullmatch(cell) for cell in some)
        for i, some in values.items()
    }
    chosen, kinds = list[int](), 1
    has_total = {i: any(_TOTAL.fullmatch(plain(cell)) for cell in some) for i, some in values.items()}
    varied = (i for i in values if len(values[i]) > 1)
    for i in sorted(varied, key=lambda i: (not has_total[i], not is_label[i], -len(values[i]))):
        # A column of numbers names groups only if its values come back at other times.
        names_groups = table.names[i] and (is_label[i] or 2 * len(table.distinct(i)) <= len(table.rows))
        if names_groups and (more := len({tuple(row[k] for k in (*chosen, i)) for row in rows})) > kinds:
            chosen, kinds = [*chosen, i], more
    return {table.names[i]: values[i] for i in chosen}


def _remedy(
    series: Series, strata: dict[str, list[str]], totals: dict[str, str], is_mixed: bool, values: np.ndarray
) -> str:
    if is_mixed and not strata:
        return "their periods start together and differ in length; name the column of their ends with the key time"
    if not strata:
        return 'set repeated = "sum", "mean", "first", "last" or "each", or count = true if each row is one case'
    picked = {name: "0" if plain(name) in EVENT_FLAGS else totals.get(name, some[0]) for name, some in strata.items()}
    where = setting("where", {**(series.source.where or {}), **picked})
    differ = " and ".join(
        f"{name!r} ({', '.join(some[:6])}{', ...' if len(some) > 6 else ''})" for name, some in strata.items()
    )
    if is_mixed:
        return f"the rows differ in {differ}, and their periods in length; pick one group, as with {where}"
    if totals and len(totals) < len(strata):
        return f"the rows differ in {differ}, and some are totals of others; pick one group, as with {where}"
    if any(plain(name) in EVENT_FLAGS for name in strata):
        return f"the rows differ in {differ}; keep the observations, and not the doses, with {where}"
    if totals:
        return f"the rows differ in {differ}, and one is the total of others, so pick it with {where}"
    remedy = f"the rows differ in {differ}; pick one group with {where}"
    if len(strata) == 1:
        remedy += f", match each group to an output with {setting('by', next(iter(strata)))}"
    if not _holds_its_sum(values):
        remedy += ', or add the groups up with repeated = "sum" if none is a total'
    return f'{remedy}. If they are replicates, keep them all with repeated = "each"'
