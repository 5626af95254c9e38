"""What the simulation's rules run: python -m postmatch.pipeline.simulation_steps RULE OUTPUT CODE SEED ..."""

import os
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

from postmatch.pipeline.cache.archives import PUBLIC, add_folder, new_archive
from postmatch.pipeline.cache.fingerprints import code_digest
from postmatch.pipeline.files import atomic
from postmatch.pipeline.locks import exit_with_parent
from postmatch.simulation.designs import DESIGNS

SUMMARY = "summary.txt"


def draws(output: Path, seed: int, design: str, first: str, end: str) -> None:
    from postmatch.simulation.measures import run_draws

    results = run_draws(DESIGNS[design], seed, range(int(first), int(end)))
    with atomic(output) as file:
        np.save(file, results)


def report(output: Path, seed: int, *batches: str) -> None:
    from postmatch.simulation.page import write_simulation
    from postmatch.simulation.summary import as_text, tables

    by_design = defaultdict(list)
    for path in map(Path, batches):
        by_design[path.name.partition("_")[0]].append(np.load(path))
    found = tables({name: np.concatenate(parts) for name, parts in by_design.items()})
    with tempfile.TemporaryDirectory() as name, new_archive(output) as archive:
        write_simulation(found, seed, Path(name) / PUBLIC)
        add_folder(archive, Path(name))
        archive.writestr(SUMMARY, as_text(found))


if __name__ == "__main__":
    exit_with_parent(os.getppid())
    rule, target, code, seed_text, *rest = sys.argv[1:]
    if code != code_digest("analysis"):
        sys.exit("Error: postmatch was changed during the run. Run it again.")
    (draws if rule == "draws" else report)(Path(target), int(seed_text), *rest)
