"""Snakemake's own command line, in a process that ends with the postmatch that started it."""

import sys
from pathlib import Path

from postmatch.pipeline.forking import forking_command
from postmatch.pipeline.locks import exit_with_parent

if __name__ == "__main__":
    exit_with_parent(int(sys.argv.pop(1)))

    if Path(sys.argv[sys.argv.index("--snakefile") + 1]).name == "Snakefile":
        forking_command()  # Now, so that its imports and Snakemake's run side by side.

    from snakemake.cli import main

    main()
