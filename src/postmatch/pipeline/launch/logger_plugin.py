"""A Snakemake logger plugin, which tells the postmatch that started it of each job, in a line of JSON."""

import json
import os
import sys
from contextlib import suppress
from logging import Handler, LogRecord
from typing import Any

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent
from snakemake_interface_logger_plugins.registry import LoggerPluginRegistry

from postmatch._helpers.wording import printable
from postmatch.pipeline.cache import Cache
from postmatch.pipeline.launch.progress import MARK, PLUGIN


def register() -> None:
    """For this process alone: Snakemake finds only those plugins that are packages of their own."""
    LoggerPluginRegistry().register_plugin(f"snakemake_logger_plugin_{PLUGIN}", sys.modules[__name__])


class LogHandler(LogHandlerBase):
    # Snakemake's own messages go on as ever, into the run's log.
    writes_to_stream = writes_to_file = needs_rulegraph = False
    has_filter = has_formatter = True

    workflow: Any = None
    """Set by a Snakefile with a checkpoint, after which no event gives the new number of jobs."""

    def __post_init__(self) -> None:
        Handler.__init__(self)  # Early versions of the interface leave this to the plugin.
        self._total = 0

    def emit(self, record: LogRecord) -> None:
        fields = vars(record)
        match fields.get("event"):
            case LogEvent.RUN_INFO if "stats" in fields:
                self._total = fields["stats"].get("total", 0)
            case LogEvent.JOB_INFO if fields["rule_name"] != "all":
                total = len(self.workflow.dag) if self.workflow else self._total
                _send(
                    "started",
                    fields["jobid"],
                    rule=fields["rule_name"],
                    subject=_subject(fields["wildcards"]),
                    total=total - 1,  # The rule `all` does no work.
                    plans_more=fields["is_checkpoint"],
                )
            case LogEvent.JOB_FINISHED:
                _send("done", fields["job_id"])
            case LogEvent.JOB_ERROR:
                _send("failed", fields["jobid"])


def _send(event: str, job: int, **details: object) -> None:
    with suppress(OSError):
        os.write(2, f"{MARK}{json.dumps({'event': event, 'job': job, **details})}\n".encode())


def _subject(wildcards: dict[str, str]) -> str:
    """The cohort or the batch that a job works on."""
    if "design" in wildcards:
        return f"{wildcards['design']}, draws {int(wildcards['first']) + 1} to {wildcards['end']}"
    with suppress(KeyError, OSError, ValueError):
        job = Cache().job(wildcards["key"])
        if "cohort" in job:
            return f"cohort {printable(job['cohort'])}"
        first, *others = job["panel"]["outcomes"]
        return printable(first) + (f" and {len(others)} more" if others else "")
    return ""
