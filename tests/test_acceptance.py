"""The acceptance cases and NIST's certified regressions, where `../shared` is beside the checkout."""

import os
import subprocess
import sys

import pytest

from tests.support import PROJECT

CASES = PROJECT.parent / "shared" / "cases"
OF_RUNS = ["stiff", "events", "delays", "pitfalls", "grids", "dengue", "control", "composition"]
OTHERS = ["errors", "nist", "proximal", "large", "textbook", "estimation", "likelihood", "trust", "tables", *OF_RUNS]


@pytest.mark.skipif(not CASES.is_dir(), reason="the acceptance cases are not here")
@pytest.mark.parametrize("name", ["core", *(pytest.param(name, marks=pytest.mark.slow) for name in OTHERS)])
def test_cases(name):
    environment = os.environ | {"DSLC": f'"{sys.executable}" -m dsl', "PYTHONPATH": str(PROJECT)}
    done = subprocess.run(
        [sys.executable, CASES / "run", CASES / name], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout
