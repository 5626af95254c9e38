"""Digests of what a result depends on. Snakemake itself sees neither code nor library versions."""

import hashlib
import json
import platform
import re
import tomllib
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

from postmatch._helpers.resources import PACKAGE, resource_path

KEY_LENGTH = 24
Layer = Literal["analysis", "report"]

_REPORT_ONLY = {"jinja2", "matplotlib", "python-docx", "snakemake", "weasyprint", "xlsxwriter"}
"""Every other required library counts as one that could change an estimate."""
_VERSION = re.compile(r"^Version: (.+)", re.MULTILINE)


def digest(value: Any) -> str:
    """The key of a JSON value. Order counts, in mappings too: it sets the order of covariates."""
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:KEY_LENGTH]


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def code_digest(layer: Layer) -> str:
    """The code behind the estimates (`analysis`), or that and the code and templates of the `report`."""
    left_out = {"bundled", "report"} if layer == "analysis" else {"bundled"}
    modules = [path for path in PACKAGE.rglob("*.py") if path.relative_to(PACKAGE).parts[0] not in left_out]
    workflow, libraries = resource_path("workflow"), _required_libraries()
    parts = [
        platform.python_version(),
        _contents(PACKAGE, modules),
        _contents(workflow, workflow.rglob("*.smk")),
        _versions(libraries - _REPORT_ONLY),
    ]
    if layer == "report":
        templates = resource_path("reports")
        parts += [_contents(templates, templates.rglob("*")), _versions(_REPORT_ONLY)]
    return digest(parts)


def _required_libraries() -> set[str]:
    try:
        requirements = metadata.requires("postmatch") or []
    except metadata.PackageNotFoundError:  # Run from a checkout that was never installed.
        project = tomllib.loads((PACKAGE.parents[1] / "pyproject.toml").read_text(encoding="utf-8"))
        requirements = project["project"]["dependencies"]
    return {re.split(r"[^\w.-]", line)[0] for line in requirements if "extra ==" not in line}


def _contents(folder: Path, paths: Iterable[Path]) -> list[tuple[str, str]]:
    return sorted(
        (path.relative_to(folder).as_posix(), file_sha256(path))
        for path in paths
        if path.is_file() and not path.name.startswith(".")
    )


def _versions(libraries: Iterable[str]) -> list[str]:
    # Every job asks, and parsing whole metadata files would cost more than the rest of the digest.
    return [
        f"{name} {version}"
        for name in sorted(libraries)
        for installed in list(metadata.distributions(name=name))[:1]
        for version in _VERSION.findall(installed.read_text("METADATA") or "")[:1] or [installed.version]
    ]
