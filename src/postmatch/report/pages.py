"""The report's pages, and the figures and LaTeX files that go with them."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from postmatch.findings.chance import CRITICAL_VALUE
from postmatch.findings.imbalance import IMBALANCE
from postmatch.findings.rules import SMALL_COHORTS_RULE, thresholds
from postmatch.report import latex, methods
from postmatch.report.disclosure.quotations import Quotations, without_steps
from postmatch.report.exhibits import Exhibit, Exhibits, Figure, PageTable
from postmatch.report.file_names import LATEX_TABLES
from postmatch.report.notices import TITLES
from postmatch.report.paper import tables as paper_tables
from postmatch.report.provenance import study_for_page
from postmatch.report.sections import (
    alternatives,
    answer,
    data,
    declared,
    effects,
    findings,
    joint_verdict,
    overview,
    practice,
    quality,
    reversals,
    scales,
    size,
    subgroups,
    trends,
    verdict,
)
from postmatch.report.templating import environment, render
from postmatch.report.view import OutcomeView, StudyView
from postmatch.report.words import listing, plural
from postmatch.results.schema import Results

MOST_EVENT_STUDIES_IN_PRINT = 24
_NOT_ON_OUTCOME_PAGES = ("trade-off", "power", "covariance", "leave-one-out")
OFFICE_FORMATS = ("docx", "xlsx")
File = tuple[str, str | bytes]


@dataclass(frozen=True)
class Chapter:
    """One outcome's exhibits. Those of `matches` are shared with outcomes that use the same matches."""

    outcome: OutcomeView
    show: Exhibits
    matches: Exhibits


class Site:
    """Draws each figure once, for the screen and the print page alike."""

    def __init__(
        self, results: Results, provenance: Mapping[str, Any], outcome_folder: str = "outcomes"
    ) -> None:
        self.report = report = StudyView(results, outcome_folder)
        self.provenance = dict(provenance)
        if provenance["command"] and not report.study.report.name_units:
            self.provenance["command"] = without_steps(provenance["command"])
        self.methods = methods.paragraph(report)
        self._jinja = environment()
        self._jinja.globals.update(
            answer=answer,
            declared=declared,
            size=size,
            verdict=verdict.verdict,
            joint_verdict=joint_verdict.verdict,
            listing=listing,
            plural=plural,
            imbalance=IMBALANCE,
        )
        self._jinja.filters.update(population=answer.population, label=report.label)
        self._matches: dict[tuple[int, ...], Exhibits] = {}

        self.show: Exhibits = {"preparation": data.preparation(report), "adoption": data.adoption(report)}
        self.show["histories"] = reversals.histories(report)
        if len(results.outcomes) > 1 and report.outcomes:
            self.show |= overview.exhibits(report)
        self.paper = self._noted(paper_tables.exhibits(report))
        self.forests: list[Figure] = []
        self.chapters: list[Chapter] = []
        if report.has_outcome_pages:
            self.show = self._noted(self.show | {"overall-robustness": alternatives.overview(report)})
            self.show |= data.exhibits(report.typical) | self._match_exhibits(report.typical)
            self.forests = overview.forests(report)
            self.show["overall-summaries"] = scales.all_summaries(report)
        else:
            self.show, self.chapters = self._noted(self.show), [*map(self.chapter, report.outcomes)]

    def chapter(self, outcome: OutcomeView, whole: bool = False) -> Chapter:
        """Unless it is to be `whole`, a report on many outcomes leaves some figures out."""
        show: Exhibits = {"paths": quality.paths(outcome), "event-study": answer.event_study(outcome)}
        for section in (practice, data, effects, trends, alternatives, subgroups, scales, declared):
            show |= section.exhibits(outcome)
        if self.report.has_outcome_pages and not whole:
            show |= dict.fromkeys(_NOT_ON_OUTCOME_PAGES)
        return Chapter(outcome, self._noted(show), self._match_exhibits(outcome))

    def front_page(self, for_print: bool = False) -> str:
        report = self.report
        small = [answer.event_study(one, small=True) for one in self._strongest() if for_print]
        template = "overview.html" if report.has_outcome_pages else "report.html"
        return render(
            self._jinja,
            template if report.outcomes else "withheld.html",
            for_print=for_print,
            report=report,
            found=findings.sorted_for(report),
            chapters=self.chapters,
            show=self.show,
            forests=self.forests,
            paper=self.paper,
            tables_folder="tables" if self.provenance["tables"] else None,
            gallery=[figure for figure in small if isinstance(figure, Figure)],
            methods=self.methods,
            references=methods.references(self.methods),
            rules={TITLES[code]: rule for code, rule in thresholds(report.study.matching.method).items()},
            critical_value=CRITICAL_VALUE,
            small_cohorts=SMALL_COHORTS_RULE,
            provenance=self.provenance,
            study_yaml=_in_two_columns(self._study_as_shown()),
        )

    def outcome_page(self, chapter: Chapter, front_page: str) -> str:
        return render(
            self._jinja,
            "outcome.html",
            report=self.report,
            found=findings.sorted_for(chapter.outcome),
            chapters=[chapter],
            show=self.show,
            front_page=f"../{front_page}",
            tables_folder="../tables" if self.provenance["tables"] else None,
            provenance=self.provenance,
        )

    def write_office_file(self, path: Path) -> Path:
        """A .docx or an .xlsx. Few studies ask for one, so their libraries are imported late."""
        if path.suffix == ".xlsx":
            from postmatch.report.paper.workbook import write_workbook

            return write_workbook(self.report, path)
        from postmatch.report.paper.word import write_word

        tables = (one for one in self.paper.values() if isinstance(one, PageTable))
        return write_word(
            self.report, tables, (f for f in self._all_exhibits() if isinstance(f, Figure)), path
        )

    def _all_exhibits(self) -> Iterator[Exhibit | None]:
        """Those of the PDF, the outcomes' first, with titles that say whose they are."""
        yield from self.forests
        for outcome in self._strongest():
            yield from self._noted({"event-study": answer.event_study(outcome)}).values()
        for chapter in self.chapters:
            outcome, label = chapter.outcome, chapter.outcome.label
            own = (
                {"event-study": None}
                | chapter.show
                | (chapter.matches if outcome.peers[0] is outcome else {})
            )
            for one in own.values():
                if (
                    isinstance(one, Figure)
                    and len(self.chapters) > 1
                    and not one.title.startswith(f"{label}:")
                ):
                    one = replace(one, title=f"{one.title}: {label}")
                yield one
        yield from self.show.values()

    def _strongest(self) -> list[OutcomeView]:
        """Of many outcomes, those whose event studies are printed."""
        return overview.by_evidence(self.report)[:MOST_EVENT_STUDIES_IN_PRINT] if self.forests else []

    def study_files(self, html: bool) -> Iterator[File]:
        """The path and contents of every file that belongs to no one outcome."""
        forests: Exhibits = {f"forest-{n}": figure for n, figure in enumerate(self.forests, start=1)}
        yield from self._files(self.show | forests | self.paper, "", None)
        yield "latex/methods.tex", latex.prose(self.methods, methods.references(self.methods))
        if html:
            yield "report.html", self.front_page()

    def outcome_files(self, position: int, html: bool) -> Iterator[File]:
        """Those of one outcome. A page's chapter is not kept, so memory does not grow with the outcomes."""
        report, outcome = self.report, self.report.outcomes[position]
        chapter = self.chapter(outcome) if report.has_outcome_pages else self.chapters[position]
        prefix = f"{outcome.key}-" if len(report.results.outcomes) > 1 else ""
        yield from self._files(chapter.show, prefix, outcome.label)
        if outcome.peers[0] is outcome and not (self.forests and outcome is report.typical):
            yield from self._files(chapter.matches, prefix, None)
        if html and report.has_outcome_pages:
            yield outcome.page, self.outcome_page(chapter, "report.html")

    def _files(self, exhibits: Exhibits, prefix: str, subject: str | None) -> Iterator[File]:
        for name, exhibit in exhibits.items():
            if isinstance(exhibit, Figure):
                for kind in self.report.study.report.figure_formats:
                    yield f"figures/{prefix}{name}.{kind}", exhibit.in_format(kind)
            elif isinstance(exhibit, PageTable) and (exhibit.for_paper or name in LATEX_TABLES):
                yield f"latex/{prefix}{name}.tex", latex.table(exhibit, subject, prefix + name)

    def _noted(self, exhibits: Exhibits) -> Exhibits:
        """A figure or table that travels alone must itself say that something is hidden."""
        hidden = self.report.hidden
        return {
            name: replace(one, note=f"{one.note.strip()} {hidden.sentence}".strip())
            if isinstance(one, Figure | PageTable) and hidden.tables.intersection(one.source)
            else one
            for name, one in exhibits.items()
        }

    def _study_as_shown(self) -> dict[str, Any]:
        study = study_for_page(self.provenance)
        if not self.report.study.report.name_units:
            study = Quotations(self.report.study).settings(study)
        return study

    def _match_exhibits(self, outcome: OutcomeView) -> Exhibits:
        key = tuple(outcome.matches)
        if key not in self._matches:
            brief = self.report.has_outcome_pages and outcome is not self.report.typical
            self._matches[key] = self._noted(quality.exhibits(outcome, brief))
        return self._matches[key]


def write_site(
    results: Results,
    provenance: Mapping[str, Any],
    folder: Path,
    print_page: Path | None = None,
    map_pages: Callable[[Callable[[int], list[Path]], range], Iterable[list[Path]]] = map,
) -> list[Path]:
    """Write the reports, figures/, latex/ and outcomes/ into `folder`, and return every file written.

    `print_page` is where to put the self-contained page from which the PDF is made.
    `map_pages` may have other processes write the outcomes' files.
    """
    site = Site(results, provenance)
    html = "html" in results.study.report.formats

    def write_outcome(position: int) -> list[Path]:
        return [write_text(folder / name, text) for name, text in site.outcome_files(position, html)]

    written = [write_text(folder / name, text) for name, text in site.study_files(html)]
    for paths in map_pages(write_outcome, range(len(site.report.outcomes))):
        written += paths
    for kind in OFFICE_FORMATS:
        if kind in results.study.report.formats:
            written.append(site.write_office_file(folder / f"report.{kind}"))
    if print_page is not None:
        written.append(write_text(print_page, site.front_page(for_print=True)))
    return written


def write_text(path: Path, text: str | bytes) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode() if isinstance(text, str) else text)
    return path


class _StudyDumper(yaml.SafeDumper):
    """Lists on one line, as people write them, but for that of the steps."""

    def represent_list(self, data: Any) -> yaml.SequenceNode:
        is_flat = not any(isinstance(item, dict) for item in data)
        return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=is_flat)


_StudyDumper.add_representer(list, _StudyDumper.represent_list)


def _in_two_columns(study: Mapping[str, Any]) -> list[str]:
    """The study as YAML, split before its matching section."""
    text = yaml.dump(study, Dumper=_StudyDumper, sort_keys=False, allow_unicode=True, width=math.inf)
    first, key, rest = text.partition("\nmatching:\n")
    return [first, key.lstrip() + rest.rstrip()]
