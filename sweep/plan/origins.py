"""The moments that a backtest forecasts from: the releases of a place's data, or else dates at which to cut them."""

import datetime
from dataclasses import replace

import numpy as np

from ..contracts import Floats
from ..data.observed.observations import read_observed
from ..data.observed.series import Series
from ..data.observed.source_rows import history_of, naming_the_source
from ..data.time.dates import EPOCH, days_of, show_date
from ..sweepfile.schema import Origin, SweepFile

ENSEMBLE, BASELINE, TREND = RESERVED = "ensemble", "baseline", "trend"  # The forecasters that a backtest adds.


def at_each_origin(file: SweepFile) -> list[SweepFile]:
    """Give one problem of a backtest as it stood at each of its moments, earliest first."""
    table, target = file.content.backtest, file.content.target
    assert table is not None
    if not target.is_observed or target.truths:
        raise file.error("backtest", "needs observed data; name them with file in [target]")
    if target.until is not None:
        raise file.error("target.until", "does not go with [backtest], which cuts the data itself; move it there")
    moments, is_date, is_cut = _moments(file)
    if not len(chosen := _chosen(file, moments, is_date)):
        first, last = (_label(one, is_date) for one in moments[[0, -1]])
        raise file.error("backtest", f"from and until leave no date to forecast from; the data have {first} to {last}")
    files = []
    for moment in chosen.tolist():
        origin = Origin(*file.series, moment, is_date, _label(moment, is_date))
        own = cut_at(file, moment, is_date) if is_cut else file
        files.append(replace(own, problem=", ".join(filter(None, [file.problem, origin.label])), origin=origin))
    return files


def cut_at(file: SweepFile, moment: float | None, is_date: bool = False) -> SweepFile:
    """Give a problem with `until` set to a moment, or to none."""
    until = EPOCH + datetime.timedelta(moment // 1) if is_date and moment is not None else moment
    target = file.content.target.model_copy(update={"until": until})
    return replace(file, content=file.content.model_copy(update={"target": target}))


def observed_until(file: SweepFile) -> tuple[Floats, bool]:
    """Give the moments at which a problem's observations end, and whether they are dates."""
    timed = [series for series in read_observed(file).values() if series.kind != "value"]
    if len(kinds := {series.kind == "date" for series in timed}) != 1:
        raise file.error("backtest", "needs series that all have dates, or that all have none")
    return np.unique(np.concatenate(list(map(_ends, timed)))), kinds.pop()


def _ends(series: Series) -> Floats:
    times = series.times
    if series.kind == "date" and series.ends is not None:
        times = series.ends - 1
    elif series.kind == "date" and series.marks_start and len(times) > 1:
        times = np.r_[times[1:], times[-1] + np.median(np.diff(times))] - 1
    return times[np.isfinite(series.values)]


def _moments(file: SweepFile) -> tuple[Floats, bool, bool]:
    """Give all the moments that there are, whether they are dates, and whether any data must be cut at them."""
    histories = []
    for output, source in file.content.target.sources().items():
        with naming_the_source(file, output, source):
            histories += [history_of(file, source)] if source.has_table else []
    if not (released := list(filter(None, histories))):
        if file.content.backtest and file.content.backtest.from_ is None:
            cause = "is required, as the first date to forecast from, unless [target] names a column under release"
            raise file.error("backtest.from", cause)
        return *observed_until(file), True
    are_dated, is_cut = {one.is_dated for one in released}, len(released) < len(histories)
    if len(are_dated) > 1 or (is_cut and are_dated != {True}):
        raise file.error("target.release", "must hold dates, to line up with the data that have other releases or none")
    return np.unique(np.concatenate([one.moments for one in released])), are_dated.pop(), is_cut


def _chosen(file: SweepFile, moments: Floats, is_date: bool) -> Floats:
    table, limits = file.content.backtest, []
    assert table is not None
    for key, given, otherwise in (("from", table.from_, -np.inf), ("until", table.until, np.inf)):
        if given is not None and isinstance(given, datetime.date) != is_date:
            raise file.error(f"backtest.{key}", f"should be a {'date' if is_date else 'number'}, as the data have")
        limits.append(otherwise if given is None else days_of(given) if isinstance(given, datetime.date) else given)
    whole = np.floor(moments) if is_date else moments
    chosen: list[float] = []
    for moment in moments[(limits[0] <= whole) & (whole <= limits[1])].tolist():
        if not chosen or moment - chosen[-1] >= (table.every or 0):
            chosen.append(moment)
    return np.array(chosen)


def _label(moment: float, is_date: bool) -> str:
    return show_date(moment) if is_date else f"{moment:.10g}"
