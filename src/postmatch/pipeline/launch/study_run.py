"""Setting up one run of a study: its keys, its lock and what it finds in the output folder."""

import shutil
import subprocess
import sys
from base64 import urlsafe_b64decode
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

import yaml

from postmatch.errors import StudyError
from postmatch.pipeline.cache import CURRENT, Cache, Job, read_checked, result_name
from postmatch.pipeline.cache.archives import NO_PDF
from postmatch.pipeline.cache.fingerprints import code_digest, file_sha256
from postmatch.pipeline.failures import forget_failures
from postmatch.pipeline.files import write_json
from postmatch.pipeline.locks import only_publisher, only_run
from postmatch.pipeline.publish.output import Output
from postmatch.pipeline.publish.study_identity import command
from postmatch.pipeline.resources.sizing import cleaning_size
from postmatch.report.file_names import ASKED_FOR, STACKED
from postmatch.report.provenance import path_from
from postmatch.results.stages import COLUMNS
from postmatch.study import Study
from postmatch.study.loading import load_study, study_from_mapping
from postmatch.study.preparation import joined_paths


@dataclass(frozen=True)
class Run:
    """A run that holds its output's lock. `key` names its last job, which publishes the results."""

    output: Path
    cache: Cache
    key: str

    @property
    def is_finished(self) -> bool:
        return self.cache.result("publish", self.key).exists()

    def final_summary(self) -> str:
        """Each outcome's effect, the warnings and where the report is."""
        result = read_checked(self.cache.result("publish", self.key))
        places = [(ASKED_FOR[name], name) for name in result["reports"]] + [("Tables", "tables")]
        lines = [f"{label}: {shown(self.output / name)}" for label, name in places]
        return "\n".join([result["summary"].rstrip(), "", *result["notes"], *lines])


def shown(path: Path) -> Path:
    """A path as the user would type it here."""
    path = path.absolute()
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def read_study(path: Path, overrides: Sequence[str] = ()) -> Study:
    """The study in a file, changed by Snakemake's `--config KEY=VALUE`, with an absolute output."""
    study = load_study(path)
    if overrides:
        settings = study.model_dump(exclude_unset=True)
        for override in overrides:
            settings = _merged(settings, _parse_override(override))
        study = study_from_mapping(settings, path.absolute().parent, path.stem)
    return study.model_copy(update={"output": str(Path(str(study.output)).expanduser().absolute())})


@contextmanager
def start_run(path: Path, overrides: Sequence[str] = ()) -> Iterator[Run]:
    """Validate the study, take its output's lock and store the jobs that need no look at the panel."""
    study = read_study(path, overrides)
    with open_run(study, path, command(path, overrides, study)) as run:
        yield run


@contextmanager
def open_run(study: Study, path: Path, repeated_by: str, is_study_file: bool = True) -> Iterator[Run]:
    """As `start_run`, for a study that has been read from `path`, or else is spelt out in that Snakefile."""
    if sys.platform == "win32":
        raise StudyError("On Windows, run the workflow in WSL, or call postmatch.analyze from Python.")
    hashes = _input_hashes(study)
    output = Path(str(study.output))
    cache = Cache(output / "work")
    try:
        output.mkdir(parents=True, exist_ok=True)
        cache.claim()
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise StudyError(
            f"{path}: output: postmatch cannot write into the folder {output} ({error.strerror}). "
            "Set `output` to a folder that you may write to."
        ) from None

    with only_run(cache.folder, shown(output)):
        with only_publisher(cache.folder):
            published = Output(output)
            reports = [f"report.{kind}" for kind in study.report.formats]
            reports += [f"{STACKED}.{kind}" for kind in [study.report.stacked_data] if kind]
            tables = [f"tables/{name}.csv" for name in COLUMNS]
            published.require_free([*reports, "provenance.json", *tables, "logs/.postmatch"])
            published.require_room_for_exhibits(study.report.figure_formats)
            sha256 = file_sha256(path) if is_study_file and path.is_file() else None
            origin = {"study_file": path_from(output, path), "study_sha256": sha256}
            key = _add_jobs(cache, study, hashes, repeated_by, origin)
            _forget_what_is_outdated(cache, key, published)
            write_json(cache.folder / CURRENT, key)
        yield Run(output, cache, key)


def _add_jobs(cache: Cache, study: Study, hashes: dict[str, str], command: str, origin: Job) -> str:
    analysis, report = code_digest("analysis"), code_digest("report")
    settings = study.model_dump(exclude={"title", "output", "report"})
    size = cleaning_size(study, hashes)
    clean = cache.add_job({"code": analysis, "study": settings, "sha256": hashes, "size": size})
    late = {"code": report, "clean": clean}
    tables = result_name("tables", cache.add_job(late | {"study": settings}))
    pages = late | {"study": study.model_dump(), "command": command, "inputs": [tables]}
    results = [tables, result_name("html", cache.add_job(pages))]
    if "pdf" in study.report.formats:
        results.append(result_name("pdf", cache.add_job(late | {"inputs": results[1:]})))
    if study.report.stacked_data:
        asked = settings | study.model_dump(include={"report": {"stacked_data", "labels"}})
        results.insert(1, result_name("stacked", cache.add_job(late | {"study": asked})))
    return cache.add_job(late | origin | {"output": study.output, "inputs": results})


def _forget_what_is_outdated(cache: Cache, key: str, published: Output) -> None:
    """Delete the few results that can go stale though nothing that they are named by has changed."""
    job, receipt = cache.job(key), cache.result("publish", key)
    manifest = cache.result("clean", job["clean"])
    tables, *_, last = inputs = [cache.folder / name for name in job["inputs"]]

    def is_complete(manifest: Path) -> bool:
        files = [cache.folder / name for name in read_checked(manifest)["files"]]
        return all(read_checked(file) if file.suffix == ".json" else file.exists() for file in files)

    _keep_if(is_complete, manifest)
    # The report reads the manifest too, but only the rule `tables` has Snakemake make it again.
    _keep_if(lambda _: manifest.exists(), tables)
    _keep_if(lambda path: not (_lacks_pdf(path) and _pdf_is_possible()), last)
    is_published = all(path.exists() for path in inputs) and published.holds(key)
    _keep_if(lambda path: is_published and bool(read_checked(path)), receipt)

    forget_failures(cache)
    # Its locks and marks of incomplete files would stop the run after a kill. With our own lock
    # held and every result renamed into place, neither can mean anything.
    for name in ("locks", "incomplete", "log"):
        shutil.rmtree(cache.folder / ".snakemake" / name, ignore_errors=True)
    # Its records of jobs are for `--report`, and each is named by its result's path.
    for record in (cache.folder / ".snakemake" / "metadata").glob("*"):
        with suppress(OSError, ValueError):
            if not (cache.folder / urlsafe_b64decode(record.name).decode()).exists():
                record.unlink()


def _keep_if(is_good: Callable[[Path], bool], path: Path) -> None:
    with suppress(FileNotFoundError, ValueError, BadZipFile):
        if is_good(path):
            return
    path.unlink(missing_ok=True)


def _lacks_pdf(result: Path) -> bool:
    with ZipFile(result) as archive:
        return NO_PDF in archive.namelist()


def _pdf_is_possible() -> bool:
    # In a process of its own, because WeasyPrint prints advice when it finds no Pango.
    command = [sys.executable, "-P", "-c", "import weasyprint"]
    return subprocess.run(command, capture_output=True, check=False).returncode == 0


def _input_hashes(study: Study) -> dict[str, str]:
    """Those of the data file and of every joined file, by path."""
    try:
        return {
            path: file_sha256(Path(path)) for path in (str(study.data.path), *joined_paths(study.prepare))
        }
    except OSError:
        from postmatch.panel.loading import load_panel

        load_panel(study)  # It knows best what to say about a file that cannot be read.
        raise


def _parse_override(override: str) -> dict[str, Any]:
    key, equals, value = override.partition("=")
    with suppress(yaml.YAMLError):
        if equals:
            return {key: value if key in ("title", "output") else yaml.safe_load(value)}
    raise StudyError(
        f"--config {override}: this is not KEY=VALUE with a value in YAML. "
        "Write, for example, --config output=results/trial 'matching={neighbors: 4}'."
    )


def _merged(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(settings)
    for key, value in changes.items():
        nested = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = _merged(merged[key], value) if nested else value
    return merged
