"""The forms that choose rows and instants, as a user's model has them. Add to this file, and change nothing."""

import json
from pathlib import Path

import pytest

RECORDS = """\
"",ID,TIME,EVID,AMT,DV,WEIGHT,HOURS,URINE
1,2,0,1,80,none,2,.,.
2,2,1,0,none,20,2,1,40
3,2,1,1,80,none,2,.,.
4,2,3,0,none,15,2,1,30
5,1,0,1,64,none,4,.,.
6,1,2,0,none,4,4,2,48
"""
HALVING = """
data d = "records.csv"
time 0..3 step 1
set Id = d.ID
var half_life in [0.1, 10] start 2
state drug[Id] = 0
flow loss[i in Id]: drug[i] -> at log(2) / half_life * drug[i]
let level[i in Id] = drug[i] / d.WEIGHT[i]
let excreted = sum(loss[i] for i in Id)
let recent = incidence(excreted, 2)
at d.TIME: drug[d.ID] += d.AMT if d.EVID == 1
observe blood: d.DV ~ normal(level[d.ID]) before d.TIME if d.EVID == 0
observe d.URINE ~ normal(incidence(loss[d.ID], d.HOURS)) at d.TIME if d.EVID == 0
"""


@pytest.fixture(autouse=True)
def files(folder):
    Path("records.csv").write_text(RECORDS)
    Path("halving.mdl").write_text(HALVING)


def test_filters_before_and_widths(dslc):
    fitted = json.loads(dslc("fit", "halving.mdl", "--json").out)
    assert fitted["values"]["half_life"] == pytest.approx(1, rel=1e-6) and not fitted["warnings"]
    run = json.loads(dslc("simulate", "halving.mdl", "--set", "half_life=1", "--output", "recent", "--json").out)
    assert run["values"]["recent"] == pytest.approx([0, 72, 148, 114], rel=1e-6)


def test_a_named_observation_is_replaced(dslc):
    line = "observe blood: d.DV ~ normal(scale * drug[d.ID]) before d.TIME if d.EVID == 0 and d.ID == 1"
    Path("scaled.mdl").write_text(f'use "halving.mdl"\nvar scale start 1\n{line}')
    fitted = json.loads(dslc("fit", "scaled.mdl", "--json").out)
    assert fitted["values"] == pytest.approx({"half_life": 1, "scale": 0.25}, rel=1e-6) and not fitted["warnings"]


def test_before_is_still_a_name(dslc):
    lines = "time 0..2\nparam before = 1\nvar k\nobserve d.y ~ normal(k * t) at before + d.before"
    Path("old.mdl").write_text(f'data d = "d.csv"\n{lines}')
    Path("d.csv").write_text("before,y\n0,3\n1,6\n")
    assert json.loads(dslc("fit", "old.mdl", "--json").out)["values"]["k"] == pytest.approx(3)
