"""The forms for sparse sets, composition and masks keep their meaning, and their results keep their keys."""

import numpy as np
import pytest

import dsl


def test_composition():
    composed = dsl.compile(
        source="""
time 0..60 step 1
use sir as town
set Vax = {none, full}
stratify town.S, town.I, town.R by Vax
flow town.S[none] -> town.S[full] at 0.02 * town.S[none]
town.infection[full] *= 0.3
state E = 100
flow E -> at 0.2 * E stages 3
"""
    )
    for each in (composed, dsl.compile(source=composed.expand())):
        run = each.simulate(outputs=["E.stage"])
        assert list(run) == ["town.S", "town.I", "town.R", "E", "E.stage"]
        assert run["town.I[full]"][60] == pytest.approx(41.4366209)
        assert run["E.stage[1]"][5] == pytest.approx(100 * np.exp(-3))


def test_sparse_sets():
    text = """
set Arc = {(a, b), (a, c), (b, c)}
set Into = {(i, j) for (i, j) in Arc if j == c}
var x[(i, j) in Arc] in [0, 2]
maximize sum(x) - 2 * sum(x[k] for k in Into)
"""
    assert dsl.compile(source=text).solve().to_json()["values"] == {"x[a,b]": 2, "x[a,c]": 0, "x[b,c]": 0}


def test_masks():
    text = "grid g: x in [0, 3] cells 3\nmask g: x > 1\ntime 0..1\nstate u on g = 1\nboundary u on edge: neumann(0)"
    assert dsl.compile(source=text).simulate(t=[1]).to_json()["values"] == {"u": [[None, 1, 1]]}
