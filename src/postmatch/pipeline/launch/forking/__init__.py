"""Local jobs as forks of one process that has done their imports, which take longer than most jobs' work.

A job is still a shell command, `client.py`, and a process with its own memory, log and exit status.
`server.py` forks it. Wherever the server is out of reach, the client runs the job itself.
"""

import atexit
import os
import socket
import subprocess
import sys
from pathlib import Path

CAN_FORK = sys.platform == "linux"
"""The system libraries of macOS do not survive a fork."""
UNFORKED_COMMAND = (sys.executable, "-P", "-m", "postmatch.pipeline.steps")
_THREAD_POOLS = ("OMP", "OPENBLAS", "GOTO", "MKL", "BLIS", "NUMEXPR")
_STARTED: list[tuple[str, ...]] = []


def forking_command(import_now: bool = False) -> tuple[str, ...]:
    """The command that runs a step through the server, which starts once and ends with this process."""
    if not _STARTED:
        _STARTED.append(_start_server(import_now))
    return _STARTED[0]


def _start_server(import_now: bool) -> tuple[str, ...]:
    if not CAN_FORK:
        return UNFORKED_COMMAND
    # An abstract address leaves no file behind after a kill.
    name = f"postmatch-{os.urandom(12).hex()}"
    try:
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(f"\0{name}")
            listener.listen(socket.SOMAXCONN)
            arguments = [listener.fileno(), os.getpid(), int(import_now)]
            server = subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__name__}.server", *map(str, arguments)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[listener.fileno()],
                # Threads do not survive a fork either. Each job starts its own.
                env=os.environ | {f"{pool}_NUM_THREADS": "1" for pool in _THREAD_POOLS},
            )
    except OSError:
        return UNFORKED_COMMAND
    atexit.register(server.wait)
    atexit.register(server.kill)
    return (sys.executable, "-I", "-S", str(Path(__file__).with_name("client.py")), name)
