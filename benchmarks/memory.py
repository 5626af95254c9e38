"""The memory that `postmatch check` prints, beside the peak of a real run. It needs Linux's /proc."""

import json
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
from inputs import keywords, panel, staggered, with_text

from postmatch._helpers.resources import resource_path

GB = 2**30
_POSTMATCH = (sys.executable, "-m", "postmatch")
_POLL_SECONDS = 0.05


def printed_and_measured() -> list[tuple[str, float, float]]:
    """For each study: its description, the GB that `check` prints for a run, and the run's peak."""
    figures = []
    with tempfile.TemporaryDirectory() as name:
        for description, study in _studies(Path(name)):
            said = subprocess.check_output([*_POSTMATCH, "check", study], text=True)
            (printed,) = re.findall(r"([\d,.]+) GB for a run", said)
            with tempfile.TemporaryDirectory() as empty:
                peak = peak_bytes([*_POSTMATCH, "run", str(study)], Path(empty))
            figures.append((description, float(printed.replace(",", "")), peak / GB))
    return figures


def _studies(folder: Path) -> Iterator[tuple[str, Path]]:
    yield "The example", resource_path("config") / "config.yaml"
    yield "200,000 units, CSV", write_study(folder / "large.csv", panel(200_000))
    yield "40 outcomes, 20,000 units", write_study(folder / "many.parquet", panel(20_000, n_outcomes=40))
    yield "300 levels of text, 12,000 units", write_study(folder / "text.parquet", with_text(12_000, 300))
    yield (
        "30 cohorts, not_yet",
        write_study(folder / "cohorts.parquet", staggered(60, 30), matching={"controls": "not_yet"}),
    )


def write_study(path: Path, frame: pd.DataFrame, **sections: dict[str, Any]) -> Path:
    """Save the frame at `path`, and beside it a study with these changes."""
    if path.suffix == ".parquet":
        frame.to_parquet(path)
    else:
        frame.round(4).to_csv(path, index=False)
    data = keywords(frame) | {"path": path.name}
    study = {"matching": {"covariates": data.pop("covariates")}, "data": data}
    study |= {name: study.get(name, {}) | changes for name, changes in sections.items()}
    (file := path.with_suffix(".yaml")).write_text(json.dumps(study))
    return file


def peak_bytes(command: list[str], folder: Path) -> int:
    """The most that a command and all its descendants were seen to hold together."""
    peak = 0
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
        while run.poll() is None:
            peak = max(peak, _held(run.pid))
            time.sleep(_POLL_SECONDS)
    if run.returncode:
        raise subprocess.CalledProcessError(run.returncode, command)
    return peak


def _held(root: int) -> int:
    """PSS counts once what forks share. Libraries count in full, even if other programs have them open."""
    own = libraries = 0
    for pid in _family(root):
        with suppress(OSError, KeyError):
            lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()[1:]
            kb = {name: int(amount) for name, amount, _ in map(str.split, lines)}
            own += kb["Pss_Anon:"]
            libraries = max(libraries, kb["Rss:"] - kb["Anonymous:"])
    return 1024 * (own + libraries)


def _family(pid: int) -> list[int]:
    children: list[str] = []
    with suppress(OSError):
        for thread in Path(f"/proc/{pid}/task").iterdir():
            children += (thread / "children").read_text().split()
    return [pid, *(member for child in children for member in _family(int(child)))]
