"""The pages in headless Chromium. `visit` also fails a test on any console message or request."""

from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

import pytest


def number(text):
    return float(text.replace("−", "-").replace(",", ""))


@pytest.fixture(params=["report", "overview", "outcome page"])
def url(request, county, many):
    outcome_page = (many.folder / "outcomes" / "outcome-004.html").as_uri()
    return {"report": county.url, "overview": many.url, "outcome page": outcome_page}[request.param]


def test_a_phone_never_scrolls_sideways_and_every_figure_loads(visit, url):
    page = visit(url, width=390)
    page.evaluate("document.querySelectorAll('details').forEach(block => block.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    figures = page.evaluate("[...document.images].map(image => [image.naturalWidth, image.alt.length])")
    assert len(figures) >= 5
    assert all(width > 0 and alt > 30 for width, alt in figures)


def test_every_link_leads_somewhere(visit, url):
    links = visit(url).evaluate("[...document.links].map(link => link.href)")
    assert len(links) > 8
    for link in map(urlsplit, links):
        assert link.scheme == "file"
        target = Path(url2pathname(link.path)).read_text(encoding="utf-8")
        assert not link.fragment or target.count(f' id="{unquote(link.fragment)}"') == 1


def test_the_headline_equals_the_table_and_is_on_the_first_screen(visit, county):
    page = visit(county.url, javascript=False)
    (overall,) = county.table("effects").query("level == 'overall'").itertuples()
    shown = [number(page.inner_text(f".headline .{name}")) for name in ("estimate", "low", "high")]
    assert shown == [round(value, 3) for value in (overall.estimate, overall.conf_low, overall.conf_high)]
    assert f"{overall.n_treated} units first treated in 2004, 2006 and 2007" in page.inner_text(".lede")
    for part in (".headline", "#answer img", ".verdict"):
        box = page.locator(part).bounding_box()
        assert box["y"] + box["height"] < 800


def test_the_keyboard_reaches_the_contents(visit, county):
    page = visit(county.url)
    for key in ("Tab", "Tab", "Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    page.wait_for_url("**#*")
    assert page.url.endswith("#robustness")


def test_the_table_of_outcomes_equals_the_csv_without_javascript(visit, many):
    page = visit(many.url, javascript=False)
    table = page.locator("#outcomes .table").first
    rows = [row.split("\t") for row in table.locator("tbody tr").all_inner_texts()]
    overall = many.table("effects").query("level == 'overall'")
    assert rows.pop()[:2] == ["y8", "not estimated"]
    for cells, row in zip(rows, overall.itertuples(), strict=True):
        assert number(cells[1]) == pytest.approx(row.estimate, abs=row.std_error / 20)
        assert number(cells[5].lstrip("<")) == pytest.approx(row.p_holm, abs=0.001)
    assert "Of 7 outcomes, 2 show an effect" in page.inner_text(".headline")
    assert "1 above zero and 1 below" in page.inner_text(".headline")


def test_outcomes_can_be_sorted_searched_and_opened(visit, many):
    page = visit(many.url)
    table = page.locator("#outcomes .table").first
    names = table.locator("tbody tr:visible th")
    ascending = many.table("effects").query("level == 'overall'").sort_values("estimate")["outcome"]
    ascending = ascending.replace("y2", "Earnings").tolist()
    table.get_by_role("button", name="Estimate").click()
    assert names.all_inner_texts() == [*ascending, "y8"]
    page.keyboard.press("Enter")
    assert names.all_inner_texts() == [*reversed(ascending), "y8"]

    for wanted in ("EARN", "y2"):
        table.get_by_label("Find an outcome").fill(wanted)
        assert names.all_inner_texts() == ["Earnings"]
    names.get_by_role("link").click()
    assert page.inner_text("h1") == "Earnings"


def test_an_outcome_page_has_only_its_own_findings(visit, many):
    def codes(number):
        page = visit((many.folder / "outcomes" / f"outcome-{number:03d}.html").as_uri())
        return page.evaluate(
            "[...document.querySelectorAll('.finding.warning, .error')].map(f => f.dataset.code)"
        )

    assert (codes(4), codes(5)) == (["treated_dropped"], [])
