import re

import numpy as np
import pytest
from scipy.stats import gamma

import dsl
from dsl.api.tasks.precompile import listed_plans
from dsl.codegen import listing
from dsl.codegen.parallel.dispatch import dispatch_module
from dsl.codegen.parallel.member_order import ordering_module
from dsl.native.jit import compile_assembly
from dsl.native.target import Target, host
from dsl.native.team import helper_module
from tests.support import TARGETS, lines_of_code, model

CHAIN = """
    time 0..10
    param n = 20
    param speed = 0.1
    state x[i in 1..n] = i == 1
    state out = 0
    flow x[i] -> x[i + 1] at n * speed * x[i] for i in 1..n if i < n
    flow x[n] -> out at n * speed * x[n]
"""


def test_code_does_not_grow_with_a_set(target):
    """Both chains are too long for lanes, and so need the same loops."""
    assert lines_of_code(CHAIN, n=20_000) < 1.1 * lines_of_code(CHAIN, n=800)


@pytest.mark.parametrize("n", [3, 40, 600])
def test_a_chain_of_any_length(n):
    speeds = np.array([0.1, 0.12])
    arrived = model(CHAIN).ensemble({"n": n, "speed": speeds}, t=[10])["out"][:, 0]
    assert arrived == pytest.approx(gamma.cdf(10, n, scale=1 / (n * speeds)), rel=1e-7)


def test_a_model_that_is_cut_into_several_functions():
    size = 300
    lines = [f"state s{i} = {1 + i % 3}\nflow s{i} -> s{(i + 1) % size} at k * s{i} / (1 + total)" for i in range(size)]
    ring = model("\n".join(["time 0..1\nparam k = 50", "let total = s0 + s1", *lines]))
    k = ring.kernels
    flows = 50 * k.y0 / 4
    np.testing.assert_allclose(k.residual(0, k.y0), np.roll(flows, 1) - flows, atol=1e-12)
    run = ring.simulate(t=[1])
    assert sum(run[name][0] for name in run) == pytest.approx(k.y0.sum(), rel=1e-13)


def assembly_of(text, name, target):
    return listing.assembly({name: listed_plans(model(text)._instance)[name]}, target)


VECTOR_PRODUCTS = {
    TARGETS["sse2"]: r"\smulpd.*%xmm",
    TARGETS["avx2"]: r"vmulpd.*%ymm",
    TARGETS["avx512"]: r"vmulpd.*%zmm",
    TARGETS["aarch64"]: r"fmul\s+v\d+\.2d",
}


def test_an_ensemble_uses_the_widest_vectors_and_no_library_calls(target):
    text = "time 0..1\nparam k = 1\nstate x = 1\nx' = exp(-k * x) * log(1 + x) * x^k"
    assembly = assembly_of(text, "ensemble", target)
    assert re.search(VECTOR_PRODUCTS[target], assembly)
    assert bool(re.search("vfmadd|fmla", assembly)) == (target != TARGETS["sse2"])
    assert not re.search(r"[$\s:](exp|log|pow|fma)\b(?!\.)", assembly)


@pytest.mark.parametrize("width", [2, 4, 8])
def test_vectors_of_any_width_give_the_same_numbers(width, monkeypatch):
    """LLVM splits or widens the vectors that this processor lacks, so it can run the loops of any other."""

    def results():
        rod = model("grid g: p in [0, 1] cells 21\nvar u on g start p\nminimize integral(laplacian(u^3)^2 over g)")
        problem = rod.problem()
        ensemble = dsl.compile("sir").ensemble({"beta": np.linspace(0.2, 0.6, 300)})
        return ensemble["I"], problem.value_and_gradient(problem.x0)[1]

    class Other(Target):
        vector_width, identity = width, f"{host().identity} with vectors of {width}"

    expected = results()
    monkeypatch.setattr(
        "dsl.runtime.kernels.kernel_cache.host", lambda: Other(host().triple, host().cpu, host().features)
    )
    members, gradient = results()
    np.testing.assert_array_equal(members, expected[0])
    np.testing.assert_allclose(gradient, expected[1], rtol=1e-9, atol=1e-12 * abs(gradient).max())


@pytest.mark.parametrize("level", ["sse2", "avx2"])
def test_lesser_processors(level, monkeypatch):
    if not all(map(host().has, TARGETS[level].features.replace("+", "").split(","))):
        pytest.skip(f"needs {level}")
    betas = np.linspace(0.2, 0.6, 11)
    expected = dsl.compile("seir_age").ensemble({"beta": betas / 10})["I"]
    monkeypatch.setenv("DSLC_CPU", level)
    np.testing.assert_allclose(
        dsl.compile("seir_age").ensemble({"beta": betas / 10})["I"], expected, rtol=1e-6, atol=1e-9
    )


def test_every_usual_kernel_compiles(target):
    labels = re.findall(r"^(\w+):", dsl.compile("sir").emit("asm"), re.MULTILINE)
    assert {"simulate", "ensemble", "residual", "jacobian", "adjoint"} <= set(labels)


@pytest.mark.parametrize("module", [dispatch_module, helper_module, ordering_module])
@pytest.mark.parametrize("triple", ["aarch64-unknown-linux-gnu", "arm64-apple-darwin", "x86_64-pc-windows-msvc"])
def test_the_code_for_threads_compiles_elsewhere(module, triple):
    target = Target(triple, "generic", "")
    assert "ret" in compile_assembly(module(target), target)


EVERYTHING = """
grid rod: p in [0, 1] cells 11
time 0..4
param k = 1
control c pieces 3 linear start t
state u on rod = p
state x = 1
u' = 0.01 * laplacian(u) - u(t - 0.03 * k) * exp(-x)
x' = c - k * x * integral(u over rod)
when x > 1.5 after 0.2: x = 0.5
at 1..3: u += 0.3
"""


@pytest.mark.parametrize("method", ["dopri5", "stiff"])
def test_a_run_that_pauses_after_every_step_keeps_its_bits(method, monkeypatch):
    whole = model(EVERYTHING).simulate(method=method)
    monkeypatch.setattr("dsl.runtime.kernels.prepared_call._COST_PER_CALL", 1)
    paused = model(EVERYTHING).simulate(method=method)
    assert whole.status == "ok"
    np.testing.assert_array_equal(paused["u"], whole["u"])


def test_events_delays_and_grids_compile(target):
    assert ("fmadd" in assembly_of(EVERYTHING, "simulate", target)) == (target != TARGETS["sse2"])


def test_events_delays_and_grids_on_the_least_processor(monkeypatch):
    expected = model(EVERYTHING).simulate({"k": 2})["u"]
    if host().has("sse2"):
        monkeypatch.setenv("DSLC_CPU", "sse2")
    np.testing.assert_allclose(model(EVERYTHING).ensemble({"k": [1, 2]})["u"][1], expected, atol=1e-6)
