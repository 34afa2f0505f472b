"""Making the target: from observed series, from a simulation, or with no observations at all."""

import datetime
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...base.readings import INCOMPLETE
from ...contracts import Floats
from ...errors import InputError, unknown
from ...sweepfile.schema import SweepFile
from ..observed.measurements import USUAL_LEVEL
from ..observed.series import Series
from ..target import NONE, Target
from ..target.discrepancies import FOR_COUNTS
from ..time.dates import show_date
from .clock import MAX_STEPS, Clock, Shape
from .doubts import doubts
from .noise import Compared, check_noise
from .pairing import outputs_of, weights_of
from .placing import Placed, place

NOT_SCORED = "are bounds or incomplete, and so are not scored"
WEEKS = {"mmwr": "MMWR weeks, which start on Sunday", "iso": "ISO weeks, which start on Monday"}


def assumed_shape(file: SweepFile, observed: Mapping[str, Series]) -> Shape:
    """For a model that could not be tried: the observed series, up to their last observation."""
    clock = Clock(file, observed, Shape((), np.arange(MAX_STEPS, dtype=float)))
    timed = [series for series in clock.observed.values() if series.kind != "value"]
    last = max((place(series, clock, check_length=False)[0].last.max() for series in timed), default=0)
    scalars = tuple(name for name, series in observed.items() if series.kind == "value")
    return Shape(tuple(observed), np.arange(last + 1, dtype=float), scalars=scalars)


def align(file: SweepFile, observed: Mapping[str, Series], shape: Shape) -> tuple[Target, list[str]]:
    """The target, and notes on what was assumed."""
    clock = Clock(file, observed, shape)
    unsettled = next((series for series in clock.observed.values() if "iso" in series.others), None)
    if unsettled is None:
        return _aligned(file, clock)
    # The file does not say how its weeks are numbered. The model's first step may, or it may make no difference.
    clocks = {"mmwr": clock, "iso": Clock(file, observed, shape, "iso")}
    assert clock.dates is not None
    starting = [name for name in WEEKS if unsettled.read_as(name).times[0] == clock.dates[0]]
    is_fixed = shape.dates is not None or isinstance(file.content.target.start, datetime.date)
    results, failures = {}, []
    for name in starting if starting and is_fixed else WEEKS:
        try:
            results[name] = _aligned(file, clocks[name])
        except InputError as error:
            failures.append(error)
    if not results:
        raise failures[0]
    if failures or len({target.identity for target, _ in results.values()}) > 1:
        cause = f'its weeks may be {WEEKS["mmwr"]}, or {WEEKS["iso"]}; set weeks = "mmwr" or "iso"'
        raise clock.error(unsettled, cause)
    name, (target, notes) = next(iter(results.items()))
    return target, [*notes, f"The weeks are taken to be {WEEKS[name]}; the key weeks sets that."]


def _aligned(file: SweepFile, clock: Clock) -> tuple[Target, list[str]]:
    shape, length = clock.shape, len(clock.shape.times)
    values, totals = np.full((length, len(shape.outputs)), np.nan), [1] * len(shape.outputs)
    places, notes = outputs_of(file, clock.observed, shape.outputs)
    spans, held_out, origins, scalars = list[list[int]](), list[list[float]](), {}, list(shape.scalars)
    used: dict[int, tuple[Series, Placed]] = {}
    for name, output in places.items():
        series, own_name = clock.observed[name], shape.outputs[output]
        origins[own_name] = _origin(series)
        if series.kind == "value":
            values[-1, output], last = series.values[0], np.array([length - 1])
            used[output] = series, Placed(last, last, series.values, series.lines, series.measurements)
            if own_name not in scalars:
                scalars.append(own_name)
            continue
        if own_name in shape.scalars and length > 1:
            raise clock.error(series, f"the model's {own_name} is one number; give it as outputs.{own_name}.value")
        placed, later, assumed = place(series, clock)
        values[placed.last, output], totals[output] = placed.values, int(np.bincount(placed.spans).argmax())
        used[output] = series, placed
        spans += _uneven(placed, output, totals[output])
        if not file.origin:  # A backtest's forecast must not even know when later data come.
            spans += _uneven(later, output, totals[output])
            held_out += _held_out(own_name, later, output, notes)
        notes += [*series.notes, *assumed, *doubts(name, series, placed, clock)]
    notes += clock.notes
    end = np.flatnonzero(np.isfinite(values).any(axis=1))[-1]
    if length - 1 - end >= max(totals) and file.content.target.until is None and not file.origin:
        notes.append(f"The observations end at step {end + 1} of the model's {length}.")
    target = replace(
        make_target(file, replace(shape, scalars=tuple(scalars)), values, clock.dates),
        totals=totals if max(totals) > 1 else None,
        by_row=any(series.kind == "row" and not series.source.totals for series in clock.observed.values()),
        spans=spans or None,
        held_out=held_out or None,
        origins=origins,
        period_end=clock.period_end,
    )
    target = _with_readings(file, target, used, notes)
    return target, list(dict.fromkeys(notes))


def _with_readings(file: SweepFile, target: Target, used: dict[int, tuple[Series, Placed]], notes: list[str]) -> Target:
    """Check each output's observations against its noise, and keep those that are more than plain numbers."""
    compared = {
        target.outputs[output]: Compared.of(series, placed[kept], output)
        for output, (series, placed) in used.items()
        if (kept := target.observed[placed.last, output]).any()
    }
    notes += check_noise(file, compared)
    if not all(one.is_plain for one in compared.values()):
        rows = [row for one in compared.values() for row in one.readings.as_rows()]
        target = replace(target, rows=sorted(rows, key=lambda row: row[:2]))
        _refuse_unusable(file, compared)
    return target


def _held_out(name: str, later: Placed, output: int, notes: list[str]) -> list[list[float]]:
    """Give [step, output, value] for what a forecast is scored against: each time's first value, if that is exact."""
    if later.measurements is None:
        return [[step, output, x] for step, x in zip(later.last.tolist(), later.values.tolist(), strict=True)]
    firsts = zip(later.last.tolist(), (group[0] for group in later.measurements), strict=True)
    cells = [[step, output, one.value] for step, one in firsts if one.relation == "="]
    if left := len(later.last) - len(cells):
        notes.append(f"Of the held-out values of {name}, {left:,} {NOT_SCORED}.")
    return cells


def _refuse_unusable(file: SweepFile, compared: Mapping[str, Compared]) -> None:
    discrepancy = file.content.target.discrepancy
    for name, (series, readings, lines) in compared.items():
        if (readings.relations == INCOMPLETE).all():
            raise file.error("target.incomplete", f"leaves no complete observation of {name} in {series.path}")
        for row in np.flatnonzero((readings.values < 0) & (discrepancy in FOR_COUNTS))[:1]:
            cause = f"needs observations of zero or more, and row {lines[row]} of {series.path} is negative"
            raise file.error("target.discrepancy", f"{discrepancy!r} {cause}")


def _uneven(placed: Placed, output: int, usual: int) -> list[list[int]]:
    pairs = zip(placed.last.tolist(), placed.spans.tolist(), strict=True)
    return [[step, output, span] for step, span in pairs if span != usual]


def _origin(series: Series) -> str:
    if series.kind == "value":
        return series.origin
    source = series.source
    periods = f"as {series.weeks.upper()} weeks" if series.weeks else f"as calendar {series.unit or 'period'}s"
    how = {"row": "in the order of the rows", "date": "as dates" if series.ends is None else periods}
    rows = source.file or "the data"
    if source.sheet:
        rows += f", sheet {source.sheet!r}"
    if source.where:
        rows += " where " + " and ".join(f"{name} is {value!r}" for name, value in source.where.items())
    parts = [rows, series.origin, f"matched {how.get(series.kind, 'as numbers on the time axis of the model')}"]
    if source.cumulative:
        parts.append("with running totals turned into increases")
    if isinstance(source.errors, list):
        level = source.errors_level or USUAL_LEVEL
        parts.append(f"with errors from the {100 * level:g}% interval {source.errors[0]!r} to {source.errors[1]!r}")
    return ", ".join(parts)


def make_target(file: SweepFile, shape: Shape, values: Floats, dates: Floats | None) -> Target:
    """The target for (time, output) observations of single steps, with the sweep file's discrepancy and weights."""
    table, weights = file.content.target, weights_of(file, shape.outputs)
    if table.only_complete:
        seen, is_series = np.isfinite(values), ~np.isin(shape.outputs, shape.scalars)
        is_complete = (seen == seen.any(axis=0))[:, is_series].all(axis=1, keepdims=True)
        values = np.where(is_complete | ~is_series, values, np.nan)
    if not (np.isfinite(values) * weights).any():
        raise InputError(f"{file.path}: target: with these weights and only_complete, no observation counts")
    for step, output in np.argwhere((values < 0) & (table.discrepancy in FOR_COUNTS))[:1]:
        time = f"{shape.times[step]:g}" if dates is None else show_date(dates[step])
        cause = f"needs observations of zero or more, and {shape.outputs[output]} is {values[step, output]:g} at {time}"
        raise file.error("target.discrepancy", f"{table.discrepancy!r} {cause}")
    return Target(
        shape.outputs,
        values,
        table.discrepancy,
        weights if set(weights) != {1.0} else None,
        times=shape.own_times,
        dates=None if dates is None else list(map(show_date, dates)),
        own_dates=shape.dates is not None and dates is shape.dates,
        pickled=file.pickled.get("discrepancy"),
        scalars=list(shape.scalars) or None,
    )


def synthetic(file: SweepFile, shape: Shape, trajectory: Floats) -> Target:
    names = list(file.content.target.column_of_output) or list(shape.outputs)
    for name in set(names) - set(shape.outputs) if len(shape.outputs) > 1 else ():
        raise InputError(f"{file.path}: target: {unknown('model output', name, shape.outputs)}")
    chosen = [output in names or len(shape.outputs) == 1 for output in shape.outputs]
    values = np.where(np.isfinite(trajectory) & chosen, trajectory, np.nan)
    if np.isnan(values).all():
        raise InputError(f"{file.path}: target: the model cannot simulate it: its values are not finite")
    return make_target(file, shape, values, Clock(file, {}, shape).dates)


def unobserved(file: SweepFile, shape: Shape) -> Target:
    """For a sweep that has objectives, or only a design."""
    names = file.content.target.minimise or []
    for name in set(names) - set(shape.outputs):
        raise InputError(f"{file.path}: target.minimise: {unknown('model output', name, shape.outputs)}")
    return Target(
        shape.outputs,
        np.full((len(shape.times), len(shape.outputs)), np.nan),
        NONE,
        times=shape.own_times,
        dates=None if shape.dates is None else list(map(show_date, shape.dates)),
        own_dates=shape.dates is not None,
        objectives=[shape.outputs.index(name) for name in names] or None,
        scalars=list(shape.scalars) or None,
    )


def refuse_cut_short(file: SweepFile, observed: Mapping[str, Series], length: int) -> None:
    """Every step from the first, but fewer than the model was set to give, is more likely a mistake than a gap."""
    table, (series, *_) = file.content.target, observed.values()
    count, is_explained = len(series.times), table.until is not None or table.step or series.source.totals
    is_explained = is_explained or series.source.count or series.is_loose or bool(file.origin)
    if series.kind == "number" and not is_explained and count < length and np.array_equal(series.times, range(count)):
        raise InputError(
            f"{file.path}: target: wrong length: {series.path} has {count} values, and the model's trajectory "
            f"has {length}. If the data is meant to end early, set until = {count - 1}."
        )
