"""What a user sees of Snakemake: a bar in a terminal, and a plain line for each job anywhere else."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

PLUGIN = "postmatch"
MARK = "\x1epostmatch "
"""Starts an event of `logger_plugin` among Snakemake's messages."""

Event = dict[str, Any]


class Progress:
    """Follows the events, and prints a line when a job starts or ends."""

    def __init__(self) -> None:
        self.started: dict[int, Event] = {}
        self.running: dict[int, Event] = {}
        self.done = self.total = 0
        self.is_total_known = False
        self._checkpoint: Event | None = None

    def record(self, event: Event) -> None:
        number = event["job"]
        if event["event"] == "started":
            self.total, self.is_total_known = event["total"], not event["plans_more"]
            self.catch_up()
            self.started[number] = self.running[number] = event
            self.show(event, "started", list(self.started).index(number) + 1)
        elif job := self.running.pop(number, None):
            if event["event"] == "failed":
                self.show(job, "failed", list(self.started).index(number) + 1)
                return
            self.done += 1
            if job["plans_more"]:
                self._checkpoint = job  # The next job to start brings the total.
            else:
                self.show(job, "done", self.done)

    def catch_up(self) -> None:
        if self._checkpoint:
            self.show(self._checkpoint, "done", self.done)
            self._checkpoint = None

    def show(self, job: Event, state: str, place: int) -> None:
        count = f"{place} of {'' if self.is_total_known else 'at least '}{self.total}"
        subject = f": {job['subject']}" if job["subject"] else ""
        line = f"{time.strftime('%H:%M:%S')} {job['rule']} {state} ({count}){subject}"
        print(line, file=sys.stderr, flush=True)


class _Bar(Progress):
    def __init__(self) -> None:
        from rich import progress
        from rich.console import Console

        super().__init__()
        self.bar = progress.Progress(
            progress.BarColumn(bar_width=30),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.description}", markup=False),
            console=Console(stderr=True),
            transient=True,
            refresh_per_second=4,
        )
        self.task = self.bar.add_task("starting", total=None)

    def show(self, job: Event, state: str, place: int) -> None:
        names = (
            f"{j['rule']} ({j['subject']})" if j["subject"] else j["rule"] for j in self.running.values()
        )
        total = self.total if self.is_total_known else None
        self.bar.update(self.task, completed=self.done, total=total, description=", ".join(names)[:200])


@contextmanager
def progress_display(bar: bool) -> Iterator[Progress]:
    if bar and sys.stderr.isatty():
        display = _Bar()
        with display.bar:
            yield display
    else:
        lines = Progress()
        yield lines
        lines.catch_up()
