"""What the two kinds of forecast have in common, as questions."""

import os
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

from ..contracts import Floats
from ..inference.grounds import Grounds
from ..inference.questions import Question, Subject
from ..runner.messages import Answer
from ..simulators.sources import file_hash
from ..store.format.manifest import Manifest
from .horizon import Horizon

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class ForecastQuestion(Question):
    """A forecast of so many `steps` past the data, under the what-if `changes`."""

    steps: int
    changes: Mapping[str, Any] = field(default_factory=dict)
    is_edited: bool = field(default=False, compare=False)  # Whether the model's code is no longer the store's.

    @property
    def keeps_refusal(self) -> bool:
        return False

    def rests_on(self, subject: Subject) -> Any:
        target, folder = subject.ledger.manifest.posed_target, subject.plan.file.folder if subject.plan else None
        named = [folder / text for text in self.changes.values() if folder and isinstance(text, str)]
        files = [file_hash(path) for path in named if os.path.isfile(path)]
        held_out = [cell[:2] for cell in target.held_out or ()]
        return [subject.model_stamps, subject.tables.forecast.length, held_out, target.spans, target.dates, files]

    def prepared(self, subject: Subject) -> Self:
        return replace(self, is_edited=subject.model_stamps != subject.ledger.manifest.model_files)

    def horizon(self, grounds: Grounds) -> Horizon:
        return Horizon.of(grounds.manifest, grounds.store, self.steps)

    @abstractmethod
    def seen(self, answer: Answer, manifest: Manifest) -> tuple[Horizon, Floats]:
        """Give an answer's horizon, and its futures without any what-if as (n, steps of the horizon, output)."""

    @abstractmethod
    def dataset(self, subject: Subject) -> "xr.Dataset":
        """Give the answer that the store has, as `sweep.forecast` does."""
