"""Keeping one broken TLS connection from breaking the others in its process.

With OpenSSL 3.6 and Python 3.14, for example, a write to a peer that has gone leaves its error in OpenSSL's queue for
the thread. Python then raises that error on the next healthy socket that has nothing to read (python/cpython#148594).
Dask closes connections unannounced and jobs get killed, so this happens in every sweep.
`ssl.OP_IGNORE_UNEXPECTED_EOF` would help only with the first of those causes.
"""

import contextlib
import functools
import ssl
from collections.abc import Callable
from typing import Any

from distributed import Client, NannyPlugin, WorkerPlugin


def _make_mender() -> Callable[[], None]:
    # Local functions travel by value, so a worker with another version of trajsweep can still load them.
    def clearing_errors(method: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(method)
        def call(*arguments: Any, **keywords: Any) -> Any:
            try:
                return method(*arguments, **keywords)
            except ssl.SSLError:
                raise  # Python has emptied the queue.
            except OSError:
                # Python has no function to empty the queue, but does so when it refuses a cipher.
                with contextlib.suppress(ssl.SSLError):
                    ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).set_ciphers("no such cipher")
                raise

        call.clears_errors = True  # type: ignore[attr-defined]
        return call

    def mend() -> None:
        # The class is changed, and not our contexts, because a user's client is connected already.
        for name in ("do_handshake", "read", "send"):
            method = getattr(ssl.SSLSocket, name)
            if not hasattr(method, "clears_errors"):
                setattr(ssl.SSLSocket, name, clearing_errors(method))

    return mend


def mend_tls_here() -> None:
    """Have every TLS socket of this process clear up after an error of the system's."""
    _make_mender()()


def mend_tls_in_jobs(client: Client) -> None:
    """Have each worker and nanny that joins this client's scheduler mend its own TLS sockets."""
    mend = _make_mender()

    class MendWorker(WorkerPlugin):
        def setup(self, worker: Any) -> None:
            mend()

    class MendNanny(NannyPlugin):
        def setup(self, nanny: Any) -> None:
            mend()

    client.register_plugin(MendWorker())
    client.register_plugin(MendNanny())
