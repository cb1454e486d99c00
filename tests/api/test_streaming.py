"""An ensemble on disk gives what one in memory does."""

import json
import os
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import dsl
from dsl.api.results.disk_ensemble import DiskEnsemble
from tests.support import model

pytestmark = pytest.mark.filterwarnings("ignore::dsl.ModelWarning")

MIXED = """
time 0..1 step 0.25
grid rod: x in [0, 1] cells 3
set kinds = {young, old}
param a = 1
state y = 1
state z[k in kinds] = 2
state C[k in kinds] on rod = x
y' = a * y^2
z[k]' = -a * z[k] for k in kinds
C[k]' = a - C[k] for k in kinds
let root = sqrt(y - 0.9)
"""
REQUEST = {"values": {"a": np.linspace(-1, 1.2, 101)}, "outputs": ["root"]}


@pytest.fixture
def little_memory(monkeypatch, folder):
    monkeypatch.setattr("dsl.api.tasks.ensemble.MOST_IN_MEMORY", 0)
    monkeypatch.setattr("dsl.api.tasks.batches._NUMBERS_PER_BATCH", 2000)
    monkeypatch.setattr("dsl.api.results.disk_matrix._NUMBERS_AT_ONCE", 2000)
    monkeypatch.setattr("dsl.api.results.disk_ensemble.CELLS_AT_ONCE", 500)


@pytest.fixture(scope="module")
def mixed():
    return model(MIXED)


def test_it_reports_and_writes_the_same(mixed, little_memory):
    expected, runs = mixed.ensemble(**REQUEST), mixed.ensemble(**REQUEST, out="runs.npz")
    assert isinstance(runs, DiskEnsemble) and expected.warnings and expected.message
    assert (str(runs), runs.to_json()) == (str(expected), expected.to_json())
    np.testing.assert_equal(dict(np.load("runs.npz")), expected.arrays())
    np.testing.assert_equal(runs.values, expected.values)
    np.testing.assert_equal(runs["C[old]"], expected["C[old]"])
    np.testing.assert_equal(runs.columns(), expected.columns())
    with pytest.raises(KeyError, match="name it in `outputs`"):
        runs["a"]


def test_batches_from_workers_go_to_csv(mixed, little_memory):
    mixed.ensemble(**REQUEST).to_csv("expected.csv")
    with ThreadPoolExecutor(2) as threads:
        mixed.ensemble(**REQUEST, out="runs.csv", executor=threads)
    assert Path("runs.csv").read_bytes() == Path("expected.csv").read_bytes()


def test_the_command_still_reports_quantiles_and_plots(dslc, little_memory):
    command = ("sweep", "sir", "--vary", "beta=0.1..1", "--json", "--quantiles", "0.1,0.9", "--plot")
    expected, said = dslc(*command, "expected.png"), dslc(*command, "runs.png", "-o", "runs.npz")
    assert json.loads(said.out) == json.loads(expected.out)
    assert Path("runs.png").read_bytes() == Path("expected.png").read_bytes()
    assert len(np.load("runs.npz")["I"]) == 256


def test_it_takes_a_fraction_of_the_memory(little_memory, monkeypatch):
    monkeypatch.setattr("dsl.api.results.disk_matrix._NUMBERS_AT_ONCE", 30_000)
    sir, t = dsl.compile("sir"), np.linspace(0, 50, 200)
    sir.ensemble({"beta": [0.1, 0.2]}, out="runs.npz").quantiles()
    tracemalloc.start()
    try:
        sir.ensemble({"beta": np.linspace(0.1, 1, 2000)}, t=t, threads=1, out="runs.npz").quantiles()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < os.path.getsize("runs.npz") / 5


def test_an_interrupted_sweep_leaves_the_old_file_and_no_other(mixed, little_memory):
    def interrupt(_):
        raise KeyboardInterrupt

    Path("runs.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        mixed.ensemble(**REQUEST, out="runs.csv", progress=interrupt)
    assert sorted(os.listdir()) == ["examples", "runs.csv"]
    assert Path("runs.csv").read_text() == "old"


@pytest.mark.parametrize(
    ("out", "says"),
    [(3, "must be a path"), ("runs.txt", "`.npz` or `.csv`"), ("no/runs.npz", "folder"), ("runs.npz", "GB free")],
)
def test_a_bad_target_is_refused_before_the_run(mixed, little_memory, monkeypatch, out, says):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=100))
    with pytest.raises(dsl.ModelError, match=says):
        mixed.ensemble(**REQUEST, out=out, progress=pytest.fail)
