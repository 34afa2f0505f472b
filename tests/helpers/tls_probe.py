"""A preload script for Dask. It breaks a TLS connection in its process, and writes down how another one then fares."""

import contextlib
import os
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from distributed import Security


def connected_pair(security):
    server, client = security.get_listen_args("worker"), security.get_connection_args("client")
    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as pool:
        far = pool.submit(client["ssl_context"].wrap_socket, socket.create_connection(listener.getsockname()))
        return server["ssl_context"].wrap_socket(listener.accept()[0], server_side=True), far.result()


def after_a_peer_has_gone(use):
    """Give the name of what a healthy socket raises, when it has nothing to read, after `use` of a broken one."""
    security = Security.temporary()
    (healthy, _partner), (broken, peer) = connected_pair(security), connected_pair(security)
    peer.close()
    with contextlib.suppress(OSError):
        for _ in range(10):
            time.sleep(0.01)
            use(broken)
    healthy.setblocking(False)
    try:
        healthy.recv(1)
    except OSError as error:
        return type(error).__name__


def dask_setup(server):
    folder = Path(os.environ["PROBE_FOLDER"])

    def probe():
        while not (folder / "waiting").exists():  # The toy model makes this file, so the sweep is under way.
            time.sleep(0.05)
        raised = {after_a_peer_has_gone(use) for use in (lambda one: one.recv(1), lambda one: one.send(b"x"))}
        (folder / f"probed.{type(server).__name__}.{'+'.join(sorted(raised))}").touch()

    threading.Thread(target=probe, daemon=True).start()
