"""The page, in real Chromium."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright
from support.commands import EXAMPLES, run

from epifate.report.document import Chart, Document, Section, TextTable
from epifate.report.page import html

NAME = "<script>document.title='run'</script><img src=x> & $x^2$"
LINES_OF_TEXT = """cell => {
    const text = document.createRange();
    text.selectNodeContents(cell);
    return text.getClientRects().length;
}"""


@pytest.fixture
def phone():
    names = ("chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        assert not os.environ.get("EPIFATE_REQUIRE_BROWSER"), "Chromium is required here"
        pytest.skip("no Chromium or Chrome was found on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        yield browser.new_context(offline=True, viewport={"width": 360, "height": 740}).new_page()
        browser.close()


def test_the_page_works_offline_on_a_phone_and_on_paper(phone, tmp_path):
    path = tmp_path / "report.html"
    run("report", EXAMPLES / "eyam.toml", "--runs", 300, "--set", f'name="{NAME}"', "-o", path)
    requests, errors = [], []
    phone.on("request", lambda request: requests.append(request.url))
    phone.on("console", lambda message: errors.append(message.text))
    phone.goto(path.as_uri())
    assert phone.title() == phone.inner_text("h1") == NAME
    assert "163 people on average" in phone.inner_text(".summary")
    assert phone.evaluate("document.documentElement.scrollWidth") <= 360
    charts = phone.get_by_role("img").all()
    assert len(charts) >= 6
    for chart in charts:
        assert chart.bounding_box()["width"] > 300
        assert len(chart.get_attribute("aria-label")) > 40
    assert phone.locator("svg", has_text="Observed").count() == 3
    assert phone.pdf().startswith(b"%PDF")
    assert (requests, errors) == ([path.as_uri()], [])


def test_a_phone_keeps_numbers_whole_and_charts_legible(phone):
    label, number = "A long question, " * 5 + "x" * 80, "6,374,497,040"
    tables = [TextTable(["Title"] * (1 + n), [[label] + [number] * n]) for n in range(1, 6)]
    chart = Chart("Title", "Caption", lambda ax: ax.set_xlabel("Days"), wide=True)
    phone.set_content(html(Document("Title", [], [Section("Section", [*tables, chart])])))
    assert phone.evaluate("document.documentElement.scrollWidth") <= 360
    assert [cell.evaluate(LINES_OF_TEXT) for cell in phone.locator("td").all()] == [1] * 15
    for width in (360, 1200):
        phone.set_viewport_size({"width": width, "height": 740})
        assert 10 <= phone.get_by_role("img").get_by_text("Days").bounding_box()["height"] < 25
