"""Advice for a command that runs out of memory in its own process, and not in a job."""

import atexit
import os
import signal
import sys
from collections.abc import Callable

from postmatch.pipeline.locks import exit_with_parent
from postmatch.pipeline.resources.shortage import address_limit, is_shortage

_CRASHES = (1, 127, -signal.SIGABRT, -signal.SIGSEGV)
"""How OpenBLAS, the loader and C++ end a process that they can get no memory for."""


def with_memory_advice(work: Callable[[], int], advice: Callable[[], str]) -> int:
    """The status of `work`, or 1 after the advice."""
    try:
        return work()
    except Exception as error:
        if not is_shortage(error):
            raise
    # Only here has the error let go of what `work` held.
    print(f"Error: postmatch ran out of memory. {advice()}", file=sys.stderr)
    return 1


def continue_in_watched_fork(advice: Callable[[], str]) -> None:
    """A process that the system kills, or that a C library ends, can say nothing. Its parent can."""
    if sys.platform != "linux" or "numpy" in sys.modules:  # Its threads would not survive the fork.
        return
    parent, (reader, writer) = os.getpid(), os.pipe()
    sys.stdout.flush()
    if (child := os.fork()) == 0:
        atexit.register(os.write, writer, b"Python ended in order")
        exit_with_parent(parent)
        return
    os.close(writer)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The terminal interrupts the child too.
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if os.read(reader, 1):
        # A library that was left half loaded may crash on the way out, after the advice.
        status = 1 if status < 0 else status
    elif status == -signal.SIGKILL or (address_limit() and status in _CRASHES):
        message = f"Error: postmatch was stopped, most often for lack of memory. {advice()}"
        print(message, file=sys.stderr, flush=True)
        status = 1
    os._exit(status if status >= 0 else 128 - status)
