"""Where workers come from: this machine, a batch scheduler, or a cluster that exists."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed import Client


def _leave_alone(workers: Sequence[str], wanted: int) -> None:
    pass


@dataclass(frozen=True)
class Cluster:
    """`maintain` is told the connected workers' names, and how many there is work for. It may raise."""

    client: "Client"
    maintain: Callable[[Sequence[str], int], None] = _leave_alone
