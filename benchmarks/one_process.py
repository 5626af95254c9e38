"""A study's HTML and PDF from one process, each figure drawn once: python one_process.py STUDY.yaml"""

import sys
from pathlib import Path

from postmatch.analysis import Result
from postmatch.panel.loading import load_panel
from postmatch.report.pages import write_site
from postmatch.report.pdf import write_pdf
from postmatch.report.provenance import describe
from postmatch.study.loading import load_study

study = load_study(Path(sys.argv[1]))
results = Result(load_panel(study), study).results
write_site(results, describe(results, [], None), Path(), Path("print.html"))
write_pdf(Path("print.html"), Path("report.pdf"))
