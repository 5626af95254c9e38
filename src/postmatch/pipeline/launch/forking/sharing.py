"""Share out work that only one thread of Python can do, such as drawing, among forks of this process."""

import multiprocessing
import os
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection
from typing import TypeVar

from postmatch.pipeline.launch.forking import CAN_FORK
from postmatch.pipeline.locks import exit_with_parent

Item = TypeVar("Item")
Done = TypeVar("Done")


def map_in_forks(work: Callable[[Item], Done], items: Sequence[Item], processes: int) -> list[Done]:
    """The result of `work` for each item, in order. This process counts among `processes`.

    The share of a fork that fails in any way is done again here. So `work` must bear repeating, and an
    error is raised as it would be without forks.
    """
    processes = min(processes, len(items) - 1) if CAN_FORK else 1
    if processes < 2:
        return [*map(work, items)]

    parent = os.getpid()

    def do(share: range) -> dict[int, Done]:
        return {at: work(items[at]) for at in share}

    def do_and_send(share: range, sender: Connection) -> None:
        exit_with_parent(parent)
        sender.send(do(share))

    done = do(range(1))  # The forks then share whatever the first item had to load.
    parent_share, *fork_shares = (range(first, len(items), processes) for first in range(1, processes + 1))
    forking = multiprocessing.get_context("fork")
    with ExitStack() as ending:
        receivers = []
        with suppress(OSError), warnings.catch_warnings(action="ignore"):  # About idle threads.
            for share in fork_shares:
                receiver, sender = forking.Pipe(duplex=False)
                receivers.append(ending.enter_context(receiver))
                with sender:
                    fork = forking.Process(target=do_and_send, args=(share, sender))
                    fork.start()
                ending.callback(fork.join)
                ending.callback(fork.kill)
        done |= do(parent_share)
        for receiver in receivers:
            with suppress(EOFError, OSError):
                done |= receiver.recv()
    return [done[at] if at in done else work(item) for at, item in enumerate(items)]
