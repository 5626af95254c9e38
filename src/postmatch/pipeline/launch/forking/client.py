"""Stands for a forked job in Snakemake's eyes, and ends as that job does.

    python -I -S client.py ADDRESS STEP-ARGUMENTS... --parent PID

It starts for every job, so it imports next to nothing.
"""

import _signal as signal
import _socket as socket
import os
import sys

_POLL_SECONDS = 0.1


def ask(address: str, arguments: list[str]) -> int | None:
    """The job's exit status, or None if there is no server to give one."""
    connection = socket.socket(socket.AF_UNIX)
    try:
        connection.connect(f"\0{address}")
        connection.sendall(b"\0".join(map(os.fsencode, [os.getcwd(), *arguments, "", ""])))  # noqa: PTH109
        connection.settimeout(_POLL_SECONDS)
        while os.getppid() == int(arguments[-1]):
            try:
                return int(connection.recv(16))
            except TimeoutError:
                continue
    except (OSError, ValueError):
        return None
    return 1


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    status = ask(sys.argv[1], sys.argv[2:])
    if status is None:
        os.execv(sys.executable, [sys.executable, "-P", "-m", "postmatch.pipeline.steps", *sys.argv[2:]])
    if status < 0:
        os.kill(os.getpid(), -status)
    os._exit(status)
