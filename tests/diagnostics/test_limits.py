import json
import os
import subprocess
import sys

import pytest

from dsl.diagnostics import limits
from tests.support import PROJECT

LIMITS = {name: limit for name, limit in vars(limits).items() if isinstance(limit, limits.Limit)}


def test_the_manual_lists_every_limit():
    page = (PROJECT / "docs/limits.md").read_text(encoding="utf-8")
    assert [name for name, limit in LIMITS.items() if f"| {limit.maximum:,} {limit.unit} |" not in page] == []


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are those of Linux")
def test_what_is_past_a_limit_is_refused_within_a_cap_on_memory_and_time(tmp_path):
    from tests.diagnostics.oversized import CASES

    environment = os.environ | {"PYTHONPATH": str(PROJECT), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-m", "tests.diagnostics.oversized"]
    said = json.loads(subprocess.check_output(command, cwd=tmp_path, env=environment))
    for name in CASES:
        limit = LIMITS.get(name.split()[0])
        assert (f"{limit.maximum:,}" if limit else name) in said[name], name
        assert not limit or "E006" in said[name], name
