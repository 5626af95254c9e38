"""What the rules ask of Python. Snakemake reads this in every cluster job, so it imports little."""

import atexit
import os
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, chdir, contextmanager
from pathlib import Path
from typing import Any, NoReturn

from postmatch._helpers.resources import resource_path
from postmatch.errors import StudyError
from postmatch.pipeline.cache import CURRENT, Cache, result_name
from postmatch.pipeline.failures import first_failure, killed, tells_of_shortage
from postmatch.pipeline.files import read_json
from postmatch.pipeline.forking import OWN_PROCESS, forking_command
from postmatch.pipeline.sizing import Size, for_attempt, size

PREPARED = "postmatch_prepared"
"""The one key of the configuration that `postmatch run` passes: it has set the run up already."""
_OWN_DEPTH = 2  # The Snakefile, and common.smk.


class Workspace:
    """A study's work/ folder, with paths as Snakemake sees them."""

    is_module = False

    def __init__(self, workflow: Any, cache: Cache, logs: str) -> None:
        self.cache = cache
        self._logs = logs.replace("{", "{{").replace("}", "}}")
        self._runner = forking_command() if workflow.is_main_process else OWN_PROCESS

    def command(self, rule: str) -> Callable[..., list[str]]:
        """It differs between runs. Snakemake sees no change in a parameter that depends on `threads`."""

        def evaluate(wildcards: Any, threads: int) -> list[str]:
            options = [f"--folder={self.cache.folder}", f"--threads={threads}"]
            return [*self._runner, rule, wildcards.key, *options]

        return evaluate

    def path(self, name: str) -> str:
        return str(self.cache.folder / name)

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

    def _size(self, rule: str, key: str) -> Size:
        job = self.cache.job(key)
        if "size" in job or "sizes" in job:
            own: Size = job.get("size") or job["sizes"][rule]
            return own
        manifest = self.cache.result("clean", job["clean"])
        if not manifest.exists():
            return size()
        later: Size = read_json(manifest)["sizes"][rule]
        return later


class OwnWorkspace(Workspace):
    """That of the study that Snakemake was started on. It becomes the current folder.

    With `--configfile`, only the file's path is taken from Snakemake. Its own reading would let a
    repeated key pass, and take a column named `no` for false.
    """

    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        self._closing_words: Callable[[], str] | None = None
        self._origin = Path.cwd()
        if PREPARED not in config:
            _anchor_snakemakes_report()
            os.chdir(self._open_study(workflow))
        elif plugin := sys.modules.get("postmatch.pipeline.logger_plugin"):
            plugin.LogHandler.workflow = workflow
        cache, key = Cache(), read_json(Path(CURRENT))
        self.target = result_name("publish", key)
        # Not simply ../logs: work/ may be a link to a scratch disk.
        super().__init__(workflow, cache, os.path.relpath(Path(cache.job(key)["output"], "logs").resolve()))

    def on_success(self) -> None:
        if self._closing_words and Path(self.target).exists():
            with chdir(self._origin):
                print(f"\n{self._closing_words()}\n", flush=True)

    def on_error(self, logs: str | list[str]) -> None:
        if not self._closing_words:
            return
        if failure := first_failure(self.cache):
            _exit(failure.message, failure.status)
        files = [Path(log) for log in ([logs] if isinstance(logs, str) else logs or [])]
        if any(tells_of_shortage(file.read_text(errors="replace")) for file in files if file.is_file()):
            _exit(killed(self.cache), 1)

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


def open_workspace(workflow: Any, config: Mapping[str, Any]) -> Workspace:
    with mistakes_end_the_run():
        if workflow.modifier.namespace:
            from postmatch.pipeline.module import ModuleWorkspace

            return ModuleWorkspace(workflow, config)
        if len(workflow.included_stack) > _OWN_DEPTH:
            raise StudyError(
                "postmatch's Snakefile cannot be included, as it would share your config and rule names. "
                "Use it as a module:\n\n"
                "module postmatch:\n"
                f"    snakefile: {str(resource_path('Snakefile'))!r}\n"
                '    config: {"study": "STUDY.yaml"}\n\n'
                "use rule * from postmatch as postmatch_*"
            )
        return OwnWorkspace(workflow, config)


@contextmanager
def mistakes_end_the_run() -> Iterator[None]:
    try:
        yield
    except StudyError as error:
        _exit(str(error), 2)


def _anchor_snakemakes_report() -> None:
    """Keep `--report PATH` from following us into work/. Only Snakemake's callers hold that setting."""
    for frame, _ in traceback.walk_stack(None):
        settings = frame.f_locals.get("report_settings")
        for name in ("path", "stylesheet_path"):
            if path := getattr(settings, name, None):
                setattr(settings, name, Path(path).absolute())


def _exit(message: str, status: int) -> NoReturn:
    # Snakemake would show an exception under a traceback, and end with status 1.
    print(f"Error: {message}", file=sys.stderr, flush=True)
    raise SystemExit(status)
