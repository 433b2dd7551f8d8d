"""The docs' examples run, and their tables and links are true."""

import inspect
import os
import re

import pytest

from protocols import errors
from protocols.errors import INTERNAL_ERROR
from tests.support.blocks import PAGES, ROOT, left_to_run, parse
from tests.support.commands import background
from tests.support.reader import Reader, shape, start_shell

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def demo():
    with background("demo", "--port", 0) as running, pytest.MonkeyPatch.context() as patch:
        host = running.stdout.readline().strip().removeprefix("TANGO_HOST=")
        patch.setenv("TANGO_HOST", host)
        shell = start_shell()
        patch.undo()
        with shell:
            yield host, shell


@pytest.mark.parametrize("page", PAGES)
def test_every_block_runs_and_prints_what_is_shown(demo, monkeypatch, tmp_path, page):
    host, shell = demo
    monkeypatch.setenv("TANGO_HOST", host)
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)
    with Reader(shell, tmp_path) as reader:
        for step, shown, printed in reader.follow(left_to_run(page)):
            assert shape(printed) == shape(shown), f"{step}{printed}"


@pytest.mark.parametrize(
    ("language", "text"), [("sh", "ls"), ("console", "$ ls"), ("toml", "a = 1"), ("", "ls")]
)
def test_a_block_that_no_test_runs_is_an_error(tmp_path, language, text):
    blocks = list(parse("page", f"1. Do this:\n\n   ```{language}\n   {text}\n   ```\n"))
    with pytest.raises(AssertionError, match="No test takes"):
        list(Reader(None, tmp_path).follow(blocks))


def test_every_error_reason_is_explained():
    classes = inspect.getmembers(errors, lambda member: hasattr(member, "reason"))
    reasons = {each.reason for _, each in classes} - {errors.InstrumentError.reason}
    page = (ROOT / "docs" / "troubleshooting.md").read_text()
    assert set(re.findall(r"^\| `([A-Z_]+)` \|", page, re.MULTILINE)) == reasons | {INTERNAL_ERROR}


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    page = ROOT / page
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings], anchor
