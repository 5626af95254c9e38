"""One run at a time on an output, and no process that outlives its run."""

import errno
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from postmatch.errors import StudyError

_POLL_SECONDS = 0.1
# Long enough for the processes of a run that was just killed to be gone.
_PATIENCE_SECONDS = 1.0
_WARNED_OF: set[Path] = set()


@contextmanager
def only_run(directory: Path, output: Path) -> Iterator[None]:
    """Hold the lock of a Snakemake directory. The system drops it when the process dies, however it dies."""
    from filelock import FileLock, Timeout

    if not _has_locks(directory):
        _warn_once(directory.resolve(), output)
        yield
        return
    lock = FileLock(directory.absolute() / ".postmatch-run.lock", is_singleton=True)
    try:
        lock.acquire(timeout=_PATIENCE_SECONDS)
    except Timeout:
        raise StudyError(
            f"Another postmatch run is already writing to {output}. Wait for it to finish, stop it, "
            "or give this one another output folder."
        ) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def only_publisher(work: Path) -> Iterator[None]:
    """Wait for any job that is still publishing, as one of a killed run may be for a moment."""
    from filelock import FileLock

    with FileLock(work / ".postmatch-publish.lock") if _has_locks(work) else nullcontext():
        yield


def _has_locks(folder: Path) -> bool:
    """Without them, filelock fails, waits for ever or leaves a lock behind a kill, by its version."""
    import fcntl

    with (folder / ".postmatch-probe.lock").open("ab") as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
    return True


def _warn_once(directory: Path, output: Path) -> None:
    if directory not in _WARNED_OF:
        _WARNED_OF.add(directory)
        print(
            f"Warning: the file system of {output} has no locks, so a second run on this output would not "
            "be refused. Start only one at a time.",
            file=sys.stderr,
        )


def exit_with_parent(parent: int) -> None:
    """End this process as soon as `parent` is gone. A SIGKILL gives a parent no time to see to it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_POLL_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
