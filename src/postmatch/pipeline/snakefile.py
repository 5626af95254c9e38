"""What the rules ask of Python. Snakemake reads this in every cluster job, so it imports little."""

import atexit
import os
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack, chdir
from pathlib import Path
from typing import Any, NoReturn

from postmatch._helpers.resources import resource_path
from postmatch.errors import StudyError
from postmatch.pipeline.cache import CURRENT, Cache, result_name
from postmatch.pipeline.failures import first_failure
from postmatch.pipeline.files import read_json
from postmatch.pipeline.forking import OWN_PROCESS, forking_command
from postmatch.pipeline.sizing import Size, for_attempt, size

PREPARED = "postmatch_prepared"
"""The one key of the configuration that `postmatch run` passes: it has set the run up already."""


class Workspace:
    """The work/ folder of the study that Snakemake was started on, which becomes the current folder.

    With `--configfile`, only the file's path is taken from Snakemake. Its own reading would let a
    repeated key pass, and take a column named `no` for false.
    """

    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        self.cache = Cache()
        self._closing_words: Callable[[], str] | None = None
        self._origin = Path.cwd()
        if PREPARED not in config:
            try:
                os.chdir(self._open_study(workflow))
            except StudyError as error:
                _exit(str(error), 2)
        self.command = forking_command() if workflow.is_main_process else OWN_PROCESS
        self._key = read_json(Path(CURRENT))
        self.target = result_name("publish", self._key)
        # Not simply ../logs: work/ may be a link to a scratch disk.
        logs = os.path.relpath(Path(self.cache.job(self._key)["output"], "logs").resolve())
        self._logs = logs.replace("{", "{{").replace("}", "}}")

    def log(self, rule: str) -> str:
        return f"{self._logs}/{rule}/{{key}}.log"

    def inputs(self, key: str) -> list[str]:
        job = self.cache.job(key)
        return list(dict.fromkeys([*job.get("inputs", ()), *job.get("matches", {}).values()]))

    def request(self, rule: str, name: str) -> Callable[..., int]:
        """A function for Snakemake that gives a job's `threads`, `mem_mb` or `runtime`."""

        def evaluate(wildcards: Any, attempt: int) -> int:
            first: int = self._size(rule, wildcards.key)[name]  # type: ignore[literal-required]
            return first if name == "threads" else for_attempt(first, attempt)

        return evaluate

    def on_success(self) -> None:
        if self._closing_words and Path(self.target).exists():
            with chdir(self._origin):
                print(f"\n{self._closing_words()}\n", flush=True)

    def on_error(self) -> None:
        if self._closing_words and (failure := first_failure(self.cache)):
            _exit(failure.message, failure.status)

    def _size(self, rule: str, key: str) -> Size:
        job = self.cache.job(key)
        if "size" in job:
            own: Size = job["size"]
            return own
        manifest = self.cache.result("clean", job["clean"])
        if not manifest.exists():
            return size()
        later: Size = read_json(manifest)["sizes"]["tables" if rule == "tables" else "report"]
        return later

    def _open_study(self, workflow: Any) -> Path:
        from postmatch.pipeline.study_run import read_study, start_run

        files = list(workflow.overwrite_configfiles) or [resource_path("config") / "config.yaml"]
        if len(files) > 1:
            raise StudyError(f"--configfile takes one study, and was given {len(files)} files.")
        path, overrides = Path(files[0]), list(workflow.config_settings.config_args or ())
        if not workflow.is_main_process:
            return Path(str(read_study(path, overrides).output), "work")
        until_exit = ExitStack()
        atexit.register(until_exit.close)
        run = until_exit.enter_context(start_run(path, overrides))
        self._closing_words = run.closing_words
        return run.cache.folder


def _exit(message: str, status: int) -> NoReturn:
    # Snakemake would show an exception under a traceback, and end with status 1.
    print(f"Error: {message}", file=sys.stderr, flush=True)
    raise SystemExit(status)
