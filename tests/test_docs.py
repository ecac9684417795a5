"""The manual's examples run, and its tables match the code."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest
import support_table
from support.commands import run

import epifate as ef

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if re.search(r"^(```python|\$ epifate)", page.read_text(encoding="utf-8"), re.MULTILINE)
]

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, title, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if title:
            Path(title).write_text(text, encoding="utf-8")
        elif language == "python":
            Path("block.py").write_text(text, encoding="utf-8")
            names = runpy.run_path("block.py", names)
        elif language == "console":
            for line in re.findall(r"^\$ epifate (.*)", text.replace("\\\n", " "), re.MULTILINE):
                outcome = run(*shlex.split(line, comments=True))
                assert outcome.status == 0, outcome.errors


def test_the_example_script_draws_its_figure(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["one_curve.py", str(tmp_path / "figure.png")])
    runpy.run_path(str(ROOT / "examples" / "one_curve.py"))
    assert (tmp_path / "figure.png").stat().st_size > 10_000


def test_the_table_of_questions_and_models_is_current():
    assert support_table.PAGE.read_text(encoding="utf-8") == support_table.page()


def test_the_reference_names_all_that_is_exported():
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "python.md").read_text(encoding="utf-8")))
    assert set(ef.__all__) <= listed
    assert all(getattr(ef, name) for name in ef.__all__)


def test_each_result_of_the_sources_names_a_call_and_a_test_that_exist():
    rows = re.findall(
        r"^\|.*\| (`.*`) \| `(\S+)::(\w+)` \|$",
        (ROOT / "docs" / "sources.md").read_text(encoding="utf-8"),
        re.MULTILINE,
    )
    assert len(rows) > 25
    for calls, file, test in rows:
        assert set(re.findall(r"`(\w+)`", calls)) <= set(ef.__all__)
        assert f"def {test}(" in (ROOT / "tests" / file).read_text(encoding="utf-8")
