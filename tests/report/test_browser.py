"""The page, in real Chromium."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright
from support.commands import EXAMPLES, run

NAME = "<script>document.title='run'</script><img src=x> & $x^2$"


def test_the_page_works_offline_on_a_phone_and_on_paper(tmp_path):
    names = ("chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        assert not os.environ.get("EPIFATE_REQUIRE_BROWSER"), "Chromium is required here"
        pytest.skip("no Chromium or Chrome was found on the PATH")
    path = tmp_path / "report.html"
    run("report", EXAMPLES / "eyam.toml", "--runs", 300, "--set", f'name="{NAME}"', "-o", path)
    requests, errors = [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        page = browser.new_context(offline=True, viewport={"width": 360, "height": 740}).new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: errors.append(message.text))
        page.goto(path.as_uri())
        assert page.title() == page.inner_text("h1") == NAME
        assert "163 people on average" in page.inner_text(".summary")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        charts = page.get_by_role("img").all()
        assert len(charts) >= 6
        for chart in charts:
            assert chart.bounding_box()["width"] > 300
            assert len(chart.get_attribute("aria-label")) > 40
        assert page.locator("svg", has_text="Observed").count() == 3
        assert page.pdf().startswith(b"%PDF")
        browser.close()
    assert (requests, errors) == ([path.as_uri()], [])
