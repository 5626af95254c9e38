"""What the rules ask of Python. Snakemake reads this in every cluster job, so it imports little."""

import atexit
import os
import sys
import traceback
from collections.abc import Callable, Mapping
from contextlib import ExitStack, chdir
from pathlib import Path
from typing import Any

from postmatch._helpers.resources import resource_path
from postmatch.errors import StudyError
from postmatch.pipeline.cache import CURRENT, Cache, result_name
from postmatch.pipeline.failures import first_failure, killed, tells_of_shortage
from postmatch.pipeline.files import read_json
from postmatch.pipeline.workspace import Workspace, end_the_run, mistakes_end_the_run

PREPARED = "postmatch_prepared"
"""The one key of the configuration that `postmatch run` passes: it has set the run up already."""
_DEPTH_WHEN_NOT_INCLUDED = 2  # The Snakefile, and common.smk.


class StandaloneWorkspace(Workspace):
    """The work/ folder of the study that Snakemake was started on. It becomes the current folder.

    With `--configfile`, only the file's path is taken from Snakemake. Its own reading would let a
    repeated key pass, and take a column named `no` for false.
    """

    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        self._final_summary: Callable[[], str] | None = None
        self._origin = Path.cwd()
        if PREPARED not in config:
            _anchor_snakemakes_report()
            os.chdir(self._open_study(workflow))
        elif plugin := sys.modules.get("postmatch.pipeline.launch.logger_plugin"):
            plugin.LogHandler.workflow = workflow
        cache, key = Cache(), read_json(Path(CURRENT))
        self.target = result_name("publish", key)
        # Not simply ../logs: work/ may be a link to a scratch disk.
        super().__init__(workflow, cache, os.path.relpath(Path(cache.job(key)["output"], "logs").resolve()))

    def on_success(self) -> None:
        if self._final_summary and Path(self.target).exists():
            with chdir(self._origin):
                print(f"\n{self._final_summary()}\n", flush=True)

    def on_error(self, logs: str | list[str]) -> None:
        if not self._final_summary:
            return
        if failure := first_failure(self.cache):
            end_the_run(failure.message, failure.status)
        files = [Path(log) for log in ([logs] if isinstance(logs, str) else logs or [])]
        if any(tells_of_shortage(file.read_text(errors="replace")) for file in files if file.is_file()):
            end_the_run(killed(self.cache), 1)

    def _open_study(self, workflow: Any) -> Path:
        from postmatch.pipeline.launch.study_run import read_study, start_run

        files = list(workflow.overwrite_configfiles) or [resource_path("config") / "config.yaml"]
        if len(files) > 1:
            raise StudyError(f"--configfile takes one study, and was given {len(files)} files.")
        path, overrides = Path(files[0]), list(workflow.config_settings.config_args or ())
        if not workflow.is_main_process:
            return Path(str(read_study(path, overrides).output), "work")
        until_exit = ExitStack()
        atexit.register(until_exit.close)
        run = until_exit.enter_context(start_run(path, overrides))
        self._final_summary = run.final_summary
        return run.cache.folder


def open_workspace(workflow: Any, config: Mapping[str, Any]) -> Workspace:
    with mistakes_end_the_run():
        if workflow.modifier.namespace:
            from postmatch.pipeline.module import ModuleWorkspace

            return ModuleWorkspace(workflow, config)
        if len(workflow.included_stack) > _DEPTH_WHEN_NOT_INCLUDED:
            raise StudyError(
                "postmatch's Snakefile cannot be included, as it would share your config and rule names. "
                "Use it as a module:\n\n"
                "module postmatch:\n"
                f"    snakefile: {str(resource_path('Snakefile'))!r}\n"
                '    config: {"study": "STUDY.yaml"}\n\n'
                "use rule * from postmatch as postmatch_*"
            )
        return StandaloneWorkspace(workflow, config)


def _anchor_snakemakes_report() -> None:
    """Keep `--report PATH` from following us into work/. Only Snakemake's callers hold that setting."""
    for frame, _ in traceback.walk_stack(None):
        settings = frame.f_locals.get("report_settings")
        for name in ("path", "stylesheet_path"):
            if path := getattr(settings, name, None):
                setattr(settings, name, Path(path).absolute())
