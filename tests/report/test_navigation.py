"""Finding one's way in a report: links, long tables and printing."""

import re

import pytest
from panels import KEYS, staggered_panel

import postmatch


@pytest.fixture(scope="module")
def two(publish):
    """Two outcomes with subgroups, under a method that has no section on efficiency."""
    frame = staggered_panel(120, years=range(2001, 2019), cohorts=(2012, 2014), n_outcomes=2)
    keywords = KEYS | {"outcomes": ["y", "y2"], "labels": {"y2": "Hours"}, "sensitivity": False}
    result = postmatch.analyze(frame, **keywords, covariates=["x1"], method="entropy", subgroups=["region"])
    return publish(result.results)


def test_sections_are_numbered_without_a_gap(two):
    numbers = re.findall(r'<h2><span class="number">(\d+)', two.html)
    assert [*map(int, numbers)] == list(range(1, 12))


def test_a_table_leads_to_its_file_only_if_there_is_one(two, many, tmp_path):
    assert 'href="tables/subgroups.csv"' in two.html
    assert 'href="../tables/effects.csv"' in (many.folder / "outcomes/outcome-001.html").read_text("utf-8")
    assert ".csv" not in postmatch.report.save(two.results, tmp_path / "a.html").read_text("utf-8")


def test_the_contents_and_a_verdict_lead_to_the_outcomes_own_parts(two, visit):
    page = visit(two.url)
    targets = page.evaluate("[...document.querySelectorAll('a[href^=\"#\"]')].map(link => link.hash)")
    assert all(two.html.count(f' id="{target[1:]}"') == 1 for target in targets)
    places = page.locator(".verdict").last, page.locator(".contents ul li").last
    for place in places:
        for words, part in (("designs", "other designs"), ("subgroups", "subgroup")):
            target = place.get_by_role("link", name=words).get_attribute("href")
            assert re.search(f"{part}: Hours$", page.inner_text(f"{target} + figure figcaption"))


def test_a_long_table_is_sorted_filtered_and_printed_whole(two, visit):
    page = visit(two.url)
    block = page.locator(".searchable", has_text="Effect by periods since treatment began: Hours")
    names = block.locator("tbody tr:visible th")
    rows = two.table("effects").query("outcome == 'y2' and level == 'event'")

    def times():
        return [int(name.replace("−", "-")) for name in names.all_inner_texts()]

    for heading, column in (("Event time", "event_time"), ("Estimate", "estimate")):
        block.get_by_role("button", name=heading).click()
        order = rows.set_index("event_time", drop=False).loc[times(), column]
        assert order.diff().min() > -0.1 and len(order) == len(rows)
    box = block.locator(".scroll")
    box.evaluate("box => { box.style.maxHeight = '200px'; box.scrollTop = 150 }")
    assert block.locator("thead th").first.bounding_box()["y"] == pytest.approx(
        box.bounding_box()["y"], abs=2
    )
    block.get_by_label("Find a row").fill("-1")
    assert sorted(times()) == [-13, -12, -11, -10, -1]
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert len(times()) == len(rows)


def test_printing_opens_what_is_folded_and_folds_it_again(many, visit):
    page = visit(many.url)
    for event, is_open in (("beforeprint", True), ("afterprint", False)):
        page.evaluate(f"dispatchEvent(new Event('{event}'))")
        assert page.locator("#paper table").first.is_visible() == is_open


def test_a_phone_has_a_way_back_to_the_top(two, visit):
    page = visit(f"{two.url}#methods", width=390)
    link = page.get_by_role("link", name="Top", exact=True)
    assert page.evaluate("scrollY") > 1000 and 0 < link.bounding_box()["y"] < 800
    link.click()
    assert page.evaluate("scrollY") == 0
