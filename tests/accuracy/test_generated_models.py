"""At default settings, generated models are right to 0.1% as runs, in ensembles, and in both kinds of gradient."""

import warnings

import numpy as np
import pytest

import dsl
from tests.accuracy.generator import FAMILIES, generate

ALLOWED, NUDGE = 1e-3, 1e-6
FACTORS = [1 - NUDGE, 0.7, 1, 1.4, 1 + NUDGE]


def errors_of(seed):
    """Maps each way to run the model to its error, which is NaN if it fails."""
    case = generate(seed)
    head = f"time 0..{float(case.times[-1])!r}\n{case.text}"
    low, right, high = (case.reference(factor) for factor in FACTORS[::2])
    scale = np.maximum(abs(right), case.floor * abs(right).max() if case.floor else 0)
    model = dsl.compile(source=f"{head}param factor = 1")
    if case.floor:
        scale = np.maximum(scale, case.floor * abs(model.simulate(t=[0], outputs="y")["y"][0]))
    run, runs = (
        model.simulate(t=case.times, outputs="y"),
        model.ensemble({"factor": FACTORS}, t=case.times, outputs="y"),
    )
    found = {
        "run": abs((run["y"] - right) / scale).max() if run.status == "ok" else np.nan,
        "ensemble": abs((runs["y"][::2] - [low, right, high]) / scale).max(),
    }
    # An objective that counts each instant in relative terms. Beyond eight unknowns, its gradient is by the adjoint.
    terms = " + ".join(f"y({float(t)!r}) / scale[{k + 1}]" for k, t in enumerate(case.times))
    slopes = (high - low) / (2 * NUDGE * scale)
    for way, count in (("tangent", 1), ("adjoint", 9)):
        text = f"{head}var part[1..{count}] start 1\nlet factor = mean(part[i] for i in 1..{count})\n"
        problem = dsl.compile(source=f"{text}param scale[1..13] = 1\nminimize {terms}").problem({"scale": scale})
        gradient = problem.value_and_gradient(problem.x0)[1]
        found[way] = abs(gradient.sum() - slopes.sum()) / max(abs(slopes).sum(), 0.1)
    return found


def check(seeds):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dsl.ModelWarning)
        errors = {(seed, way): error for seed in seeds for way, error in errors_of(seed).items()}
    assert not {key: error for key, error in errors.items() if error > ALLOWED}
    failed = {seed for (seed, _), error in errors.items() if np.isnan(error)}
    assert len(failed) < 0.01 * len(seeds), failed


@pytest.mark.parametrize("family", range(len(FAMILIES)), ids=[family.__name__ for family in FAMILIES])
def test_one_of_each_family(family):
    check([family])


@pytest.mark.slow
@pytest.mark.timeout(3600)
def test_two_thousand():
    check(range(2000))
