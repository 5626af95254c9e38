"""Advice for a command that runs out of memory in its own process, and not in a job."""

import atexit
import os
import signal
import sys
from collections.abc import Callable

from postmatch.pipeline.locks import exit_with_parent
from postmatch.pipeline.memory import address_limit, is_shortage


def advising(work: Callable[[], int], advice: Callable[[], str]) -> int:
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
    if not os.read(reader, 1) and (status == -signal.SIGKILL or address_limit()):
        message = f"Error: postmatch was stopped, most often for lack of memory. {advice()}"
        print(message, file=sys.stderr, flush=True)
        status = 1
    os._exit(status if status >= 0 else 128 - status)
