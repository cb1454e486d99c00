import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest

import dsl

SCHOOL = "examples/boarding_school.mdl"


def strict(said):
    return json.loads(said.out, parse_constant=pytest.fail)


def rows(path):
    with open(path, newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def test_check(dslc):
    facts = strict(dslc("check", SCHOOL, "--json"))
    expected = {"states": 3, "unknowns": 2, "constraints": 0, "class": "least squares", "solver": "levenberg_marquardt"}
    assert facts.items() >= expected.items()


def test_simulate_writes_every_digit(dslc):
    settings = ["--set", "N=[10, 20, 30]", "--set", "contacts[child, adult]=1/4", "--time", "0..1 step 0.3"]
    answer = strict(
        dslc("simulate", "seir_age", *settings, "--output", "contacts,infectious", "--json", "-o", "out.csv")
    )
    assert answer["t"] == [0, 0.3, 0.6, 0.9, 1]
    assert answer["values"]["S[senior]"][0] == 29
    assert answer["values"]["contacts[child,adult]"] == [0.25] * 5
    table = rows("out.csv")
    assert {name: [float(row[name]) for row in table] for name in table[0]} == {"t": answer["t"], **answer["values"]}


def test_a_failed_run_still_prints_json_and_keeps_its_output(dslc):
    Path("m.mdl").write_text("time 0..5 step 1\nstate x = 0.3\nx' = x^2\nlet odd = sqrt(-x)")
    said = dslc("simulate", "m.mdl", "--json", "--output", "odd", "-o", "out.csv", "--plot", "out.png")
    assert (said.code, strict(said)["status"], strict(said)["values"]["odd"]) == (1, "failed", [None] * 4)
    assert "t = 3.33" in said.err
    assert len(rows("out.csv")) == 4


@pytest.mark.parametrize(
    ("options", "members"),
    [
        (["--vary", "beta=0.1..1", "--samples", 10], 10),
        (["--vary", "beta=0.1..1", "--vary", "gamma=0.1..0.2", "--samples", 10], 10),
        (["--vary", "beta=0.1..1", "--vary", "gamma=0.1..0.2", "--samples", 25, "--design", "grid"], 25),
        (["--vary", "beta=0.1..0.35 step 0.1", "--vary", "N=100,1000"], 6),
        (["--table", "members.csv", "--vary", "N=100,1000"], 4),
    ],
)
def test_sweep(dslc, options, members):
    Path("members.csv").write_text("beta,gamma\n0.3,0.1\n0.5,0.2\n")
    answer = strict(dslc("sweep", "sir", *options, "--time", "0..20 step 20", "--json", "-o", "out.csv"))
    assert (answer["members"], answer["failed"]) == (members, 0)
    ends = [row for row in rows("out.csv") if row["t"] == "20.0"]
    assert answer["quantiles"]["I"]["0.5"][-1] == pytest.approx(np.median([float(row["I"]) for row in ends]))
    values = {name: float(ends[-1][name]) for name in ("beta", "gamma", "N") if name in ends[-1]}
    assert float(ends[-1]["I"]) == dsl.compile("sir").simulate(values, span=(0, 20))["I"][-1]


def test_a_swept_number_fills_a_whole_array(dslc):
    answer = strict(dslc("sweep", "seir_age", "--vary", "N=100,200,300", "--quantiles", "0,1", "--json"))
    assert [curve[0] for curve in answer["quantiles"]["S[adult]"].values()] == [99, 299]


def test_fit_from_a_compiled_file_with_other_data(dslc):
    assert dslc("compile", SCHOOL).code == 0
    Path("other.csv").write_text(Path(SCHOOL).with_suffix(".csv").read_text().replace(",298", ",NA"))
    said = dslc("fit", SCHOOL + "c", "--data", "school=other.csv", "--json", "--trace", "-o", "fit.csv")
    answer = strict(said)
    assert (answer["status"], answer["rows"], answer["skipped_rows"]) == ("optimal", 13, 1)
    assert len(said.err.splitlines()) == answer["iterations"] + 4
    assert [(row["name"], bool(row["std_error"])) for row in rows("fit.csv")] == [("beta", 1), ("gamma", 1), ("R0", 0)]


def test_emit(dslc):
    assert all(
        f"@{name}(" in dslc("compile", "sir", "--emit", "llvm").out for name in ("residual", "jacobian", "adjoint")
    )
    assert dslc("compile", "sir", "--emit", "asm", "-o", "sir.s").code == 0
    assert "simulate:" in Path("sir.s").read_text()


@pytest.mark.parametrize(
    "arguments",
    [
        ["simulate", "nothing.mdl"],
        ["simulate", "examples"],
        ["simulate", "sirr"],
        ["simulate", "sir", "--set", "beta"],
        ["simulate", "sir", "--set", "beta=fast"],
        ["simulate", "sir", "--data", "d=examples/boarding_school.csv"],
        ["simulate", "sir", "--time", "50"],
        ["simulate", "sir", "--time", "0..1 step 1e-12"],
        ["simulate", "sir", "-o", "nowhere/out.csv"],
        ["simulate", "sir", "--frobnicate"],
        ["sweep", "sir"],
        ["sweep", "sir", "--vary", "beta=1..0"],
        ["fit", SCHOOL, "--solver", "ga", "--starts", "5"],
        ["fit", SCHOOL, "--starts", "0"],
        ["fit", SCHOOL, "--opt", "tol=tight"],
        ["fit", SCHOOL, "-o", "examples/boarding_school.csv"],
        ["compile", SCHOOL, "-o", SCHOOL],
        ["compile", "sir", "--emit", "fortran"],
        ["solve", "sir"],
        ["explain", "E999"],
    ],
)
def test_bad_input(dslc, arguments):
    said = dslc(*arguments)
    assert (said.code, said.out) == (2, "")
    assert "error" in said.err.lower()


@pytest.mark.parametrize("stage", ["tree", "names", "ir", "plan"])
@pytest.mark.parametrize("name", ["seir_age", "seir_delay", "vaccination", "dengue"])
def test_each_stage_of_the_compiler_is_listed(dslc, name, stage):
    said = dslc("compile", name, "--emit", stage)
    states = {state.value.name for state in dsl.compile(name)._instance.system.equations.states}
    assert said.code == 0 and states <= set(re.findall(r"\w+", said.out))
