"""The Snakemake flags that a user adds to a postmatch command."""

import re
import shlex
import shutil
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path

from postmatch._helpers.resources import resource_path
from postmatch.errors import StudyError

_OURS = {"-s", "--snakefile", "-d", "--directory", "--configfile", "--configfiles"}
_SCHEDULING = {"--profile", "--executor", "-e", "--jobs", "-j"}
_QUESTIONS = re.compile(
    r"--(dry-?run|dag|d3dag|rulegraph|filegraph|(detailed-)?summary|list[\w-]*|lint|report|unlock"
    r"|delete-\w+-output|cleanup-[\w-]+)|-[SDl]|-[pqFfk]*n[pqFfk]*"
)
_PATHS = {"--report", "--report-stylesheet", "--report-metadata", "--report-html-path"}
_DETAILS = {"--verbose", "--printshellcmds", "-p", "--debug-dag"}


def _names(flags: Sequence[str]) -> set[str]:
    # `-j4` and `--jobs=4` count as their names.
    return {re.sub(r"=.*|(?<=^-\w)\d+$", "", flag) for flag in flags if flag.startswith("-")}


def runs_no_jobs(flags: Sequence[str]) -> bool:
    """Whether the flags ask Snakemake about the workflow, as --dry-run does, and not to run it."""
    names = _names(flags)
    if "--report-after-run" in names:
        names.discard("--report")
    return any(_QUESTIONS.fullmatch(name) for name in names)


def wants_snakemake_output(flags: Sequence[str]) -> bool:
    return runs_no_jobs(flags) or bool(_names(flags) & _DETAILS)


def sets_scheduling(flags: Sequence[str]) -> bool:
    """Whether the flags say where jobs run, so that this machine's cores are no limit to assume."""
    return bool(_names(flags) & _SCHEDULING)


def resolve_flags(flags: Sequence[str]) -> list[str]:
    """The flags as Snakemake needs them, given that it runs in another folder than the user is in."""
    if clash := sorted(_names(flags) & _OURS):
        raise StudyError(f"postmatch sets Snakemake's {clash[0]} itself. Leave it out.")
    resolved = []
    for previous, flag in pairwise(["", *_with_report_path(flags)]):
        name, equals, value = flag.partition("=")
        joined = equals and name.startswith("--")
        resolved.append(f"{name}={_resolve(name, value)}" if joined else _resolve(previous, flag))
    return resolved


def _with_report_path(flags: Sequence[str]) -> Iterator[str]:
    for flag, following in pairwise([*flags, "-"]):
        yield flag
        if flag == "--report" and following.startswith("-"):
            yield "report.html"


def _resolve(flag: str, value: str) -> str:
    if flag in _PATHS:
        return str(Path(value).expanduser().absolute())
    if (flag, value) == ("--profile", "slurm"):
        return _slurm_profile()
    return _with_absolute_scripts(value) if re.fullmatch(r"--cluster-generic-\w+-cmd", flag) else value


def _slurm_profile() -> str:
    if not find_spec("snakemake_executor_plugin_slurm"):
        raise StudyError(
            "--profile slurm needs Snakemake's Slurm plugin. Install postmatch with its `cluster` extra, "
            "or run: pip install snakemake-executor-plugin-slurm"
        )
    if not shutil.which("sbatch"):
        raise StudyError(
            "--profile slurm needs Slurm, but there is no `sbatch` on the PATH. Run it on the cluster's "
            "login node, or leave the flag out to run on this machine."
        )
    return str(resource_path("workflow") / "profiles" / "slurm")


def _with_absolute_scripts(command: str) -> str:
    def absolute(word: re.Match[str]) -> str:
        path = Path(word[0])
        return shlex.quote(str(path.absolute())) if path.is_file() else word[0]

    return re.sub(r"(?<!\S)[\w.][\w./-]{0,200}(?!\S)", absolute, command)
