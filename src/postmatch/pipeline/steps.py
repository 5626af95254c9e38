"""What the rules run. Each step loads its job from the cache, calls one function and saves the result.

    python -m postmatch.pipeline.steps RULE KEY --threads N --log FILE --folder WORK

Imports are late, because a job's imports often take longer than its work.
"""

import argparse
import gc
import json
import os
import resource
import sys
import tempfile
import time
import traceback
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from postmatch.pipeline.cache import CURRENT, Cache, Job, RunChangedError, read_checked, write_checked
from postmatch.pipeline.cache.archives import (
    NO_PDF,
    PUBLIC,
    StoredTables,
    add_folder,
    add_tables,
    new_archive,
)
from postmatch.pipeline.cache.fingerprints import code_digest, file_sha256
from postmatch.pipeline.failures import Failure, record_failure
from postmatch.pipeline.files import read_json
from postmatch.pipeline.locks import exit_with_parent, only_publisher
from postmatch.pipeline.resources.shortage import is_shortage
from postmatch.pipeline.rules import RULED_STAGES
from postmatch.report.file_names import ASKED_FOR, STACKED

if TYPE_CHECKING:
    from postmatch.design.match import Match
    from postmatch.panel.model import Panel
    from postmatch.study import Study

CACHE = Cache()
SUMMARY = "summary.txt"
PRINT_PAGE = "print.html"
# At Python's 700, much of the time of figures and the PDF goes into looking for garbage.
_ALLOCATIONS_PER_COLLECTION = 50_000


@dataclass(frozen=True)
class Step:
    rule: str
    key: str
    threads: int

    @cached_property
    def job(self) -> Job:
        return CACHE.job(self.key)

    @cached_property
    def manifest(self) -> dict[str, Any]:
        return read_checked(CACHE.result("clean", self.job["clean"]))

    def panel(self) -> "Panel":
        from postmatch.pipeline.cache.stored_panel import Arrays, restore_panel

        return restore_panel(self.job.get("panel") or self.manifest["panel"], Arrays(CACHE))

    def study(self) -> "Study":
        from postmatch.study import Study

        settings = self.job["study"]
        # A batch's job lists its own outcomes, and not the study's, which it does not depend on.
        outcomes = list(self.job.get("panel", {}).get("outcomes", ["*"]))
        study = Study.model_validate(settings | {"data": {"outcomes": outcomes} | settings["data"]})
        if self.rule in RULED_STAGES:
            # A section that the stage did not declare must fail, and not pass for its defaults.
            for section in Study.model_fields.keys() - settings.keys():
                del vars(study)[section]
        return study

    def match(self, request_key: str) -> "Match":
        from postmatch.pipeline.cache.stored_matches import load_match

        return load_match(self.job["matches"][request_key], request_key)

    def output(self) -> Path:
        """Where the result goes. Ask once it is computed: only then has all its code been imported."""
        if code_digest("report" if "clean" in self.job else "analysis") != self.job["code"]:
            raise RunChangedError("postmatch or one of its libraries was changed during the run.")
        return CACHE.result(self.rule, self.key)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    CACHE.scratch.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=CACHE.scratch, ignore_cleanup_errors=True) as folder:
        yield Path(folder).absolute()


def clean(step: Step) -> None:
    from postmatch.panel.loading import load_panel
    from postmatch.pipeline.fanout import plan_jobs

    study = step.study()
    panel = load_panel(study)
    for path, sha256 in step.job["sha256"].items():
        if file_sha256(Path(path)) != sha256:
            raise RunChangedError(f"{path} was changed during the run.")
    manifest = plan_jobs(panel, study, step.job["code"], CACHE)
    write_checked(step.output(), manifest)


def match(step: Step) -> None:

    from postmatch.design.covariates import request_covariates
    from postmatch.design.plan import MatchRequest
    from postmatch.estimation.registry import method_named
    from postmatch.pipeline.cache.packing import unpack
    from postmatch.pipeline.cache.stored_matches import pack_matches, save_matches
    from postmatch.pipeline.cache.stored_panel import Arrays
    from postmatch.study import Matching

    panel, matching, load = step.panel(), Matching.model_validate(step.job["matching"]), Arrays(CACHE).load
    requests = (
        MatchRequest(
            stored["cohort"],
            stored["read_at"],
            load(stored["treated"]),
            load(stored["pool"]),
            unpack(stored["fitted_to"], load),
        )
        for stored in step.job["requests"].values()
    )
    method = method_named(matching.method)
    arrays = pack_matches(
        method.match(panel, matching, request, request_covariates(panel, matching, request), step.threads)
        for request in requests
    )
    save_matches(arrays, step.output())


def stage(step: Step) -> None:
    from postmatch.estimation.context import Context
    from postmatch.results.running import run_on_matches, run_on_outcomes

    declared, panel, study = RULED_STAGES[step.rule], step.panel(), step.study()
    if declared.needs == "outcomes":
        context = Context(panel, study, step.threads, lambda request: step.match(request.key))
        parts = run_on_outcomes(declared, context, list(panel.outcomes))
    else:
        parts = run_on_matches(declared, panel, study, map(step.match, step.job["matches"]))
    with new_archive(step.output()) as archive:
        add_tables(archive, parts)


def tables(step: Step) -> None:
    from postmatch.report.export import write_tables
    from postmatch.report.summary import as_text
    from postmatch.results.assembly import assemble

    panel, study = step.panel(), step.study()
    parts = (dict(StoredTables(Path(name))) for name in step.manifest["parts"])
    finished = assemble(panel, study, list(panel.outcomes), parts).tables
    summary = as_text(finished["effects"], finished["findings"], study.estimation.level)
    with scratch_folder() as folder:
        write_tables(finished, folder / PUBLIC / "tables")
        with new_archive(step.output()) as archive:
            add_folder(archive, folder)
            add_tables(archive, finished)
            archive.writestr(SUMMARY, summary)


def html(step: Step) -> None:
    from postmatch.pipeline.cache.packing import unpack
    from postmatch.pipeline.cache.stored_panel import Arrays
    from postmatch.pipeline.launch.forking.sharing import map_in_forks
    from postmatch.report.pages import write_site
    from postmatch.report.provenance import describe
    from postmatch.results.schema import Results

    study, panel, stored = step.study(), step.manifest["panel"], Path(step.job["inputs"][0])
    source, periods = (unpack(panel[name], Arrays(CACHE).load) for name in ("source", "periods"))
    results = Results(study, source, tuple(panel["outcomes"]), periods, StoredTables(stored))
    with scratch_folder() as folder, zipfile.ZipFile(stored) as archive:
        files = [
            Path(archive.extract(name, folder)) for name in archive.namelist() if name.startswith(PUBLIC)
        ]
        provenance = describe(results, files, step.job["command"])
    with scratch_folder() as folder:
        site = folder / PUBLIC
        site.mkdir()
        print_page = folder / PRINT_PAGE if "pdf" in study.report.formats else None
        write_site(results, provenance, site, print_page, partial(map_in_forks, processes=step.threads))
        text = json.dumps(provenance, indent=2, ensure_ascii=False)
        (site / "provenance.json").write_text(f"{text}\n", encoding="utf-8")
        with new_archive(step.output()) as archive:
            add_folder(archive, folder)


def pdf(step: Step) -> None:
    from postmatch.report.pdf import PdfUnavailable, write_pdf

    with scratch_folder() as folder, zipfile.ZipFile(step.job["inputs"][0]) as pages:
        page = Path(pages.extract(PRINT_PAGE, folder))
        (folder / PUBLIC).mkdir()
        try:
            if warning := write_pdf(page, folder / PUBLIC / "report.pdf"):
                (folder / NO_PDF).write_text(warning, encoding="utf-8")
        except PdfUnavailable as error:
            if is_shortage(error):
                raise
            (folder / NO_PDF).write_text(str(error), encoding="utf-8")
        page.unlink()
        with new_archive(step.output()) as archive:
            add_folder(archive, folder)


def stacked(step: Step) -> None:
    from postmatch.diagnostics.stacked import stacked
    from postmatch.estimation.context import Context
    from postmatch.pipeline.cache.stored_matches import load_match
    from postmatch.pipeline.cache.stored_panel import Arrays, restore_panel
    from postmatch.report.paper.data_file import write_stacked

    study, matches = step.study(), step.manifest["matches"]
    panel = restore_panel(step.manifest["panel"] | {"columns": step.manifest["columns"]}, Arrays(CACHE))
    context = Context(
        panel, study, step.threads, lambda request: load_match(matches[request.key], request.key)
    )
    with scratch_folder() as folder:
        path = folder / PUBLIC / f"{STACKED}.{study.report.stacked_data}"
        write_stacked(stacked(context, list(panel.outcomes)), path)
        with new_archive(step.output()) as archive:
            add_folder(archive, folder)


def publish(step: Step) -> None:
    from postmatch.pipeline.publish.output import Output

    folder, archives = Path(step.job["output"]), [Path(name) for name in step.job["inputs"]]
    texts: dict[str, str] = {}
    for path in archives:
        with zipfile.ZipFile(path) as archive:
            texts |= {
                name: archive.read(name).decode() for name in {SUMMARY, NO_PDF} & set(archive.namelist())
            }
    with only_publisher(CACHE.folder):
        if read_json(CACHE.folder / CURRENT) != step.key:
            raise RunChangedError("A later run has taken over this output.")
        output = Output(folder)
        notes = output.publish(step.key, archives, step.job["study_file"], step.job["study_sha256"])
        CACHE.prune(step.key, folder / "logs")
        receipt = {
            "summary": texts[SUMMARY],
            "notes": notes + ([texts[NO_PDF]] if NO_PDF in texts else []),
            "reports": [name for name in ASKED_FOR if name in output.written],
        }
        write_checked(CACHE.result(step.rule, step.key), receipt)


STEPS: dict[str, Callable[[Step], None]] = {
    **{function.__name__: function for function in (clean, match, tables, html, pdf, stacked, publish)},
    **dict.fromkeys(RULED_STAGES, stage),
}


def _peak_mb() -> int:
    units_per_mb = 2**20 if sys.platform == "darwin" else 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // units_per_mb


def parse(arguments: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m postmatch.pipeline.steps")
    parser.add_argument("rule", choices=STEPS)
    parser.add_argument("key")
    parser.add_argument("--folder", type=Path, default=Path(), help="the study's work/")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--log", type=Path, required=True)
    parser.add_argument("--parent", type=int, default=os.getppid(), help="the process to end with")
    return parser.parse_args(arguments)


def main(args: argparse.Namespace) -> int:
    exit_with_parent(args.parent)
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    terminal = os.dup(sys.stderr.fileno())
    started = time.perf_counter()
    args.log = args.log.absolute()
    os.chdir(args.folder)
    try:
        record_failure(CACHE, args.rule, args.key, None)
        args.log.parent.mkdir(parents=True, exist_ok=True)
        with args.log.open("wb") as log:
            os.dup2(log.fileno(), sys.stdout.fileno())
            os.dup2(log.fileno(), sys.stderr.fileno())
        print(f"{time.ctime()}: {args.rule} {args.key} with {args.threads} thread(s)", flush=True)
        STEPS[args.rule](Step(args.rule, args.key, args.threads))
    except Exception as error:
        traceback.clear_frames(error.__traceback__)  # There may be no memory left to report with.
        failure = Failure.of(error, args.rule, args.log)
        record_failure(CACHE, args.rule, args.key, failure)
        os.write(terminal, f"Error: {failure.message}\n".encode(errors="backslashreplace"))
        with suppress(OSError):
            traceback.print_exc()
        return failure.status
    with suppress(OSError):
        print(f"Done in {time.perf_counter() - started:.1f} s, with at most {_peak_mb()} MB", flush=True)
    return 0


if __name__ == "__main__":
    # All is on the disk by now, and unloading pandas and SciPy would add a tenth to a short job.
    os._exit(main(parse(sys.argv[1:])))
