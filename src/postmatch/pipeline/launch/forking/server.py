"""Forks a job for each client: python -m postmatch.pipeline.launch.forking.server LISTENER PARENT

It computes nothing itself, so no job can leave state behind for another.
"""

import gc
import importlib
import os
import selectors
import signal
import socket
import struct
import sys
import traceback
import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import NoReturn

_POLL_SECONDS = 0.1
_END_OF_REQUEST = b"\0\0"
_COMMON = (
    "postmatch.pipeline.steps",
    "postmatch.results.running",
    "postmatch.pipeline.cache.stored_matches",
    "postmatch.pipeline.cache.stored_panel",
    "pyarrow.parquet",
)


@dataclass
class Fork:
    """A running job. It writes what it had to import to `pipe`, which closes when it ends in any way."""

    pid: int
    client: socket.socket
    pipe: int
    imported: bytes = b""


class Server:
    def __init__(self, listener: socket.socket) -> None:
        self.listener = listener
        self.forks: list[Fork] = []
        self.wanted: list[str] = []
        self.events = selectors.PollSelector()
        self.events.register(listener, selectors.EVENT_READ)

    def serve(self, parent: int) -> None:
        while os.getppid() == parent:
            for event, _ in self.events.select(_POLL_SECONDS)[:1]:
                if event.fileobj is self.listener:
                    self._accept()
                elif event.fileobj is event.data.client:  # It has gone, so nobody wants the job any more.
                    self.events.unregister(event.fileobj)
                    os.kill(event.data.pid, signal.SIGKILL)
                else:
                    self._read_from(event.data)

    def _accept(self) -> None:
        client, _ = self.listener.accept()
        if not (request := _request(client)):
            client.close()
            return
        _preload(["postmatch.pipeline.steps"])
        if request[1] not in ("html", "pdf", "publish"):
            _preload([*_COMMON, *self.wanted])
            self.wanted.clear()
        reader, writer = os.pipe()
        with warnings.catch_warnings(action="ignore"):  # About the allocator's thread, which minds no fork.
            pid = os.fork()
        if pid == 0:
            for connection in (self.listener, client, *(fork.client for fork in self.forks)):
                connection.close()
            _run_job(request, writer)
        os.close(writer)
        self.forks.append(fork := Fork(pid, client, reader))
        self.events.register(client, selectors.EVENT_READ, fork)
        self.events.register(reader, selectors.EVENT_READ, fork)

    def _read_from(self, fork: Fork) -> None:
        if more := os.read(fork.pipe, 2**16):
            fork.imported += more
            return
        status = os.waitstatus_to_exitcode(os.waitpid(fork.pid, 0)[1])
        with suppress(OSError):
            fork.client.sendall(str(status).encode())
        self.events.unregister(fork.pipe)
        with suppress(KeyError):
            self.events.unregister(fork.client)
        os.close(fork.pipe)
        fork.client.close()
        self.forks.remove(fork)
        self.wanted += fork.imported.decode().split()


def _request(client: socket.socket) -> list[str] | None:
    """The job's folder, rule and options. An abstract address has no permissions, so check the user."""
    credentials = struct.Struct("iII")
    _, user, _ = credentials.unpack(
        client.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, credentials.size)
    )
    received = b""
    while user == os.geteuid() and (more := client.recv(2**16)):
        received += more
        if received.endswith(_END_OF_REQUEST):
            return [os.fsdecode(word) for word in received.removesuffix(_END_OF_REQUEST).split(b"\0")]
    return None


def _preload(modules: Iterable[str]) -> None:
    for module in modules:
        if module not in sys.modules:
            with suppress(Exception):  # The job that needs it will fail in the same way, and say so.
                importlib.import_module(module)
    # A collection in a job would otherwise write to every shared page, and so copy it.
    gc.freeze()


def _run_job(request: list[str], pipe: int) -> NoReturn:
    status = 1
    try:
        from postmatch.pipeline import steps
        from postmatch.pipeline.rules import RULED_STAGES

        gc.enable()
        known = set(sys.modules)
        os.chdir(request[0])
        args = steps.parse(request[1:])
        args.parent = os.getppid()
        os.environ["OMP_NUM_THREADS"] = str(args.threads)
        if arrow := sys.modules.get("pyarrow"):
            arrow.set_cpu_count(args.threads)
        status = steps.main(args)
        # Only these rules have many jobs, whose imports the next one is likely to share.
        if status == 0 and args.rule in ("match", *RULED_STAGES):
            with os.fdopen(pipe, "w", closefd=False) as server:
                server.write(" ".join(name for name in list(sys.modules) if name not in known))
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(status)


if __name__ == "__main__":
    # Ctrl-C ends the clients, and with them their jobs.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.disable()
    descriptor, parent_id = map(int, sys.argv[1:])
    Server(socket.socket(fileno=descriptor)).serve(parent_id)
    os._exit(0)
