"""The workflow as a `module` of somebody else's, in that one's folder and under its locks and handlers.

A rule of theirs may make the data, so the run is set up only after the checkpoint `inputs`.
"""

import atexit
import json
import os
import re
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from postmatch.errors import StudyError
from postmatch.pipeline.cache import CURRENT, Cache, result_name
from postmatch.pipeline.files import read_json, write_json
from postmatch.pipeline.launch.study_run import open_run, read_study
from postmatch.pipeline.workspace import Workspace, mistakes_end_the_run
from postmatch.report.file_names import ASKED_FOR
from postmatch.results.stages import COLUMNS
from postmatch.study.loading import study_from_mapping
from postmatch.study.preparation import joined_paths

RESULTS = "|".join(map(re.escape, (*ASKED_FOR, "provenance.json", *(f"tables/{n}.csv" for n in COLUMNS))))
"""The files in the output folder that another rule may ask for."""


class ModuleWorkspace(Workspace):
    """`config` is a study, with paths from the working folder, or {"study": the path of its file}."""

    is_module = True

    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        if not config:
            raise StudyError(
                'The module needs a study. Give it `config: {"study": "STUDY.yaml"}`, or a study\'s keys.'
            )
        if workflow.modifier.path_modifier.modify("results", "output") != "results":
            raise StudyError("The module takes no `prefix` or `replace_prefix`. Set `output` in the study.")
        self._has_study_file = config.keys() == {"study"}
        if self._has_study_file:
            self._file = Path(config["study"])
            self._study, typed = read_study(self._file), self._file.read_text(errors="replace")
        else:
            self._file = Path(workflow.main_snakefile)
            self._study = study_from_mapping(config, Path.cwd(), "postmatch")
            typed = json.dumps(config, default=str, ensure_ascii=False)

        def as_typed(file: object) -> str:
            # Snakemake joins rules by the spelling of a path.
            path = str(Path(str(file)).expanduser().absolute())
            spelt = path if path in typed else os.path.relpath(path)
            if re.search("[{}]", spelt):
                raise StudyError(f"{spelt}: Snakemake would take its braces for a wildcard. Rename it.")
            return spelt

        self.output = as_typed(self._study.output)
        self._study = self._study.model_copy(update={"output": str(Path(self.output).absolute())})
        self.data = [as_typed(file) for file in (self._study.data.path, *joined_paths(self._study.prepare))]
        self.ready = f"{self.output}/logs/.postmatch-inputs"
        self.asked = f"{self.output}/logs/.postmatch-asked"
        self._outdated = f"{self.output}/logs/.postmatch-outdated"
        self.target = f"{self.output}/provenance.json"
        self._is_main = workflow.is_main_process
        self._keys: dict[tuple[int, ...], str] = {}
        super().__init__(workflow, Cache(Path(self.output, "work")), f"{self.output}/logs")
        if self._is_main and not all(Path(file).exists() for file in (*self.data, self.ready, self.asked)):
            Path(self.ready).unlink(missing_ok=True)
            _renew(self.asked)

    def publication(self) -> list[str]:
        """The last job's receipt, and the file whose change tells Snakemake to have it made."""
        state = tuple(Path(file).stat().st_mtime_ns for file in self.data if Path(file).exists())
        if state not in self._keys:
            self._keys[state] = self._start() if self._is_main else read_json(self.cache.folder / CURRENT)
        return [self.path(result_name("publish", self._keys[state])), self._outdated]

    def _start(self) -> str:
        until_exit = ExitStack()
        atexit.register(until_exit.close)
        with mistakes_end_the_run():
            run = until_exit.enter_context(
                open_run(self._study, self._file, "snakemake", self._has_study_file)
            )
        if not (run.is_finished and Path(self._outdated).exists()):
            _renew(self._outdated)
        return run.key


def _renew(stamp: str) -> None:
    """Snakemake makes a missing file only if a later job has an input with a new date and new contents."""
    write_json(Path(stamp), os.urandom(8).hex())
