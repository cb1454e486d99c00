import json
import shutil
import subprocess
import sys

import pytest

from tests.support import PROJECT


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    source = shutil.copytree(PROJECT / "examples" / "solver_plugin", folder / "source")
    command = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", folder / "site", source]
    subprocess.run(command, check=True)
    return folder / "site"


def test_an_installed_package_adds_a_solver(installed, dslc, monkeypatch):
    assert "unknown solver `compass`" in dslc("solve", "examples/circuit.mdl", "--solver", "compass").err
    monkeypatch.syspath_prepend(installed)
    answer = json.loads(dslc("solve", "examples/circuit.mdl", "--solver", "compass", "--opt", "stride=2", "--json").out)
    assert (answer["status"], answer["solver"]) == ("optimal", "compass")
    assert answer["values"]["Ra"] == pytest.approx(148 / 9, rel=1e-6)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["examples/tank.mdl"], "`compass` cannot take the constraint `volume`"),
        (["examples/circuit.mdl", "--opt", "stride=0"], "`stride` cannot be 0"),
        (["examples/circuit.mdl", "--opt", "strid=1"], "did you mean `stride`"),
    ],
)
def test_it_refuses_as_our_own_do(installed, dslc, monkeypatch, arguments, complaint):
    monkeypatch.syspath_prepend(installed)
    said = dslc("solve", *arguments, "--solver", "compass")
    assert said.code == 2
    assert complaint in said.err


@pytest.mark.parametrize(
    ("module", "code", "complaint"),
    [
        ("raising", "raise RuntimeError('no licence')", "does not load: no licence"),
        ("empty", "", "does not load"),
        ("unrelated", "class Broken: ...", "is not a subclass of `Solver`"),
    ],
)
def test_a_broken_plugin_is_named_and_harms_no_other_solver(folder, dslc, monkeypatch, module, code, complaint):
    (folder / f"{module}_plugin.py").write_text(code)
    (record := folder / "broken-1.dist-info").mkdir()
    (record / "METADATA").write_text("Name: broken\nVersion: 1\n")
    (record / "entry_points.txt").write_text(f"[dslc.solvers]\nbroken = {module}_plugin:Broken\n")
    monkeypatch.syspath_prepend(folder)
    said = dslc("solve", "examples/circuit.mdl", "--solver", "broken")
    assert said.code == 2
    assert "the plug-in `broken`" in said.err
    assert complaint in said.err
    assert dslc("solve", "examples/circuit.mdl").code == 0
