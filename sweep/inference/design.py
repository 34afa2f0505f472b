"""A store's design as plain arrays, and the sweep file's rules applied to it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .. import plugins
from ..contracts import Floats, Range
from ..data.target import Target
from ..errors import InputError
from ..store.format.ledger import Ledger
from ..store.problems import choose_one, variants
from ..sweepfile.analysis_tables import AnalysisTables
from ..sweepfile.decoding import Moment
from .acceptance import find, step_at, stored_tables
from .pooling import design_rows, pool_of


@dataclass(frozen=True)
class DesignRuns:
    ledger: Ledger
    content: AnalysisTables
    parameters: Floats
    trajectories: Floats  # (n, time, output), with totals where the target has them.
    worked: np.ndarray

    @property
    def place(self) -> str:
        return f"{self.ledger.files.shown}: its sweep file's"

    @property
    def box(self) -> dict[str, Range]:
        return self.ledger.manifest.ranges

    @property
    def target(self) -> Target:
        return self.ledger.manifest.target

    def output(self, name: str | None, key: str) -> int:
        return find(name, self.target.outputs, f"{self.place} {key}")

    def step(self, time: Moment, key: str) -> int:
        return step_at(time, self.target, f"{self.place} {key}")


def scaled(box: Mapping[str, Range], parameters: Floats) -> Floats:
    return np.stack([side.scaled(parameters[..., i]) for i, side in enumerate(box.values())], axis=-1)


def read_design(ledger: Ledger) -> DesignRuns:
    """The finished runs of the latest sweep file's designs, pooled."""
    manifest, store = ledger.manifest, ledger.files.shown
    if not (rows := design_rows(ledger)):
        names = (f'"{name}"' for name in plugins.installed("method") if plugins.installed_method(name).only_prepares)
        raise InputError(f"{store}: it has no finished run of method = {next(names, 'a design')}")
    if len({manifest.runs[row].setting.model_key for row in rows}) > 1:
        raise choose_one(variants(ledger, only_planned=True))
    pool = pool_of(ledger, rows)
    seen = manifest.target.as_observed(pool.trajectories)
    return DesignRuns(ledger, stored_tables(ledger), pool.parameters, seen, pool.worked)
