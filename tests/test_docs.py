"""The manual's examples run and print what it says, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

from dsl.analysis.observations.distributions import DISTRIBUTIONS
from dsl.ir.methods import METHODS
from dsl.ir.operations import CONSTANTS, OPERATIONS
from tests.support import PROJECT, code_blocks

PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]
NUMBER = re.compile(r"\d+(?:\.\d+)?(?:e[-+]\d+)?")


def words_and_numbers(text):
    text = re.sub(r"\d+ (steps|iterations)", r"\1", text)  # these vary with the processor
    return NUMBER.sub("#", text).split(), [float(number) for number in NUMBER.findall(text)]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.MULTILINE | re.DOTALL)


def links(page):
    """Each one's file, and its anchor or nothing."""
    found = re.findall(r'(?:\]\(|src=")([^)#"]*)#?([^)"]*)', re.sub(r"`[^`\n]*`", "", prose(page)))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in found]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in links(page):
        assert target.exists()
        assert not anchor or anchor in anchors(target)


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("language.md", [*CONSTANTS, *(name for name, operation in OPERATIONS.items() if operation.public)]),
        ("fitting.md", DISTRIBUTIONS),
        ("methods.md", METHODS),
    ],
)
def test_the_reference_leaves_nothing_out(page, names):
    quoted = " ".join(re.findall(r"`([^`\n]*)`", prose(PROJECT / "docs" / page)))
    assert set(names) <= set(re.findall(r"\w+", quoted))


def test_the_files_that_the_architecture_names_exist():
    named = re.findall(r"`([\w/.]+\.(?:py|lark))`", prose(PROJECT / "docs/architecture.md"))
    paths = [path.as_posix() for folder in ("dsl", "tests", ".ci") for path in (PROJECT / folder).rglob("*.*")]
    assert named and not [name for name in named if not any(path.endswith(f"/{name}") for path in paths)]


def test_the_readme_links_every_page():
    readme, *others = PAGES
    assert set(others) <= {target for target, _ in links(readme)}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, dslc):
    names = {}
    for language, name, block in code_blocks(page.read_text(encoding="utf-8")):
        if language == "mdl":
            Path(name).write_text(block, encoding="utf-8")
            assert dslc("check", name).code == 0
        elif language == "python":
            exec(block, names)
        elif language == "console":
            for command, shown in re.findall(r"^\$ dslc (.*)\n([^$]*)", block, re.MULTILINE):
                said = dslc(*shlex.split(command))
                assert said.code == 0
                if "…" in shown.split("\n"):  # an excerpt
                    lines = iter(said.out.split("\n"))
                    assert not [line for line in shown.splitlines() if line != "…" and line not in lines]
                elif shown:
                    (words, numbers), expected = words_and_numbers(said.out), words_and_numbers(shown)
                    assert (words, numbers) == (expected[0], pytest.approx(expected[1], rel=1e-4))
