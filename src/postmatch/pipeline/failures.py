"""Why a job failed, carried from wherever it ran to the user's terminal."""

import errno
import shutil
import zipfile
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from postmatch.errors import StudyError
from postmatch.pipeline.cache import Cache, RunChangedError
from postmatch.pipeline.files import read_json, write_json
from postmatch.pipeline.resources.shortage import SHORTAGE, address_limit, advice, is_shortage, running_study

_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@dataclass(frozen=True)
class Failure:
    """`status` is 2 for a mistake in the study or the data, and otherwise 1."""

    message: str
    status: int

    @classmethod
    def of(cls, error: Exception, rule: str, log: Path) -> "Failure":
        if is_shortage(error):
            remedies = advice(running_study(Cache()), rule)
            return cls(f"the job '{rule}' ran out of memory. {remedies}\nIts log: {log.resolve()}", 1)
        if isinstance(error, StudyError):
            return cls(str(error), 2)
        if isinstance(error, RunChangedError):
            return cls(f"{error} Run it again.", 1)
        cause = f"{type(error).__name__}: {error}"
        if isinstance(error, OSError) and error.errno in _NO_SPACE:
            cause += "\nFree some space, and run it again."
        elif isinstance(error, zipfile.BadZipFile | EOFError | FileNotFoundError):
            cause += f"\nIf the cache is damaged, delete {Path.cwd()} and run it again."
        return cls(f"the job '{rule}' failed. {cause}\nIts log: {log.resolve()}", 1)


def killed(cache: Cache) -> str:
    return f"A process ended early, most often for lack of memory. {advice(running_study(cache))}"


def tells_of_shortage(messages: str) -> bool:
    """For Snakemake's messages. Under `ulimit`, C libraries abort or crash in many ways, some wordless."""
    crashed = not messages or any(words in messages for words in ("Error in rule", "SystemError"))
    return bool("SIGKILL" in messages or SHORTAGE.search(messages) or (crashed and address_limit()))


def record_failure(cache: Cache, rule: str, key: str, failure: Failure | None) -> None:
    """Leave a job's failure for the run to find; or with None, withdraw that of an earlier attempt."""
    path = _folder(cache) / f"{rule}-{key}.json"
    with suppress(OSError):  # The disk may be full. The job prints its failure too.
        write_json(path, asdict(failure)) if failure else path.unlink()


def first_failure(cache: Cache) -> Failure | None:
    paths = sorted(_folder(cache).glob("*.json"), key=lambda path: path.stat().st_mtime)
    return Failure(**read_json(paths[0])) if paths else None


def forget_failures(cache: Cache) -> None:
    shutil.rmtree(_folder(cache), ignore_errors=True)


def _folder(cache: Cache) -> Path:
    return cache.scratch / "failures"
