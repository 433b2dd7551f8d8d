"""The fenced blocks of the docs, and which of them a test has taken for itself."""

import ast
import re
import textwrap
from functools import cache
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", *sorted(p.relative_to(ROOT).as_posix() for p in ROOT.glob("docs/**/*.md"))]
_FENCED = re.compile(r"^ *(```+|~~~+)(.*)\n((?s:.*?))^ *\1$", re.MULTILINE)


class Block(NamedTuple):
    place: str
    language: str
    text: str
    output: str | None
    """The `text` block that follows it with no words between, which shows what it prints."""


def parse(page, markdown):
    found = list(_FENCED.finditer(markdown))
    for block, following in zip(found, [*found[1:], None], strict=False):
        is_adjacent = following and not markdown[block.end() : following.start()].strip()
        line = markdown.count("\n", 0, block.start()) + 1
        output = following[3] if is_adjacent and following[2] == "text" else None
        yield Block(f"{page}:{line}", block[2], textwrap.dedent(block[3]), output)


def _matching(page, language, containing=""):
    blocks = parse(page, (ROOT / page).read_text())
    found = [each for each in blocks if each.language == language and containing in each.text]
    assert found, f"{page} has no {language} block that contains {containing!r}"
    return found


def take_blocks(page, language, containing=""):
    """The texts of blocks that the calling test runs or loads itself.

    Give the arguments as literals. `left_to_run` finds the calls by reading the tests' source,
    because `make test` cannot import the tests that need EPICS, Qt or a facility.
    """
    return [block.text for block in _matching(page, language, containing)]


def left_to_run(page):
    """The page's blocks that no test takes. tests/test_docs.py runs these, or fails."""
    return [each for each in parse(page, (ROOT / page).read_text()) if each not in _taken()]


@cache
def _taken():
    taken = set()
    for file in ROOT.glob("tests/**/*.py"):
        if "take_blocks(" in (source := file.read_text()):
            for node in ast.walk(ast.parse(source)):
                if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "take_blocks":
                    taken.update(_matching(*map(ast.literal_eval, node.args)))
    return taken
