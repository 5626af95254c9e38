"""The memory that postmatch allows for jobs and runs, beside their real peaks. It needs Linux's /proc."""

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
from postmatch._helpers.threads import available_cores
from postmatch.pipeline.cache import Cache
from postmatch.pipeline.files import read_json
from postmatch.pipeline.launch.forking import UNFORKED_COMMAND
from postmatch.pipeline.resources.sizing import MB, SNAKEMAKE_MB
from postmatch.pipeline.rules import JOB_RULES

_POSTMATCH = (sys.executable, "-m", "postmatch")
_IN_NEW_PROCESS = ("sh", "-c", '"$@"; exit $?', "sh")
"""Started from here, a job would log the benchmark's own peak if that is the larger."""
_POLL_SECONDS = 0.05


def allowed_and_measured() -> Iterator[tuple[str, dict[str, tuple[float, float]]]]:
    """For each study, the MB allowed and the peak: of the whole `run`, and of one job of each rule."""
    with tempfile.TemporaryDirectory() as name:
        for description, study in _studies(Path(name)):
            said = subprocess.check_output([*_POSTMATCH, "check", study], text=True)
            (printed,) = re.findall(r"([\d,.]+) GB for a run", said)
            with tempfile.TemporaryDirectory() as output:
                peak = peak_bytes([*_POSTMATCH, "run", str(study), "--config", "output=."], Path(output))
                run = 1024 * float(printed.replace(",", "")), peak / MB
                yield description, {"run": run, **dict(_jobs(Cache(Path(output, "work"))))}


def _jobs(cache: Cache) -> Iterator[tuple[str, tuple[float, float]]]:
    """Each runs again in a process of its own, as on a cluster: a fork would share its libraries."""
    (manifest,) = map(read_json, (cache.folder / "clean").iterdir())
    log = cache.folder / "replay.log"
    for rule in ("clean", *JOB_RULES):
        for result in sorted((cache.folder / rule).glob("*"))[:1]:
            job = cache.job(result.stem)
            size = job.get("size") or job.get("sizes", manifest["sizes"])[rule]
            threads = min(size["threads"], available_cores())
            options = [f"--folder={cache.folder}", f"--log={log}", f"--threads={threads}"]
            peak = (
                peak_bytes([*_IN_NEW_PROCESS, *UNFORKED_COMMAND, rule, result.stem, *options], cache.folder)
                / MB
            )
            # Polling adds up the job's forks, but can miss a short peak, which the log has.
            (logged,) = re.findall(r"at most (\d+) MB", log.read_text())
            yield rule, (size["mem_mb"] - SNAKEMAKE_MB, max(peak, int(logged)))


def _studies(folder: Path) -> Iterator[tuple[str, Path]]:
    def study(file: str, frame: pd.DataFrame, **sections: dict[str, Any]) -> Path:
        return write_study(folder / file, frame, **sections)

    yield "The example", resource_path("config") / "config.yaml"
    yield "200,000 units, CSV", study("large.csv", panel(200_000))
    yield "100,000 units, entropy", study("entropy.dta", panel(100_000), matching={"method": "entropy"})
    yield "16 outcomes, 20,000 units", study("many.parquet", panel(20_000, n_outcomes=16))
    yield "150 levels of text, 12,000 units", study("text.parquet", with_text(12_000, 150))
    yield "20 cohorts, not_yet", study("not_yet.parquet", staggered(40, 20), matching={"controls": "not_yet"})
    yield "12 cohorts, 20,000 units", study("cohorts.csv.gz", staggered(50, 12, 20_000))
    yield (
        "20,000 units, cem",
        study("ties.parquet", panel(20_000, n_covariates=2), matching={"method": "cem"}),
    )
    clustered = panel(50_000).eval("state = unit % 500")
    yield (
        "50,000 units, clusters, 4 neighbours",
        study("states.parquet", clustered, data={"cluster": "state"}, matching={"neighbors": 4}),
    )


def write_study(path: Path, frame: pd.DataFrame, **sections: dict[str, Any]) -> Path:
    """Save the frame at `path`, and beside it a study with these changes."""
    if path.suffix == ".parquet":
        frame.to_parquet(path)
    elif path.suffix == ".dta":
        frame.to_stata(path, write_index=False)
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
    private = libraries = 0
    for pid in _family(root):
        with suppress(OSError, KeyError):
            lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()[1:]
            kb = {name: int(amount) for name, amount, _ in map(str.split, lines)}
            private += kb["Pss_Anon:"]
            libraries = max(libraries, kb["Rss:"] - kb["Anonymous:"])
    return 1024 * (private + libraries)


def _family(pid: int) -> list[int]:
    children: list[str] = []
    with suppress(OSError):
        for thread in Path(f"/proc/{pid}/task").iterdir():
            children += (thread / "children").read_text().split()
    return [pid, *(member for child in children for member in _family(int(child)))]
