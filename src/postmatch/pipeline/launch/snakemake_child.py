"""Snakemake's own command line, in a process that ends with the postmatch that started it."""

import gc
import sys
import threading

from postmatch.pipeline.locks import exit_with_parent


def _end_promptly() -> None:
    """Python would wait for the timer that wakes the scheduler, and then search all objects for garbage."""
    for thread in threading.enumerate():
        if isinstance(thread, threading.Timer):
            thread.cancel()
    gc.freeze()


if __name__ == "__main__":
    exit_with_parent(int(sys.argv.pop(1)))

    from snakemake.cli import main

    from postmatch.pipeline.launch.logger_plugin import register

    register()
    try:
        main()
    finally:
        _end_promptly()
