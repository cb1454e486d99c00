"""The clauses of a `data` line, dates as numbers and `--until`, as they were released."""

import json
from pathlib import Path

import pytest

import dsl

MODEL = """
data all = "wide.tsv" stack date, cases key place, date
data d = all where d.place != "all" and d.date >= "2020-W11"
time 0..30 from "2020-03-01"
param opening = "2020-03-08"
var slope
observe d.cases ~ normal(slope * (t - opening)) at d.date
"""


def test_a_stacked_and_filtered_table_is_fitted_until_a_date(dslc):
    Path("m.mdl").write_text(MODEL)
    Path("wide.tsv").write_text("place\t2020W10\t2020W11\t2020W12\t2020W13\nAlder\t9\t:\t16 p\t99\nall\t1\t1\t1\t1\n")
    fitted = json.loads(dslc("fit", "m.mdl", "--until", "2020-03-16", "--set", "opening=2020-03-12", "--json").out)
    assert fitted["values"]["slope"] == pytest.approx(4)
    assert (fitted["rows"], fitted["skipped_rows"], fitted["held_out_rows"]) == (1, 1, 1)
    model = dsl.compile("m.mdl")
    assert (model.origin, model.fit(until="2020-03-16").held_out_rows) == ("2020-03-01", 1)
