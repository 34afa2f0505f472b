"""What the driver needs of whatever does its tasks."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, TypeVar

from .task import Outcome, Task

Owner = TypeVar("Owner")


class Pool(ABC, Generic[Owner]):
    """Takes tasks, each with its owner, and gives back their outcomes."""

    is_urgent = False  # Whether work waits on each result.
    backlog_seconds = 0.0  # How much work each worker has waiting.

    @property
    @abstractmethod
    def slots(self) -> int:
        """How many tasks can be worked on at once."""

    @property
    @abstractmethod
    def owners(self) -> list[Owner]:
        """Of the tasks in flight."""

    def refresh(self, wanted: int) -> None:
        """See to the workers, given how many there is work for."""

    @abstractmethod
    def submit(self, tasks: list[tuple[Owner, Task, str | None]]) -> None:
        """Start tasks, each with the worker that it prefers, if any."""

    @abstractmethod
    def wake(self) -> None:
        """End the wait of `ended`, from any thread."""

    @abstractmethod
    def ended(self, timeout: float) -> list[tuple[Owner, Outcome]]:
        """Give the tasks that have ended. One that never ran has an empty outcome."""

    def cancel(self, is_unwanted: Callable[[Owner], bool]) -> None:
        """Stop the tasks that are no longer needed, if that can be done."""

    @abstractmethod
    def close(self) -> None:
        """Abandon every task."""
