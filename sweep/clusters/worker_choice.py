"""The user's choice of where the runs go, and the cluster that it gives."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from . import Cluster
from .cluster_file import ClusterFile

if TYPE_CHECKING:
    from distributed import Client

MAX_LOCAL_WORKERS = 1024


def core_count() -> int:
    from dask.system import CPU_COUNT  # It heeds affinity and container limits.

    return int(CPU_COUNT)


@dataclass(frozen=True)
class Where:
    """Where the runs go. With nothing set, to as many local workers as there are cores."""

    workers: int | None = None
    cluster: Path | None = None
    scheduler: str | None = None
    client: "Client | None" = None
    dashboard: str | None = None

    def __post_init__(self) -> None:
        given = [name for name in ("workers", "cluster", "scheduler", "client") if getattr(self, name) is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} cannot be used together; give one")
        if self.workers is not None and not 1 <= self.workers <= MAX_LOCAL_WORKERS:
            raise InputError(f"workers: should be from 1 to {MAX_LOCAL_WORKERS} (got {self.workers})")
        if self.dashboard and (self.scheduler or self.client):
            raise InputError("dashboard: a cluster that exists has its own")
        if self.client is not None and self.client.asynchronous:
            raise InputError("client: must not be asynchronous")

    @property
    def is_local(self) -> bool:
        return self.cluster is None and self.scheduler is None and self.client is None

    def start(
        self, file: ClusterFile | None, runs: int, say: Callable[[str], None]
    ) -> contextlib.AbstractContextManager[Cluster]:
        from . import batch, local, scheduler, tls  # Only now is Dask worth the wait.

        tls.mend_tls_here()
        if self.client is not None:
            return contextlib.nullcontext(Cluster(self.client))
        if self.scheduler is not None:
            return scheduler.existing_cluster(scheduler.address_of(self.scheduler))
        dashboard = self.dashboard and scheduler.dashboard_address(self.dashboard)
        if file:
            return batch.batch_cluster(file, say, dashboard)
        most = self.workers or core_count()
        # Whoever asks for more workers than runs expects slow simulations, and should not wait for them to start.
        return local.local_cluster(self.workers or min(runs, most), most, dashboard)
