"""Forecasts as the files that a hub accepts: one for each reference date, with the hub's own columns and values."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..contracts import Floats
from ..data.time.dates import read_dates, show_date
from ..errors import InputError, unknown
from ..forecasts.scores import LEVELS
from .model_output import WEEK, bare_code
from .rules import Task, faults_in, read_tasks, some_of

PROBLEM = "{problem}"  # In the value of a constant column, it stands for the place's name.
HORIZON, END = "horizon", "target_end_date"
_DAYS_IN = {"day": 1.0, "week": WEEK}
_MODEL_ID = re.compile(r"[A-Za-z0-9_+]+-[A-Za-z0-9_+]+")


class Forecast(NamedTuple):
    """One output's forecast at one place, from the data as they stood on the day `moment`.

    `ends` (period,) are the last days of its periods, which follow the day `known`. `quantiles` is (period, level).
    """

    place: str
    output: str
    moment: float
    known: float
    ends: Floats
    quantiles: Floats


class Refusal(Exception):
    """One reference date's file would break the hub's rules."""


@dataclass
class Submission:
    """Lays forecasts out for the hub whose rules are at `path`.

    Parameters
    ----------
    targets
        The hub's name for each output that is wanted.
    constants
        The values of columns that the forecasts do not settle.
    lag
        The days from the end of horizon 0 to the reference date.
    """

    path: Path
    targets: Mapping[str, str]
    constants: Mapping[str, str] = field(default_factory=dict)
    lag: int = 0

    def __post_init__(self) -> None:
        self._tasks = read_tasks(self.path)
        known = [name for task in self._tasks if "quantile" in task.output_types for name in task.targets]
        for name in (name for name in self.targets.values() if name not in known):
            cause = unknown("target with quantiles", name, dict.fromkeys(known))
            raise InputError(f'{self.path}: {cause}. Name one with --target "OUTPUT=NAME"')
        columns = {name for task in self._tasks for name in task.columns} - {HORIZON, END}
        for name in self.constants.keys() - columns:
            raise InputError(f"--column: {self.path}: {unknown('column', name, columns)}")

    def by_date(self, forecasts: Sequence[Forecast]) -> tuple[dict[str, list[Forecast]], list[float]]:
        """Give the latest forecasts for each reference date, and the moments of those that serve none."""
        wanted = [one for one in forecasts if one.output in self.targets]
        tasks = [task for task in self._tasks if task.targets.keys() & set(self.targets.values())]
        given = [value for name, value in self.constants.items() if any(name == x.date_column for x in tasks)]
        dates = given[:1] or sorted({date for task in tasks for date in task.dates})
        days, served, unserved = read_dates(dates), dict[str, float](), []
        for moment in sorted({one.moment for one in wanted}):
            later = np.flatnonzero(days >= moment if given else days > moment)
            if len(later) and (given or days[later[0]] - moment <= WEEK + self.lag):
                served[dates[later[0]]] = moment
            else:
                unserved.append(moment)
        return {date: [one for one in wanted if one.moment == moment] for date, moment in served.items()}, unserved

    def table(self, date: str, forecasts: Sequence[Forecast]) -> pd.DataFrame:
        """Give one reference date's file, or raise `Refusal`."""
        tasks, parts = [task for task in self._tasks if date in task.dates], []
        for output, target in self.targets.items():
            task = next((x for x in tasks if target in x.targets and "quantile" in x.output_types), None)
            if task is None:
                raise Refusal(f"the hub has no round on {date} for {target}")
            rows = [row for one in forecasts if one.output == output for row in self._rows(task, target, date, one)]
            if not rows:
                raise Refusal(f"the forecasts of {output} reach none of the hub's horizons and dates")
            parts.append(pd.DataFrame(rows))
            for fault in faults_in(parts[-1], task):
                raise Refusal(fault)
        for task in (x for x in tasks if x.is_required and not x.targets.keys() & set(self.targets.values())):
            raise Refusal(f"the hub also requires {some_of(task.targets)}")
        table = pd.concat(parts, ignore_index=True)
        return table if (table.value % 1).any() else table.astype({"value": "int64"})

    def _rows(self, task: Task, target: str, date: str, forecast: Forecast) -> list[dict[str, object]]:
        about, rows = task.targets[target], list[dict[str, object]]()
        labels = {name: self._label(task, name, about, date, forecast.place) for name in task.columns}
        horizons = self._horizons(task, about, date, forecast)
        for horizon, end, quantiles in zip(horizons, map(show_date, forecast.ends), forecast.quantiles, strict=True):
            when = {name: text for name, text in ((HORIZON, horizon), (END, end)) if labels.get(name) == ""}
            if all(text in task.columns[name].allowed for name, text in when.items()):
                rows += [labels | when | one for one in _values(task, about, quantiles)]
        return rows

    def _label(self, task: Task, name: str, about: Mapping[str, object], date: str, place: str) -> str:
        """Give a column's value for one place. It is empty if it differs from period to period."""
        allowed, keys = task.columns[name].allowed, about.get("target_keys")
        if not allowed or name in (HORIZON, END, task.date_column):
            return "NA" if not allowed else date if name == task.date_column else ""
        if isinstance(keys, dict) and name in keys:
            return str(keys[name])
        given = self.constants.get(name, PROBLEM if name == "location" and place else None)
        if given is None and len(allowed) > 1:
            raise Refusal(
                f"the hub has the column {name}; give it with --column {name}=VALUE, as one of {some_of(allowed)}"
            )
        given = allowed[0] if given is None else given.replace(PROBLEM, place)
        return given if given in allowed else next((x for x in allowed if bare_code(x) == bare_code(given)), given)

    def _horizons(self, task: Task, about: Mapping[str, object], date: str, forecast: Forecast) -> list[str]:
        unit, gaps = str(about.get("time_unit")), np.diff(np.r_[forecast.known, forecast.ends])
        if unit in _DAYS_IN and gaps[-1] != _DAYS_IN[unit]:
            raise Refusal(f"the hub's periods are {unit}s, and the data come every {gaps[-1]:g} days")
        if not (HORIZON in task.columns and task.columns[HORIZON].allowed):
            return [""] * len(forecast.ends)
        ends, start = forecast.ends, read_dates([date])[0] - self.lag
        months = np.r_[start, ends].astype("datetime64[D]").astype("datetime64[M]").astype(float)
        horizons = months[1:] - months[0] if unit == "month" else (ends - start) / _DAYS_IN.get(unit, gaps[-1])
        if (horizons % 1).any():
            days = (start + self.lag - ends[0]) % WEEK
            raise Refusal(
                "no period of the data ends on the reference date, so the hub's rules do not say which is horizon 0. "
                f"Give the days from its end to the reference date with --lag, such as {days:g} or {days + WEEK:g}"
            )
        return [f"{one + 0:.0f}" for one in horizons]


def _values(task: Task, about: Mapping[str, object], quantiles: Floats) -> list[dict[str, object]]:
    """Give the output type, its id and the value of each row of one period."""
    ids = task.ids_of("quantile")
    levels = sorted(map(float, ids.required or ids.allowed))
    if levels[0] < LEVELS[0] - 1e-9 or levels[-1] > LEVELS[-1] + 1e-9:
        raise Refusal(f"the hub wants quantiles beyond {LEVELS[0]:g} to {LEVELS[-1]:g}, which trajsweep does not give")
    wanted = [("quantile", f"{level:g}", level) for level in levels]
    wanted += [("median", "NA", 0.5)] if "median" in task.required_types else []
    limits = task.output_types["quantile"].get("value", {})
    values = np.interp(ndtri([one[2] for one in wanted]), ndtri(LEVELS), quantiles)
    if np.median(quantiles) >= limits.get("minimum", np.inf):  # Only the tail of some noise falls below it.
        values = values.clip(limits["minimum"])
    is_whole = limits.get("type") == "integer" or about.get("target_units") == "count"
    values = np.rint(values) if is_whole else np.array([float(f"{value:.7g}") for value in values])
    return [
        {"output_type": kind, "output_type_id": id_, "value": value + 0.0}
        for (kind, id_, _), value in zip(wanted, values.tolist(), strict=True)
    ]


def model_id(given: str | None, folder: Path, sweep_name: str) -> str:
    """Give the TEAM-MODEL of the files' names: as given, or as their folder is named, or else after the sweep."""
    if given is not None and not _MODEL_ID.fullmatch(given):
        raise InputError(f"--name: should be TEAM-MODEL, each of letters, digits and underscores (got {given!r})")
    in_hub = folder.absolute().parent.name == "model-output" and _MODEL_ID.fullmatch(folder.absolute().name)
    return given or (folder.absolute().name if in_hub else "trajsweep-" + re.sub(r"[^A-Za-z0-9_+]+", "_", sweep_name))
