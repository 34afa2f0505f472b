"""Workers on this machine, each a process that is replaced if it dies.

Dask's nannies are not used. They import the user's script again, take Ctrl-C from the terminal, and give up
on a worker that is killed as it starts.
"""

import asyncio
import contextlib
import logging
import tempfile
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import Connection

import dask
from distributed import Worker

from ..base.processes import Child
from ..errors import SweepError
from . import Cluster
from .scheduler import LOOPBACK, UNWATCHED, own_scheduler
from .tls import mend_tls_here

MAX_FAILED_STARTS = 10  # In a row, for each worker, while none is connected.


def serve(connection: Connection) -> None:
    """A worker's process."""
    address, security, scratch = connection.recv()
    logging.disable(logging.CRITICAL)
    mend_tls_here()
    dask.config.set({"distributed.worker.http.routes": [], "distributed.worker.profile.enabled": False, **UNWATCHED})

    async def work() -> None:
        async with Worker(
            address,
            nthreads=1,
            host=LOOPBACK,
            protocol="tls",
            security=security,
            dashboard_address=f"{LOOPBACK}:0",
            local_directory=scratch,
            memory_limit=0,
        ) as worker:
            await worker.finished()

    asyncio.run(work())


class _Workers:
    def __init__(self, count: int, most: int, start: Callable[[], Child]) -> None:
        self._most, self._start, self._failed_starts = most, start, 0
        self.children = [start() for _ in range(count)]

    def maintain(self, connected: Sequence[str], wanted: int) -> None:
        if connected:
            self._failed_starts = 0
        self.children += [self._start() for _ in range(min(self._most, wanted) - len(self.children))]
        for i, child in enumerate(self.children):
            if not child.is_alive:
                ending = child.ending()
                self._failed_starts += 1
                if self._failed_starts > MAX_FAILED_STARTS * len(self.children):
                    raise SweepError(f"the workers cannot start: the last one {ending}")
                self.children[i] = self._start()

    def close(self) -> None:
        for child in self.children:
            child.kill()


@contextlib.contextmanager
def local_cluster(count: int, most: int, dashboard: str | None = None) -> Iterator[Cluster]:
    """It starts with `count` workers, and grows to `most` if there is work for them."""
    with (
        tempfile.TemporaryDirectory(prefix="trajsweep-", ignore_cleanup_errors=True) as scratch,
        own_scheduler(dashboard=dashboard) as (client, security),
    ):

        def start() -> Child:
            child = Child(__name__)
            with contextlib.suppress(OSError):  # If it is dead already, it will be replaced.
                child.connection.send((client.scheduler.address, security, scratch))
            return child

        with contextlib.closing(_Workers(count, most, start)) as workers:
            yield Cluster(client, workers.maintain)
