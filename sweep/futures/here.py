"""Tasks that are done beside the driver, without Dask: a small job, a reader's answers, and the asks of async runs."""

import contextlib
import queue
import tempfile
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from .pool import Owner, Pool
from .task import Bench, Outcome, Task


class Here(Pool[Owner]):
    """So many runners on the driver's machine. Each starts when it is first needed, and `on_end` hears of each task."""

    def __init__(self, slots: int = 1, on_end: Callable[[], None] = lambda: None) -> None:
        self._threads, self._bench, self._on_end = [ThreadPoolExecutor(1) for _ in range(slots)], Bench(), on_end
        self._tasks: dict[Future[Outcome], tuple[Owner, ThreadPoolExecutor]] = {}
        self._ended: queue.SimpleQueue[Future[Outcome] | None] = queue.SimpleQueue()
        self._is_open = True

    @property
    def slots(self) -> int:
        return len(self._threads)

    @property
    def owners(self) -> list[Owner]:
        return [owner for owner, _ in self._tasks.values()]

    def submit(self, tasks: list[tuple[Owner, Task, str | None]]) -> None:
        for owner, task, _ in tasks:
            # The first that is free, so that one run stays with the runner that has its method.
            busy = [thread for _, thread in self._tasks.values()]
            thread = min(self._threads, key=busy.count)
            future = thread.submit(self._bench.perform, task, tempfile.gettempdir(), lambda: self._is_open)
            self._tasks[future] = owner, thread
            future.add_done_callback(self._note)

    def _note(self, future: Future[Outcome]) -> None:
        self._ended.put(future)
        self._on_end()

    def wake(self) -> None:
        self._ended.put(None)

    def ended(self, timeout: float) -> list[tuple[Owner, Outcome]]:
        futures = []
        with contextlib.suppress(queue.Empty):
            futures.append(self._ended.get(timeout=timeout))
            while True:
                futures.append(self._ended.get_nowait())
        return [(self._tasks.pop(future)[0], future.result()) for future in futures if future]

    def close(self) -> None:
        self._is_open = False
        for thread in self._threads:
            thread.submit(self._bench.close)
            thread.shutdown()
