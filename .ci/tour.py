"""Take an installed dslc once through each library that it depends on, and compare its answers with known ones."""

import contextlib
import json
import math
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import openpyxl
from numpy.testing import assert_allclose
from PIL import Image

import dsl

SCHOOL = Path(__file__).resolve().parents[1] / "examples" / "boarding_school.mdl"
DECAY = "time 0..2 step 1\nparam k = 1\nstate x = 3\nx' = -k * x"
PLAN = (
    "var x in [0, 9] {0}\nvar y in [0, 9] {0}\nmaximize 5*x + 4*y\nsubject to 6*x + 4*y <= 24\nsubject to x + 2*y <= 6"
)
CIRCLE = "var x start 1\nvar y start 0.5\nminimize exp(-x) + exp(-y)\nsubject to x^2 + y^2 <= 2"
MPS = "NAME\nROWS\n N cost\n G floor\nCOLUMNS\n x cost 3 floor 1\nRHS\n rhs floor 2\nENDATA\n"
SBML = """<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"><model id="decay">
  <listOfParameters>
    <parameter id="x" value="3" constant="false"/><parameter id="k" value="1" constant="true"/>
  </listOfParameters>
  <listOfRules><rateRule variable="x"><math xmlns="http://www.w3.org/1998/Math/MathML">
    <apply><times/><cn>-1</cn><ci>k</ci><ci>x</ci></apply>
  </math></rateRule></listOfRules>
</model></sbml>
"""
PETAB = {
    "problem.yaml": """format_version: 1
parameter_file: parameters.tsv
problems:
- {sbml_files: [decay.xml], condition_files: [conditions.tsv], observable_files: [observables.tsv],
   measurement_files: [measurements.tsv]}
""",
    "parameters.tsv": "parameterId parameterScale lowerBound upperBound nominalValue estimate\nk log10 0.01 10 0.5 1\n",
    "conditions.tsv": "conditionId\nplain\n",
    "observables.tsv": "observableId observableFormula noiseFormula\nseen 2*x 0.5\n",
    "measurements.tsv": "observableId simulationConditionId time measurement\nseen plain 1 4\n",
}


def command(*arguments):
    done = subprocess.run([sys.executable, "-m", "dsl", *map(str, arguments), "--json"], stdout=subprocess.PIPE)
    assert done.returncode == 0, arguments
    return json.loads(done.stdout)


def runs():
    decay, rates = dsl.compile(source=DECAY), np.linspace(0.1, 2, 300)
    assert_allclose(decay.simulate()["x"], 3 * np.exp([0, -1, -2]), rtol=1e-6)
    assert_allclose(decay.ensemble({"k": rates}, threads=2)["x"][:, 1], 3 * np.exp(-rates), rtol=1e-6)
    stiff = dsl.compile(source="time 0..1\nstate x = 1\nx' = -1e9 * (x - cos(t)) - sin(t)").simulate(t=[1])
    assert stiff.method == "stiff"
    assert_allclose(stiff["x"], math.cos(1), rtol=1e-6)


def a_fit_with_its_plot_and_report():
    fit = command("fit", SCHOOL, "--plot", "fit.png", "--report", "fit.html")
    assert_allclose(fit["values"]["beta"], 1.669226, rtol=1e-5)
    with Image.open("fit.png") as plot:
        assert plot.width > 100
    assert "<math" in Path("fit.html").read_text(encoding="utf-8")


def optimisation():
    for solver in ("highs", "simplex"):
        assert_allclose(dsl.compile(source=PLAN.format("")).solve(solver=solver).objective, 21)
    assert_allclose(dsl.compile(source=PLAN.format("integer")).solve().objective, 20)
    for solver in ("sqp", "interior_point", "scipy:SLSQP", *(["ipopt"] if find_spec("ipyopt") else [])):
        assert_allclose(dsl.compile(source=CIRCLE).solve(solver=solver).objective, 2 / math.e, rtol=1e-5)


def a_workbook():
    book = openpyxl.Workbook()
    for row in (("x", "y"), (1, 2.5), (2, 5)):
        book.active.append(row)
    book.save("line.xlsx")
    assert_allclose(dsl.compile(source='data d = "line.xlsx"\nvar a\nobserve d.y ~ normal(a * d.x)').fit()["a"], 2.5)


def imports():
    for name, text in {"least.mps": MPS, "decay.xml": SBML, **PETAB}.items():
        Path(name).write_text(text.replace(" ", "\t") if name.endswith(".tsv") else text)
    for source, target in (("least.mps", "least.mdl"), ("decay.xml", "decay.mdl"), ("problem.yaml", "petab.mdl")):
        dsl.import_model(source, target)
    assert_allclose(command("solve", "least.mdl")["objective"], 6)
    assert_allclose(dsl.compile("decay.mdl").simulate(t=[1]).to_pandas()["x"], 3 / math.e, rtol=1e-6)
    assert_allclose(dsl.compile("petab.mdl").fit()["k"], math.log(3 / 2), rtol=1e-5)


def a_dask_cluster():
    from distributed import Client, LocalCluster

    private = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    rates = np.linspace(0.1, 2, 300)
    with LocalCluster(n_workers=1, threads_per_worker=1, **private) as cluster, Client(cluster) as client:
        members = dsl.compile(source=DECAY).ensemble({"k": rates}, executor=client)
    assert_allclose(members["x"][:, 1], 3 * np.exp(-rates), rtol=1e-6)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for stop in (runs, a_fit_with_its_plot_and_report, optimisation, a_workbook, imports, a_dask_cluster):
            stop()
            print("ok:", stop.__name__.replace("_", " "), flush=True)
