"""Work grows in proportion to the text and the data. It is counted in calls, which no busy machine changes."""

import cProfile
import gc

import pytest

from dsl.analysis.analyse import analyse
from dsl.formats.files import Files
from dsl.ir.gc_pause import gc_paused

START = 'time 0..1000\nstate y = 1\nstate x0 = 1\ndata d = "d.csv"\nset S = d.id\ngrid g: z in [0, 1] cells 2\n'
# What comes first, what is repeated, and what comes last.
KINDS = {
    "flows": ("", "state x{j} = 1\nflow x{i} -> x{j} at x{i}\n", ""),
    "branches": ("y' = ", "if t < {i} then y else ", "0"),
    "cells by label": ("", "let p{i} = d.v[s{i}]\n", ""),
    "labels in cells": ("param w[S] = 1\n", "let p{i} = w[d.id[{j}]]\n", ""),
    "rates": ("", "state x{j} = 1\nx{j}' = x{i}'\n", ""),
    "boundaries": ("", "state u{i} on g = 1\nboundary u{i}: dirichlet(0)\n", ""),
    "a matrix whose labels differ in case": ('data m[S] = "m.csv"', "", ""),
}


def calls(kind, count):
    first, repeated, last = KINDS[kind]
    files = {
        "model.mdl": START + first + "".join(repeated.format(i=i, j=i + 1) for i in range(count)) + last,
        "d.csv": "id,v\n" + "".join(f"s{i},{i}\n" for i in range(count)),
        "m.csv": "".join(f"S{i},{i}\n" for i in range(count)),
    }
    gc.collect()  # or it would find some of its expressions made already
    with gc_paused(), cProfile.Profile() as profile:
        analyse("model.mdl", Files({name: text.encode() for name, text in files.items()}), {}, ())
    return sum(entry.callcount for entry in profile.getstats())


@pytest.mark.parametrize("kind", KINDS)
def test_each_further_line_costs_the_same(kind):
    calls(kind, 2)  # which loads what is loaded once
    few, more, most = (calls(kind, count) for count in (20, 40, 60))
    assert most - more < 1.03 * (more - few)
