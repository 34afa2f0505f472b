"""numba's njit, with a cache that only one process fills."""

import contextlib
import os
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from .compiled_cache import CompiledCache

_turns = 0  # A compiled function's callees compile within its turn.


def compiled(signature: str | None = None, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function at once if it is given a signature, and otherwise at its first call."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(nogil=True, **options)(function)
        if numba.config.DISABLE_JIT:
            return dispatcher
        # The cache's key covers source files, and not the values that a closure holds.
        if os.path.exists(function.__code__.co_filename) and not function.__closure__:
            dispatcher._cache = CompiledCache(function, options)
            _take_turns(dispatcher)
        if signature:
            dispatcher.compile(signature)
            dispatcher.disable_compile()
        return dispatcher

    return decorate


class _NotCached(Exception):
    pass


class _RefuseToCompile(event.Listener):
    def on_start(self, _: Any) -> None:
        raise _NotCached

    def on_end(self, _: Any) -> None:
        pass


def _take_turns(dispatcher: Any) -> None:
    """Loading needs no turn. A process that waited for its turn to compile then finds the cache filled."""
    load_or_compile = dispatcher.compile

    def compile_once(signature: Any) -> Any:
        global _turns
        with global_compiler_lock:
            if _turns:
                return load_or_compile(signature)
            with contextlib.suppress(_NotCached), event.install_listener("numba:compile", _RefuseToCompile()):
                return load_or_compile(signature)
            _turns += 1
            try:
                with dispatcher._cache.locked():
                    return load_or_compile(signature)
            finally:
                _turns -= 1

    dispatcher.compile = compile_once
