"""Whether the observation noise that a sweep file states could have given its observations."""

import contextlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ...base.noise import COUNTED, NoiseOptions
from ...contracts import Floats, Ints, Readings
from ...errors import InputError
from ...sweepfile.schema import SweepFile
from ..advice import setting
from ..observed.series import Series
from .placing import Placed

# Below this size, the noise of a count would drown a series that is not made of counts.
FEW = 10
_TELLING = ("noise", "error", "relative_error")  # The keys that decide what an observation can be.


class Compared(NamedTuple):
    """The readings of a series that the model is compared with, and their rows in its file."""

    series: Series
    readings: Readings
    lines: Ints

    @staticmethod
    def of(series: Series, placed: Placed, output: int) -> "Compared":
        if placed.measurements is None:
            return Compared(series, Readings.of(placed.last, output, placed.values), placed.lines)
        steps = np.repeat(placed.last, list(map(len, placed.measurements)))
        values, relations, trials, errors, lines = zip(*chain(*placed.measurements), strict=True)
        return Compared(series, Readings.of(steps, output, values, relations, trials, errors), np.array(lines))

    @property
    def is_plain(self) -> bool:
        """Whether each time has one exact number, and no more is known of it."""
        own = self.readings
        return bool(own.exact.all() and np.isnan([own.trials, own.errors]).all() and np.diff(own.steps).all())

    def place(self, output: str, row: int) -> str:
        return f"the value of {output}" if self.series.kind == "value" else f"{self.series.path}: row {self.lines[row]}"


def with_noises(file: SweepFile, noises: Iterable[Mapping[str, Any]]) -> SweepFile:
    """Give the file with the keys of each noise that its results depend on. Only the plan knows which those are."""
    target = file.content.target.model_copy()
    target._noises = list({repr(list(map(keys.get, _TELLING))): keys for keys in noises}.values())
    return replace(file, content=file.content.model_copy(update={"target": target}))


def check_noise(file: SweepFile, compared: Mapping[str, Compared]) -> list[str]:
    """Refuse an observation that its noise cannot give, and return notes on doubtful ones.

    A comparison of methods that take no noise does not depend on it, and so gets only notes.
    """
    in_use, notes = file.content.target._noises, []
    for keys in in_use or [file.content.calibrate.model_dump()]:
        for output in compared:
            if fault := _broken_rule(output, compared[output], keys) or _fault(output, compared, keys):
                text, is_certain = fault
                if is_certain and in_use:
                    raise file.error("target", text)
                notes.append(f"{text}.")
    return notes


def _broken_rule(output: str, one: Compared, keys: Mapping[str, Any]) -> tuple[str, bool] | None:
    """Name the first row whose trials, error or repeat does not go with an output's noise."""
    options = NoiseOptions.model_validate({key: given for key in _TELLING if (given := _of(keys.get(key), output))})
    with contextlib.suppress(InputError):  # Of a negative value, on which `_fault` has better advice.
        for row, text in replace(one.readings, outputs=0 * one.readings.outputs).faults(options, [output]):
            return f"{one.place(output, row)}: {text.partition(': ')[2]}", True
    return None


def _fault(output: str, compared: Mapping[str, Compared], keys: Mapping[str, Any]) -> tuple[str, bool] | None:
    """Say what is wrong with an output's observations under some keys of noise, and whether it is certainly wrong."""
    series, readings, _ = compared[output]
    values, source, kind = readings.values, series.source, _of(keys.get("noise"), output)

    def cannot_give(is_wrong: np.ndarray) -> str:
        row = is_wrong.argmax()
        place = compared[output].place(output, int(row))
        what = "the running total's change of " if source.cumulative else ""
        return f"{place}: {kind} noise cannot give {what}{values[row]:g}"

    def only_here(key: str, value: object) -> str:
        """The setting in [calibrate] that changes a key for this output, and for no other."""
        by_output = {name: given for name in compared if (given := _of(keys.get(key), name))} | {output: value}
        return f"{setting(key, by_output if len(compared) > 1 else value)} in [calibrate]"

    normal = only_here("noise", "normal")
    if _of(keys.get("noise_size"), output):
        normal += ", with noise_size in the data's units"
    if kind in (*COUNTED, "lognormal") and (values < 0).any():
        remedy = "correct it"
        if series.kind != "value" and not (source.cumulative or source.repeated or source.sum):
            codes = [*(source.missing or ()), *np.unique(values[values < 0])]
            remedy += f", leave it out with {setting('missing', codes)} in [target]"
        return f"{cannot_give(values < 0)}; {remedy}, or set {normal}", True
    is_zero = (values == 0) & (readings.sides <= 0)
    if kind == "lognormal" and is_zero.any() and not _of(keys.get("error"), output) and not source.errors:
        # The smallest value that was seen stands in for the limit of detection.
        error = only_here("error", float(f"{min(values[values > 0], default=1) / 2:.2g}"))
        return f"{cannot_give(is_zero)}; allow for values too small to detect with {error}, or set {normal}", True
    if kind not in COUNTED or not (is_fraction := readings.exact & (np.abs(values - np.rint(values)) > 1e-6)).any():
        return None
    remedy = f"for rates, shares or measurements, set {normal}"
    if values.max() < 1 or (values.max() < FEW and not _come_from_counts(values[values > 0])):
        return f"{cannot_give(is_fraction)}, which is not a count; {remedy}", True
    return f"{cannot_give(is_fraction)}, so the values are taken for scaled or smoothed counts; {remedy}", False


def _of(given: Any, output: str) -> Any:
    return given.get(output) if isinstance(given, Mapping) else given


def _come_from_counts(values: Floats) -> bool:
    """Whether positive values are mostly whole, are means of up to seven counts, or are counts that were scaled up."""
    if 2 * (values % 1 == 0).sum() > len(values):
        return True
    rounding = 0.05 if np.allclose(values, values.round(1)) else 0.005
    grains = [1 / count for count in range(2, 8)]
    if values.min() > 1 and len(set(values)) > 1:
        grains.append(values.min())
    return any((np.abs(values - grain * np.rint(values / grain)) < rounding + 1e-9).all() for grain in grains)
