"""What a worker is sent in order to answer questions about a problem, since it may not see the store."""

from dataclasses import dataclass
from typing import Any

from ..base.posterior import Doubt
from ..data.target import Target
from ..plan.runs import Evaluations, Run
from ..plan.traits import Traits
from ..simulators.user_models import ModelSpec
from ..store.format.manifest import Manifest
from ..sweepfile.analysis_tables import AnalysisTables
from .pooling import Pool


@dataclass(frozen=True)
class OwnRun:
    """All that it takes to bring a run's method back to where it was at the run's end."""

    run: Run
    target: Target
    evaluations: Evaluations
    inherited: Evaluations | None
    pickled_methods: dict[str, bytes]


@dataclass(frozen=True)
class Grounds:
    store: str  # The store's path, for messages.
    place: str  # How a message about a key of the sweep file starts.
    manifest: Manifest  # Without its runs.
    run: Run  # One of the problem's, for the model's options.
    traits: list[Traits]  # Of the methods that the sweep file asks for.
    pool: Pool | None
    own: OwnRun | None  # If the problem's only run gives the posterior itself.
    tables: AnalysisTables
    keys: dict[str, Any]  # Those of [calibrate] that were given, there or in the grid.
    doubts: list[Doubt]
    model: ModelSpec | None  # None if it may not be run.
    has_file: bool
    time_limit: float | None  # The sweep file's, for a run.
    seconds_each: float | None  # Of a stored simulation.
