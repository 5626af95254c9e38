"""Published data sets that are not distributed with postmatch."""

import os
from pathlib import Path

import pytest


def reference_file(name):
    """The file's path. Without the file, the test that asks for it is skipped."""
    path = Path(os.environ.get("POSTMATCH_REFERENCE_DATA", "")) / name
    if "POSTMATCH_REFERENCE_DATA" not in os.environ or not path.exists():
        pytest.skip(f"{name} is not distributed; set POSTMATCH_REFERENCE_DATA to a folder that holds it")
    return path
