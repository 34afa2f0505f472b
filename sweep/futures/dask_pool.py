"""The futures in flight, and the workers that may take them."""

import asyncio
import contextlib
import itertools
import pickle
import queue
import time
import uuid
import warnings
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from distributed import Client, Future, KilledWorker

from ..errors import InputError, SweepError
from ..version import build
from .pool import Owner, Pool
from .task import Ending, Outcome, Task, make_entry

ROSTER_SECONDS = 0.5
# Results that come this close together are fetched, and then stored, in one go. The longer wait is for busy workers.
FETCH_SECONDS = (0.04, 0.25)


class _Parcel:
    """A pickled task, which arrives as plain bytes. Dask would take longer to hash those than a worker to use them."""

    def __init__(self, task: Task) -> None:
        self._content = pickle.dumps(task)

    def __dask_tokenize__(self) -> str:
        return uuid.uuid4().hex

    def __reduce__(self) -> tuple[Any, ...]:
        return bytes, (self._content,)


class DaskPool(Pool[Owner]):
    """`maintain` is told the connected workers' names, and how many there is work for."""

    def __init__(self, client: Client, maintain: Callable[[list[str], int], None], say: Callable[[str], None]) -> None:
        self.client, self._maintain, self.say = client, maintain, say
        self._session = uuid.uuid4().hex
        self.workers: dict[str, dict[str, Any]] = {}  # Those connected and not refused, by address.
        self.in_flight: dict[Future, tuple[Owner, set[str] | None]] = {}
        self._refused: dict[str, str] = {}
        self._ended: queue.SimpleQueue[tuple[Future | None, Any]] = queue.SimpleQueue()
        self._unfetched: list[Future] = []
        self._entry, self._numbers, self._roster_due = make_entry(), itertools.count(), 0.0

    @property
    def slots(self) -> int:
        return sum(worker["nthreads"] for worker in self.workers.values())

    @property
    def owners(self) -> list[Owner]:
        return [owner for owner, _ in self.in_flight.values()]

    def refresh(self, wanted: int) -> None:
        self._read_roster()
        self._maintain([str(worker["name"]) for worker in self.workers.values()], wanted)

    def _read_roster(self) -> None:
        if time.monotonic() < self._roster_due:
            return
        self._roster_due = time.monotonic() + ROSTER_SECONDS
        try:
            if self.client.status != "running":
                raise OSError(f"the client is {self.client.status}")
            connected = self.client.sync(self.client.scheduler.identity, n_workers=-1, callback_timeout=30)["workers"]
        except (OSError, RuntimeError, AttributeError) as error:
            raise SweepError(f"lost the Dask scheduler ({error or 'no answer'}); run the command again") from None
        self.workers = {address: info for address, info in connected.items() if address not in self._refused}
        if connected and not self.workers:
            address = next(iter(connected))
            raise InputError(
                f"every worker was refused: {address} {self._refused[address]}, and the driver has version "
                f"{build()}. Install the same version on both."
            )
        for future, (_, allowed) in self.in_flight.items():
            if allowed and not allowed & self.workers.keys():
                self._ended.put((future, None))

    def submit(self, tasks: list[tuple[Owner, Task, str | None]]) -> None:
        allowed = set(self.workers) if self._refused else None
        groups = defaultdict(list)
        for owner, task, worker in tasks:
            groups[worker if worker in self.workers and not allowed else None].append((owner, task))
        for worker, group in groups.items():
            # One key prefix and no resources, or the scheduler would stop queuing.
            keys = [(f"trajsweep-{self._session}", next(self._numbers)) for _ in group]
            payloads = [_Parcel(task) for _, task in group]
            where = {"workers": [worker], "allow_other_workers": True} if worker else {"workers": allowed}
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")  # Workers cannot read the store themselves.
                futures = self.client.map(self._entry, [build()] * len(group), payloads, key=keys, **where)
            for future, (owner, _) in zip(futures, group, strict=True):
                self.in_flight[future] = owner, allowed
                asyncio.run_coroutine_threadsafe(self._collect(future), self.client.loop.asyncio_loop)

    async def _collect(self, future: Future) -> None:
        """On the client's loop, because fetching blocks for as long as a dead worker has no successor."""
        with contextlib.suppress(Exception, asyncio.CancelledError):  # Fetching gives the error again.
            await future.exception()
        self._unfetched.append(future)
        if len(self._unfetched) == 1:
            patience = min(max(FETCH_SECONDS[0], self.backlog_seconds / 2), FETCH_SECONDS[1])
            await asyncio.sleep(0 if self.is_urgent else patience)
            futures, self._unfetched = self._unfetched, []
            await self._fetch(futures)

    async def _fetch(self, futures: list[Future]) -> None:
        try:
            answers = await self.client.gather(futures)
        except BaseException as error:
            if len(futures) > 1:
                await asyncio.gather(*(self._fetch([future]) for future in futures))
                return
            answers = [error]
        for pair in zip(futures, answers, strict=True):
            self._ended.put(pair)

    def wake(self) -> None:
        self._ended.put((None, None))

    def ended(self, timeout: float) -> list[tuple[Owner, Outcome]]:
        answers = []
        with contextlib.suppress(queue.Empty):
            answers.append(self._ended.get(timeout=timeout))
            while True:
                answers.append(self._ended.get_nowait())
        outcomes = []
        for future, answer in answers:
            if future is not None and future in self.in_flight:
                outcomes.append((self.in_flight.pop(future)[0], self._as_outcome(answer)))
                future.release()
        return outcomes

    def _as_outcome(self, answer: Any) -> Outcome:
        if isinstance(answer, bytes):
            return pickle.loads(answer)
        self._roster_due = 0.0
        if isinstance(answer, tuple):
            address, why = answer
            if address not in self._refused:
                self._refused[address] = why
                self.workers.pop(address, None)
                self.say(f"Refused the worker {address}: it {why}, and the driver has version {build()}.")
        elif isinstance(answer, KilledWorker):
            return Outcome(Ending.WORKER_LOST, "its worker died")
        elif answer is not None:
            return Outcome(Ending.WORKER_LOST, f"its task ended with {type(answer).__name__}: {answer}")
        return Outcome()

    def cancel(self, is_unwanted: Callable[[Owner], bool]) -> None:
        """Releasing a future stops its work, so nothing goes on running on a cluster that is not ours."""
        for future in [future for future, (owner, _) in self.in_flight.items() if is_unwanted(owner)]:
            del self.in_flight[future]
            future.release()

    def close(self) -> None:
        self.cancel(lambda _: True)
