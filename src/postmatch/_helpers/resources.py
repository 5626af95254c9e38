"""Where the workflow, the report templates and the example studies are."""

from pathlib import Path
from typing import Literal

PACKAGE = Path(__file__).resolve().parents[1]


def resource_path(name: Literal["Snakefile", "workflow", "reports", "config"]) -> Path:
    """An entry at the top of the checkout or, installed from a wheel, its copy in the package."""
    bundled = PACKAGE / "bundled"
    return (bundled if bundled.is_dir() else PACKAGE.parents[1]) / name
