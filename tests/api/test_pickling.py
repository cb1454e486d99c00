"""What is pickled gives the same answers in a process that has neither the model's files nor its cache."""

import copy
import os
import pickle
import subprocess
import sys
from operator import attrgetter, itemgetter, methodcaller

import numpy as np
import pytest

import dsl
from tests.support import PROJECT, SCHOOL, mistakes, model

ASK = """
import pickle, sys
questions = pickle.load(sys.stdin.buffer)
pickle.dump([ask(subject) for subject, ask in questions], sys.stdout.buffer)
"""
CHAIN = """
param n = 3
param weight = 1
var x[1..n] in [0, 9] start 1
minimize sum(weight * (x[i] - i)^2 for i in 1..n)
subject to x[1] * x[2] <= 1
"""
STEERED = "time 0..1\ncontrol push pieces 2\nstate x = 0\nx' = push\nminimize integral(push^2 over t) + (x(end) - 2)^2"


@pytest.fixture
def answers_alike(tmp_path):
    """Give a check for pairs of an object and a function of it. It calls them here first, to load their kernels."""

    def check(*questions):
        expected = [ask(subject) for subject, ask in questions]
        environment = os.environ | {"PYTHONPATH": str(PROJECT), "DSLC_CACHE": str(tmp_path / "cache")}
        command = [sys.executable, "-c", ASK]
        done = subprocess.run(
            command, input=pickle.dumps(questions), env=environment, cwd=tmp_path, capture_output=True
        )
        assert done.returncode == 0, done.stderr.decode()
        for found, wanted in zip(pickle.loads(done.stdout), expected, strict=True):
            np.testing.assert_equal(comparable(found), comparable(wanted))

    return check


def comparable(answer):
    if hasattr(answer, "toarray"):
        return answer.toarray()
    return answer.to_json() if hasattr(answer, "to_json") else getattr(answer, "__dict__", answer)


def test_kernels(answers_alike):
    kernels = dsl.compile("sir", values={"beta": 0.7}).kernels
    y, p = [900, 90, 10], kernels.p * 2
    answers_alike(
        (kernels, attrgetter("p", "y0", "state_names", "param_names")),
        (kernels, methodcaller("residual", 0, y)),
        (kernels, methodcaller("jacobian", 0, y, p)),
        (kernels, methodcaller("adjoint", 0, y, p, [0, 1, 0])),
    )


def test_problems(answers_alike):
    resized, x = model(CHAIN).problem({"n": 4, "weight": 3}), [1, 2, 3, 5]
    narrowed = resized.with_bounds(np.ones(4), np.full(4, 5.0))
    fit = dsl.compile(SCHOOL, values={"N": 800}).problem(rtol=1e-5)
    answers_alike(
        (resized, methodcaller("value_and_gradient", x)),
        (resized, methodcaller("hessian", x, [2])),
        (resized, methodcaller("evaluate_many", [x, x[::-1]])),
        (narrowed, attrgetter("names", "lower", "upper", "constraint_upper")),
        (fit, methodcaller("residuals", fit.x0)),
        (fit, methodcaller("objective", fit.x0 * 1.1)),
        (fit.with_max_steps(2), methodcaller("objective", fit.x0)),
        (model(STEERED).problem(), methodcaller("value_and_gradient", [1, 3])),
    )


def test_runs_and_ensembles(answers_alike):
    sir = dsl.compile("sir")
    run = sir.simulate({"beta": 0.4}, t=[30, 7], rtol=1e-4)
    runs = sir.ensemble({"beta": [0.2, 0.5], "gamma": 0.2}, t=[9])
    answers_alike(*((x, ask) for x in (run, runs) for ask in (itemgetter("infection"), itemgetter("gamma"), str)))


def test_results(answers_alike):
    fit, steered = dsl.compile(SCHOOL).fit(), model(STEERED).solve()
    answers_alike(
        (fit, itemgetter("N")),
        (fit, methodcaller("simulate", outputs=["infection"])),
        (steered, methodcaller("simulate", t=[0.3])),
        (steered, methodcaller("columns")),
        (model(CHAIN).solve({"n": 4, "weight": 3}), itemgetter("weight")),
    )


def test_a_fit_can_be_profiled_after_it_was_pickled():
    fit = dsl.compile(SCHOOL).fit()
    arrived = pickle.loads(pickle.dumps(fit))
    assert str(arrived.profile("beta")) == str(pickle.loads(pickle.dumps(fit.profile("beta"))))


def test_a_problem_compiles_in_its_new_home():
    problem = copy.deepcopy(model(CHAIN + "subject to x[3] <= 7").problem({"weight": 2}))
    assert (problem.objective([0, 0, 0]), problem.constraints([2, 3, 4]).tolist()) == (28, [6, 4])


def test_arrays_may_arrive_unaligned():
    """Dask sends an array's memory beside the pickle, and may hand it over as a part of a larger buffer."""
    problem, buffers = dsl.compile(SCHOOL).problem(), []
    content = pickle.dumps(problem, protocol=5, buffer_callback=buffers.append)
    arrived = pickle.loads(content, buffers=[memoryview(b"?" + bytes(buffer))[1:] for buffer in buffers])
    assert arrived.objective(arrived.x0) == problem.objective(problem.x0)


def test_a_pickle_holds_a_model_once():
    sir = dsl.compile(SCHOOL)
    sir.fit()
    one, ten = (len(pickle.dumps([sir.problem({"N": 800 + n}) for n in range(count)])) for count in (1, 10))
    assert ten < 2 * one


def test_a_program_from_an_mps_file(tmp_path):
    (tmp_path / "p.mps").write_text("NAME\nROWS\n N c\n G r\nCOLUMNS\n x c 3 r 1\nRHS\n rhs r 2\nENDATA\n")
    read = dsl.read_mps(tmp_path / "p.mps")
    program, problem, result = pickle.loads(pickle.dumps((read, read.problem(), read.solve())))
    assert (program.solve().objective, problem.objective([2]), result["x"]) == (6, 6, 2)


def test_an_error():
    raised = dsl.ModelError(mistakes("param a = b + c"))
    assert str(pickle.loads(pickle.dumps(raised))) == str(raised)
