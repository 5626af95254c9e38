"""What the job `clean` asks for. It comes before any reading, so this only glances at the files."""

import json
import re
import zlib
from collections.abc import Iterable
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path

from postmatch.pipeline.resources.sizing import MB, Size, size
from postmatch.study import Study

_BYTES_PER_VALUE = 30
_BYTES_PER_TEXT_VALUE = 16
_HEAD = 2**18
_SMALL_PARQUET = 50_000
# Roughly, how much larger a file of each kind is once it is read and parsed.
_PLAIN_EXPANSION = 12
_EXPANSION = dict.fromkeys(
    (".parquet", ".gz", ".bz2", ".xz", ".zip", ".zst", ".xlsx", ".xlsm", ".xlsb", ".ods", ".zsav", ".rds"), 40
)


def cleaning_size(study: Study, files: Iterable[Path], n_values: int = 0) -> Size:
    """`n_values` is the number of cells in the study's columns, where that is known already."""
    in_memory = max(sum(_bytes_to_clean(file, study) for file in files), _BYTES_PER_TEXT_VALUE * n_values)
    in_memory *= 1.5 if study.prepare else 1
    return size(60 * MB + in_memory, in_memory / (10 * MB))


def _bytes_to_clean(file: Path, study: Study) -> float:
    on_disk = file.stat().st_size
    with file.open("rb") as opened:
        head = opened.read(_HEAD)
    # Whatever is wrong with a file, it is for the job to say.
    with suppress(OSError, ValueError, zlib.error):
        if head.startswith(b"PAR1") and on_disk > _SMALL_PARQUET:
            import pyarrow.parquet

            # Its size tells little: a column that repeats for each unit takes next to no room.
            stored = pyarrow.parquet.read_metadata(file)
            return float(_BYTES_PER_VALUE * stored.num_rows * _n_used(stored.schema.names, study))
        text = zlib.decompressobj(wbits=31).decompress(head) if head.startswith(b"\x1f\x8b") else head
        if b"\0" not in text and (n_lines := text.count(b"\n")) > 1:
            names = re.split(r"[,;\t|]", text.partition(b"\n")[0].decode(errors="replace"))
            n_values = n_lines * _n_used(names, study)
            return on_disk / len(head) * (2 * len(text) + _BYTES_PER_TEXT_VALUE * n_values)
    return _EXPANSION.get(file.suffix.lower(), _PLAIN_EXPANSION) * on_disk


def _n_used(names: list[str], study: Study) -> int:
    """The columns that the study mentions anywhere, in a step of `prepare` too."""
    settings = json.dumps(study.model_dump(), ensure_ascii=False).casefold()
    patterns = [pattern.casefold() for pattern in study.data.outcomes]
    folded = [name.strip(' "\r\ufeff').casefold() for name in names]
    used = sum(name in settings or any(fnmatchcase(name, own) for own in patterns) for name in folded)
    if used < 3 or study.prepare:  # The first line is no header, or steps may take columns by pattern.
        return max(len(names), 3 + len(patterns) + len(study.matching.covariates))
    return used
