"""A study's work/ folder as the rules see it: each job's paths, command and requests."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from postmatch.errors import StudyError
from postmatch.pipeline.cache import Cache, read_checked
from postmatch.pipeline.launch.forking import UNFORKED_COMMAND, forking_command
from postmatch.pipeline.resources.sizing import Size, size


class Workspace:
    """What the workflow needs both when it stands alone and when it is a module."""

    is_module = False

    def __init__(self, workflow: Any, cache: Cache, logs: str) -> None:
        self.cache = cache
        self._logs = logs.replace("{", "{{").replace("}", "}}")
        self._runner = forking_command() if workflow.is_main_process else UNFORKED_COMMAND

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
        """A function that gives a job's `threads`, `mem_mb` or `runtime`. A retry doubles the last two."""

        def evaluate(wildcards: Any, attempt: int) -> int:
            first: int = self._size(rule, wildcards.key)[name]  # type: ignore[literal-required]
            return first if name == "threads" else int(first * 2 ** (attempt - 1))

        return evaluate

    def _size(self, rule: str, key: str) -> Size:
        job = self.cache.job(key)
        if "size" in job or "sizes" in job:
            planned: Size = job.get("size") or job["sizes"][rule]
            return planned
        manifest = self.cache.result("clean", job["clean"])
        if not manifest.exists():
            return size()
        later: Size = read_checked(manifest)["sizes"][rule]
        return later


@contextmanager
def mistakes_end_the_run() -> Iterator[None]:
    try:
        yield
    except StudyError as error:
        end_the_run(str(error), 2)


def end_the_run(message: str, status: int) -> NoReturn:
    # Snakemake would show an exception under a traceback, and end with status 1.
    print(f"Error: {message}", file=sys.stderr, flush=True)
    raise SystemExit(status)
