"""`dslc import` as a command, and with MPS."""

import json
import sys
from pathlib import Path

import pytest

import dsl

AWKWARD = """\
NAME awkward
OBJSENSE MAX
ROWS
 N gain
 L x
 G 1
 E "#
 L empty
 L free
COLUMNS
 x gain 3 x 1
 x 1 1 free 1
 in gain -1 "# 1
 x[1] gain 1 "# -2
 x_1 gain -1 1 1
 MARKER 'MARKER' 'INTORG'
 inf gain 2.5 x 2
 t gain 1 x 1
 MARKER 'MARKER' 'INTEND'
RHS
 rhs gain -7 x 9.5
 rhs 1 1 "# 1
 rhs empty 1 free 1e30
RANGES
 range 1 2
BOUNDS
 UP bound x 4.25
 FR bound in
 MI bound x[1]
 UP bound x[1] 2
 LO bound x[1] -3
 MI bound x_1
 UP bound x_1 5
 UP bound inf 10
 BV bound t
ENDATA
"""


@pytest.fixture
def mps(folder):
    Path("in.mps").write_text(AWKWARD)
    return "in.mps"


def test_mps_keeps_its_optimum(mps):
    renamed = dsl.import_model(mps, "out.mdl").renamed
    assert renamed == {"in": "in_", "x[1]": "x_1_2", "1": "row1", '"#': "row"}
    direct, through_model = dsl.read_mps(mps).solve(), dsl.compile("out.mdl").solve()
    assert through_model.status == "optimal"
    assert through_model.objective == pytest.approx(direct.objective) == pytest.approx(31)
    for column in ("x", "in", "x[1]", "x_1", "inf", "t"):
        assert through_model[renamed.get(column, column)] == pytest.approx(direct[column])


def test_the_command_says_what_it_did(dslc, mps):
    said = dslc("import", mps, "-o", "out.mdl")
    assert said.code == 0 and "renamed `in` to `in_`" in said.out and said.out.endswith("wrote out.mdl\n")
    answer = json.loads(dslc("import", mps, "-o", "out.mdl", "--json").out)
    assert (answer["status"], answer["files"], answer["renamed"]["in"]) == ("ok", ["out.mdl"], "in_")


@pytest.mark.parametrize(
    ("source", "target", "says"),
    [
        ("in.mps", "in.mps", "end its name in `.mdl`"),
        ("in.mps", "link.mdl", "one of the inputs"),
        ("in.mps", "nowhere/out.mdl", "create the folder"),
        ("absent.xml", "out.mdl", "no such file"),
        ("in.lp", "out.mdl", "cannot tell the format"),
    ],
)
def test_bad_paths(dslc, mps, source, target, says):
    try:
        Path("link.mdl").symlink_to(mps)
    except OSError:  # on Windows, only some users may
        Path("link.mdl").hardlink_to(mps)
    said = dslc("import", source, "-o", target)
    assert said.code == 2 and says in said.err
    assert Path(mps).read_text() == AWKWARD


@pytest.mark.parametrize(("module", "source"), [("libsbml", "in.xml"), ("petab", "in.yaml")])
def test_a_missing_extra_names_its_install_command(dslc, monkeypatch, module, source):
    monkeypatch.setitem(sys.modules, module, None)
    said = dslc("import", source, "-o", "out.mdl")
    assert said.code == 2 and 'pip install "dslc[sbml]"' in said.err
