"""Local jobs as forks of one process that has done their imports, which take longer than most jobs' work.

A job is still a shell command, `client.py`, and a process with its own memory, log and exit status.
`server.py` forks it. Wherever the server is out of reach, the client runs the job itself.
"""

import atexit
import os
import socket
import subprocess
import sys
from functools import cache
from pathlib import Path

CAN_FORK = sys.platform == "linux"
"""The system libraries of macOS do not survive a fork."""
UNFORKED_COMMAND = (sys.executable, "-P", "-m", "postmatch.pipeline.steps")
_THREAD_POOLS = ("OMP", "OPENBLAS", "GOTO", "MKL", "BLIS", "NUMEXPR")


@cache
def forking_command() -> tuple[str, ...]:
    """The command that runs a step through the server, which starts once and ends with this process."""
    if not CAN_FORK:
        return UNFORKED_COMMAND
    # An abstract address leaves no file behind after a kill.
    name = f"postmatch-{os.urandom(12).hex()}"
    try:
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(f"\0{name}")
            listener.listen(socket.SOMAXCONN)
            server = subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__name__}.server", str(listener.fileno()), str(os.getpid())],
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
