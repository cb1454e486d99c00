"""Each code's explanation has a wrong example that gives the recorded message, and a right one that gives none."""

import os
import shlex
from pathlib import Path

import pytest

from dsl.diagnostics import Code
from tests.support import PROJECT, code_blocks

GOLDEN = Path(__file__).with_name("golden")


@pytest.mark.parametrize("code", Code)
def test_examples(code, dslc):
    for _, name, text in code_blocks((PROJECT / "dsl/diagnostics/codes.md").read_text(encoding="utf-8")):
        if name:
            Path(name).write_text(text)

    def attempt(language, _, text):
        if language == "sh":
            return [dslc(*shlex.split(line)[1:]) for line in text.splitlines()][-1]
        Path(f"model.{language}").write_text(text, encoding="utf-8")
        return dslc("check", f"model.{language}")

    wrong, right = (attempt(*block) for block in code_blocks(code.explanation) if not block[1])
    assert f"[{code}]" in wrong.err
    assert wrong.code == (0 if code.is_warning else 2)
    assert right.code == 0
    assert "[" not in right.err

    golden = GOLDEN / f"{code}.txt"
    if os.environ.get("UPDATE_GOLDEN"):
        golden.write_text(wrong.err, encoding="utf-8")
    assert wrong.err == golden.read_text(encoding="utf-8")
    assert dslc("explain", code.lower()).out.startswith(f"{code}: ")
