"""The `accept` rules of a sweep file, which say what a believable simulation looks like."""

import datetime
import functools
import tomllib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..contracts import Floats
from ..data.target import Target
from ..errors import InputError, unknown
from ..store.format.ledger import Ledger
from ..sweepfile.analysis_tables import AnalysisTables, Rule
from ..sweepfile.decoding import Moment, validate


def stored_tables(ledger: Ledger) -> AnalysisTables:
    """Read [calibrate], [forecast] and [emulate] from the store's copy of its sweep file."""
    return _tables_in(ledger.manifest.sweep_file, ledger.files.shown)


@functools.lru_cache(maxsize=16)
def _tables_in(text: str, store: Path) -> AnalysisTables:
    tables = {name: table for name, table in tomllib.loads(text).items() if name in AnalysisTables.model_fields}
    return validate(AnalysisTables, tables, store)


def find(name: str | None, names: Sequence[str], place: str) -> int:
    """Give the place of a named output. The name may be left out if there is only one."""
    if name is None and len(names) > 1:
        raise InputError(f"{place}: name one of the outputs {', '.join(names)}")
    if name is not None and name not in names:
        raise InputError(f"{place}: {unknown('output', name, names)}")
    return 0 if name is None else names.index(name)


def step_at(time: Moment, target: Target, place: str) -> int:
    """Give the step of the target's axis that has this time or date."""
    if isinstance(time, datetime.date):
        found = np.flatnonzero(np.array(target.dates or []) == str(time))
    else:
        found = np.flatnonzero(np.isclose(target.time_axis, time))
    if not len(found):
        axis = f"from {target.time_axis[0]} to {target.time_axis[-1]}"
        raise InputError(f"{place}: the model has no step at {time}; its times run {axis}")
    return int(found[0])


def within(values: Floats, rule: Rule) -> np.ndarray:
    """Say which rows of values, (n,) or (n, time), keep to a rule's limits at all the steps that they have."""
    low, high = -np.inf if rule.min is None else rule.min, np.inf if rule.max is None else rule.max
    rows = values.reshape(len(values), -1)
    return np.asarray(~((rows < low) | (rows > high) | np.isnan(rows).all(axis=1, keepdims=True)).any(axis=1))


def accepted_by(rules: Sequence[Rule], trajectories: Floats, target: Target, place: str) -> np.ndarray:
    """Say which trajectories (n, time, output), as the target sees them, keep to every rule."""
    accepted = np.ones(len(trajectories), dtype=bool)
    for rule in rules:
        series = trajectories[..., find(rule.output, target.outputs, place)]
        accepted &= within(series if rule.time is None else series[:, step_at(rule.time, target, place)], rule)
    return accepted
