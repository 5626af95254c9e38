"""Starting Snakemake, showing its progress and saying why it failed."""

import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from postmatch._helpers.threads import available_cores
from postmatch.pipeline.cache import Cache
from postmatch.pipeline.failures import Failure, first_failure, killed, tells_of_shortage
from postmatch.pipeline.files import write_json
from postmatch.pipeline.launch.flags import resolve_flags, sets_scheduling, wants_snakemake_output
from postmatch.pipeline.launch.progress import MARK, PLUGIN, progress_display
from postmatch.pipeline.locks import only_run

_LOGS_KEPT = 10
_LOG_NAME = re.compile(r"postmatch-\d{8}-\d{6}-[0-9a-f]{6}\.log")
_TROUBLE = re.compile(r"^\S*(Error|Exception)\b|^\s*message: (?!None)|: error: ")
_LINES_SHOWN = 12
_CANCEL_SECONDS = 60


def run_snakemake(
    snakefile: Path,
    directory: Path,
    config: Mapping[str, Any],
    cores: int | str | None = None,
    extra: Sequence[str] = (),
    logs: Path | None = None,
) -> int:
    """Run a workflow in `directory`, and return the exit status after printing any failure.

    A second run in the same directory raises StudyError; one after a killed run needs no flag.
    `cores` defaults to all. Snakemake's messages go to a file in `logs`, by default `directory/logs`.
    """
    flags = resolve_flags(extra)
    verbatim = wants_snakemake_output(flags)
    directory = directory.absolute()
    directory.mkdir(parents=True, exist_ok=True)
    with only_run(directory, directory):
        config_file = directory / ".snakemake" / "postmatch-config.json"
        write_json(config_file, dict(config))
        if cores is None and not sets_scheduling(flags):
            cores = available_cores()
        command = [
            *(sys.executable, "-P", "-m", "postmatch.pipeline.launch.snakemake_child", str(os.getpid())),
            *("--snakefile", str(snakefile), "--directory", str(directory), "--configfile", str(config_file)),
            *(() if cores is None else ("--cores", str(cores))),
            *(() if verbatim else ("--logger", PLUGIN)),
            *("--rerun-triggers", "mtime"),  # A result's name already covers the others.
            *("--workflow-profile", "none", "--scheduler", "greedy", "--nolock", "--rerun-incomplete"),
            *flags,
        ]
        with _new_log(logs or directory / "logs") as log:
            status, trouble = _follow(command, log, verbatim)
        if status == 0:
            return 0
        cache = Cache(directory)
        failure = first_failure(cache) or _failure_from(trouble, status, log.name, cache)
    print(f"Error: {failure.message}", file=sys.stderr)
    return failure.status


@contextmanager
def _new_log(folder: Path) -> Iterator[IO[bytes]]:
    folder.mkdir(parents=True, exist_ok=True)
    ours = sorted(path for path in folder.iterdir() if _LOG_NAME.fullmatch(path.name))
    for path in ours[: 1 - _LOGS_KEPT]:
        path.unlink()
    name = f"postmatch-{time.strftime('%Y%m%d-%H%M%S')}-{os.urandom(3).hex()}.log"
    with (folder / name).open("xb", buffering=0) as log:
        yield log


def _follow(command: list[str], log: IO[bytes], verbatim: bool) -> tuple[int, list[str]]:
    """Run the command to its end. Returns its status, and those of its lines that tell of trouble."""
    trouble: list[str] = []
    continued = False
    with (
        progress_display(bar=not verbatim) as progress,
        subprocess.Popen(command, stderr=subprocess.PIPE) as process,
    ):
        assert process.stderr
        try:
            for raw in process.stderr:
                line, _, event = raw.decode(errors="replace").partition(MARK)
                if event:
                    progress.record(json.loads(event))
                if not line:
                    continue
                with suppress(OSError):  # On a full disk, the cause must still reach the terminal.
                    log.write(line.encode())
                if verbatim:
                    print(line, end="", file=sys.stderr, flush=True)
                if continued or _TROUBLE.search(line):
                    trouble.append(line.strip())
                    # Snakemake puts an exception's message on the line after its name.
                    continued = trouble[-1].endswith(":") and not line.startswith("Error in rule")
        except KeyboardInterrupt:
            # The terminal has interrupted Snakemake too, which needs time to cancel jobs on a cluster.
            try:
                process.communicate(timeout=_CANCEL_SECONDS)
            except (subprocess.TimeoutExpired, KeyboardInterrupt):
                process.kill()
            raise
    return process.returncode, trouble


def _failure_from(trouble: list[str], status: int, log: str, cache: Cache) -> Failure:
    """For a failure that no job could record, such as a job that was killed or a wrong flag."""
    if usage := [line for line in trouble if ": error: " in line and status == 2]:
        return Failure(f"Snakemake refused its flags: {usage[-1].partition(': error: ')[2]}", 2)
    distinct = list(dict.fromkeys(filter(None, trouble)))
    lines = [f"Snakemake stopped with status {status}.", *(f"  {line}" for line in distinct[-_LINES_SHOWN:])]
    if status == -9 or tells_of_shortage("\n".join(trouble)):
        lines.append(killed(cache))
    return Failure("\n".join([*lines, f"The full log: {log}"]), 1)
