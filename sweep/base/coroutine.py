"""Suspending a function in the middle of a library's loop, which a generator cannot do.

The function has a thread of its own, but only one side runs at a time, so nothing depends on timing.
"""

import os
import queue
import random
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

_END = object()


class _Ended(BaseException):
    """Unwinds the function. It is no `Exception`, since libraries catch those and go on."""


class Coroutine:
    """Runs `function(suspend)`. Each `suspend(value)` gives the value to `resume`, and returns what the next one sends.

    The function has the global generators of NumPy and Python to itself, seeded from `seed`. Many libraries draw from
    those, and so may a model that runs in between.
    """

    def __init__(self, function: Callable[[Callable[[Any], Any]], object], seed: int) -> None:
        self._inward, self._outward = queue.SimpleQueue[Any](), queue.SimpleQueue[Any]()
        self._generators: tuple[Any, Any] = np.random.RandomState(seed).get_state(), random.Random(seed).getstate()
        self._is_over, self._process, self._one_caller = False, os.getpid(), threading.Lock()
        threading.Thread(target=self._run, args=(function,), daemon=True).start()

    def _run(self, function: Callable[[Callable[[Any], Any]], object]) -> None:
        try:
            self._wait()
            function(self._suspend)
        except BaseException as error:
            self._outward.put(error)
        else:
            self._outward.put(None)

    def _wait(self) -> Any:
        if (sent := self._inward.get()) is _END:
            raise _Ended
        return sent

    def _suspend(self, value: Any) -> Any:
        if os.getpid() != self._process:
            raise RuntimeError("simulate was called in another process; turn the library's own parallelism off")
        with self._one_caller:
            self._outward.put(value)
            return self._wait()

    def _switch(self, sent: Any) -> Any:
        ours = np.random.get_state(), random.getstate()
        _set_generators(*self._generators)
        self._inward.put(sent)
        try:
            return self._outward.get()
        finally:
            self._generators = np.random.get_state(), random.getstate()
            _set_generators(*ours)

    def resume(self, sent: Any = None) -> Any:
        """Run until the function next suspends, and give its value, or None once it has returned."""
        if self._is_over:
            return None
        given = self._switch(sent)
        self._is_over = given is None or isinstance(given, BaseException)
        if isinstance(given, BaseException):
            raise given
        return given

    def close(self) -> None:
        """Unwind the function. One that catches even that, and suspends again, is never resumed."""
        if not self._is_over:
            self._is_over = True
            self._switch(_END)


def _set_generators(of_numpy: Any, of_python: Any) -> None:
    np.random.set_state(of_numpy)
    random.setstate(of_python)
