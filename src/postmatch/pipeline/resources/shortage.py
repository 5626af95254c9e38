"""Telling that memory has run out, and what would lower a study's needs. It imports no large library."""

import errno
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from postmatch.pipeline.cache import CURRENT, Cache
from postmatch.pipeline.files import read_json

if sys.platform != "win32":
    import resource  # Not late, when there may be no room left for it.

_FOR_RULE = {
    "clean": "Save the data with only the rows and columns that the study uses: the file is read whole.",
    **dict.fromkeys(
        ("pairs", "tables"),
        "If many controls tie, add a finer covariate or use a weighting method: every pair is listed.",
    ),
}
"""What helps where this job is the one that needs too much."""
SHORTAGE = re.compile(
    r"MemoryError|bad_alloc|out.of.memory|cannot allocate memory|memory allocation|failed to map segment"
    r"|cannot map zero-fill|can't start new thread|failed to launch worker thread|thread creation failed",
    re.IGNORECASE,
)
"""How Python, the loader, Arrow, OpenBLAS and OpenMP say it. A thread needs memory for its stack."""


def is_shortage(error: BaseException | None) -> bool:
    """Causes count, since a shortage may be reported as a missing library or a damaged file."""
    if error is None:
        return False
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return True
    # Other messages may quote the user's data.
    is_systems = isinstance(error, ImportError | OSError | RuntimeError) or "Arrow" in type(error).__name__
    if is_systems and SHORTAGE.search(str(error)):
        return True
    # Some C code fails to allocate and sets no error.
    if isinstance(error, SystemError) and address_limit():
        return True
    return is_shortage(error.__cause__ or error.__context__)


def address_limit() -> int | None:
    """The bytes that `ulimit -v` or `ulimit -d` allows each process."""
    if sys.platform == "win32":
        return None
    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min((limit for limit in limits if limit != resource.RLIM_INFINITY), default=None)


def savings(study: Mapping[str, Any] | None, rule: str) -> Iterator[str]:
    """Only those that are open to this study, where the job `rule` needs the most."""
    if rule in _FOR_RULE:
        yield _FOR_RULE[rule]
    yield "Run fewer jobs at once, with --cores 1 or --resources mem_mb=N."
    if study is None:
        return
    matching, estimation = study["matching"], study["estimation"]
    if study["robustness"]["alternatives"] is not False:
        yield "Set `robustness.alternatives: false`: each alternative is matched beside the reported design."
    if any(section.get("controls") == "not_yet" for section in (matching, estimation)):
        yield "Use `controls: clean` or a short estimation.window.post: not_yet matches again at each start."
    if estimation["incomplete"] == "keep":
        yield "Use `incomplete: drop`: keep matches again for each period with gaps."
    yield "Keep fewer periods, with estimation.periods or a short estimation.window."
    if matching["neighbors"] > 1:
        yield "Lower matching.neighbors."
    if matching["covariates"]:
        yield "Use fewer covariates. A category counts once for each of its levels."
    if len(outcomes := study["data"]["outcomes"]) > 1 or any("*" in name for name in outcomes):
        yield "Split the outcomes over several studies: each pattern of gaps is matched apart."


def advice(study: Mapping[str, Any] | None, rule: str = "") -> str:
    text = "\n  ".join(["To need less memory:", *savings(study, rule)])
    if limit := address_limit():
        text += (
            f"\n`ulimit` holds each process to {limit / 2**30:,.1f} GB. Raise it if you can: it also counts "
            "what libraries reserve and never use."
        )
    return text


def running_study(cache: Cache) -> dict[str, Any] | None:
    with suppress(OSError, ValueError, KeyError):
        last = cache.job(read_json(cache.folder / CURRENT))
        study: dict[str, Any] = cache.job(last["clean"])["study"]
        return study
    return None
