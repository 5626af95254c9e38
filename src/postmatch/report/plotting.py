"""One of the report's figures, for use in Python."""

from matplotlib.figure import Figure as MatplotlibFigure

from postmatch._helpers.wording import listing, nearest, show
from postmatch.errors import StudyError
from postmatch.report.exhibits import Absent, Exhibits, Figure
from postmatch.report.file_names import FIGURES
from postmatch.report.pages import Site
from postmatch.report.provenance import describe
from postmatch.report.sections import effects, overview, quality
from postmatch.report.view import OutcomeView, StudyView
from postmatch.results.schema import Results


def plot(results: Results, kind: str, outcome: str | None) -> MatplotlibFigure:
    site = Site(results, describe(results, [], None))
    name = str(kind).replace("_", "-")
    name = "forest-1" if name == "forest" else name
    found = _exhibits(site, name, outcome)
    exhibit = found.get(name)
    if isinstance(exhibit, Figure):
        return exhibit.drawing.figure()
    if isinstance(exhibit, Absent):
        raise StudyError(f"There is no figure {show(kind)} for this study. {exhibit.reason}")
    kinds = [name for name, exhibit in found.items() if isinstance(exhibit, Figure)]
    guess = None if name in FIGURES else nearest(name, kinds)
    hint = f" Did you mean {show(guess)}?" if guess else ""
    raise StudyError(f"This study has no figure {show(kind)}.{hint} It has {listing(kinds, len(kinds))}.")


def _exhibits(site: Site, kind: str, name: str | None) -> Exhibits:
    """Also those that a long report leaves out for want of room."""
    report, found = site.report, dict(site.show)
    if len(report.outcomes) > 1:
        found |= {f"forest-{n}": figure for n, figure in enumerate(overview.forests(report), start=1)}
    if name is None and isinstance(found.get(kind), Figure):
        return found
    outcome = _outcome(report, name)
    found |= site.chapter(outcome, whole=True).show | quality.exhibits(outcome)
    return found | {"heat-map": effects.cell_figure(outcome)}


def _outcome(report: StudyView, name: str | None) -> OutcomeView:
    known = report.results.outcomes
    if name is not None and name not in known:
        raise StudyError(f"{show(name)} is not among the outcomes, which are {listing([*map(show, known)])}.")
    for outcome in report.outcomes:
        if name in (None, outcome.name):
            return outcome
    if name is None or name in report.hidden.outcomes:
        raise StudyError(f"The estimate rests on too few units to be shown. {report.hidden.sentence}")
    raise StudyError(f"{show(name)} could not be estimated. The findings table says why.")
