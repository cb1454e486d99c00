"""C programs that are linked with emitted objects get Python's numbers."""

import io
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import dsl
from dsl.codegen.export.escaping import identifiers
from dsl.codegen.export.interface import Status
from tests.support import PROJECT, code_blocks, model

C, CPP = shutil.which("cc"), shutil.which("c++")
STRICT = ["-Wall", "-Wextra", "-pedantic", "-Werror"]
TIMES = [0, 0.5, 0.5, 2, 3.5]

MODELS = {
    "sir": "use sir",
    "stiff": "use robertson",
    # With an event, the implicit kernel cannot continue the run, and starts it again.
    "restart": "time 0..4\nparam k = 1e7\nstate x = 1\nstate y = 1e-3\nx' = -k * (x - y)\ny' = -y * x\nat 1: y += 1",
    "trough": "time 0..4\nparam r = 50\nstate x = 1\nx' = r * (t - 1.75) * x",
    "event": """
        data doses = "doses.csv"
        time 0..3
        integrate with dopri5
        param level = 0.6
        state x = 1
        state resets = 0
        x' = -x + 0.1 * atan(t)
        at doses.time: x += doses.amount
        when x < level: x = 1, resets += 1
    """,
    # Its delay spans 1000 steps, which outgrow the first ring, and its 35000 steps make the kernel pause.
    "delay": """
        time 0..3
        integrate with dopri5(longest_step=1e-4)
        param tau = 0.1
        state x = 1
        history x = cos(t)
        x' = -x(t - tau)
    """,
    # Large enough that its loops are shared out.
    "field": """
        grid plate: x in [0, 1] cells 64, y in [0, 1] cells 64
        time 0..4
        integrate with euler(dt=0.05)
        control heating in [0, 1] every 2 start 0.5
        state u on plate = x * y
        u' = div(1e-4 * grad(u)) + heating
    """,
    "2 odd*names": """
        set Odd = {"*/ #error", "/* ??/", "é%s"}
        time 0..2
        integrate with euler(dt=0.01)
        param β = 1
        param u03b2 = 2
        state x[Odd] = 1
        x[k]' = β * u03b2 * x[k]^2 for k in Odd
    """,
}
PREFIXES = {name: name for name in MODELS} | {"2 odd*names": "model_2_odd_names"}

PRELUDE = r"""
#include <math.h>
#include <stdio.h>
#include <string.h>

const double times[] = {0, 0.5, 0.5, 2, 3.5};
double p[16], w[5000], out[5 * 5000], more[16];

void show(const double *numbers, size_t n) {
    for (size_t i = 0; i < n; i++) printf("%.17g ", numbers[i]);
    puts("");
}
"""


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """A folder with the header and the object of every model, and the models."""
    if not C:
        pytest.skip("there is no C compiler")
    folder, models = tmp_path_factory.mktemp("exported"), {}
    (folder / "doses.csv").write_text("time,amount\n1,0.25\n2,0.5\n")
    for name, text in MODELS.items():
        (folder / f"{name}.mdl").write_text("\n".join(map(str.strip, text.splitlines())), encoding="utf-8")
        compiled = models[PREFIXES[name]] = dsl.compile(folder / f"{name}.mdl")
        (folder / f"{PREFIXES[name]}.h").write_text(compiled.emit("header"), encoding="utf-8")
        (folder / f"{PREFIXES[name]}.o").write_bytes(compiled.emit("object"))
    return folder, models


def output_of(folder, source, compiler=(C, "-std=c99")):
    """Every program is linked with all the models."""
    (folder / "main.c").write_text(source, encoding="utf-8")
    objects = [f"{prefix}.o" for prefix in PREFIXES.values()]
    command = [*compiler, *STRICT, "main.c", "-x", "none", *objects, "-lm", "-o", "main"]
    subprocess.run(command, cwd=folder, check=True)
    return subprocess.run([folder / "main"], check=True, capture_output=True, encoding="utf-8").stdout


def lines_of(folder, body, **options):
    includes = "".join(f'#include "{prefix}.h"\n' for prefix in PREFIXES.values())
    return output_of(folder, f"{includes}{PRELUDE}\nint main(void) {{\n{body}\nreturn 0;\n}}\n", **options).splitlines()


def numbers_of(folder, body):
    return [np.array(line.split(), float) for line in lines_of(folder, body)]


def rows_of(run, names):
    return np.hstack([run[name].reshape(len(run.t), -1) for name in names]).ravel()


@pytest.mark.parametrize(
    ("name", "states", "param", "value"),
    [
        ("sir", "SIR", "beta", 0.4),
        ("stiff", "ABC", "k1", 0.05),
        ("restart", "xy", "k", 1e8),
        ("event", ["x", "resets"], "level", 0.7),
        ("delay", "x", "tau", 0.2),
        ("field", "u", "heating", 0.25),
    ],
)
def test_a_simulation_has_pythons_bits(exported, name, states, param, value):
    folder, models = exported
    upper = name.upper()
    pieces = 2 if name == "field" else 1
    by_default, changed = numbers_of(
        folder,
        f"""
        if ({name}_simulate(NULL, times, 5, out, NULL)) return 1;
        show(out, 5 * {upper}_N_STATES);
        memcpy(p, {name}_default_params, sizeof {name}_default_params);
        for (int i = 0; i < {pieces}; i++) p[{upper}_PARAM_{param} + i] = {value};
        if ({name}_simulate(p, times, 5, out, &{name}_default_options)) return 2;
        show(out, 5 * {upper}_N_STATES);
        """,
    )
    run = models[name].simulate(t=TIMES)
    assert (run.method == "stiff") == (name in ("stiff", "restart"))
    assert_array_equal(by_default, rows_of(run, states))
    assert_array_equal(changed, rows_of(models[name].simulate({param: value}, t=TIMES), states))


@pytest.mark.parametrize("name", ["sir", "field"])
def test_the_rates_and_their_derivatives(exported, name):
    folder, models = exported
    kernels, upper = models[name].kernels, name.upper()
    size = len(kernels.y0)
    defaults, initial, rates, by_y, by_p, entries, columns, row_starts = numbers_of(
        folder,
        f"""
        const double *y = {name}_default_states;
        for (int i = 0; i < {size}; i++) w[i] = i + 1;
        for (int i = 0; i < {upper}_N_PARAMS; i++) p[i] = {name}_default_params[i] * (i + 2);
        show(y, {size});
        if ({name}_initial(p, out)) return 1;
        show(out, {size});
        if ({name}_residual(3, y, p, out)) return 2;
        show(out, {size});
        if ({name}_adjoint(3, y, p, w, out, NULL) || {name}_adjoint(3, y, p, w, NULL, more)) return 3;
        show(out, {size});
        show(more, {upper}_N_PARAMS);
        if ({name}_jacobian(3, y, p, out)) return 4;
        show(out, {upper}_JACOBIAN_ENTRIES);
        for (int i = 0; i < {upper}_JACOBIAN_ENTRIES; i++) out[i] = (double){name}_jacobian_columns[i];
        show(out, {upper}_JACOBIAN_ENTRIES);
        for (int i = 0; i <= {size}; i++) out[i] = (double){name}_jacobian_row_starts[i];
        show(out, {size} + 1);
        """,
    )
    p = kernels.p * (np.arange(len(kernels.p)) + 2)
    point = (3, kernels.y0, p)
    matrix = kernels.jacobian(*point)
    assert_array_equal([defaults, initial, rates], [kernels.y0, kernels.initial(p), kernels.residual(*point)])
    assert_array_equal([*by_y, *by_p], np.concatenate(kernels.adjoint(*point, np.arange(size) + 1)))
    assert_array_equal([entries, columns], [matrix.data, matrix.indices])
    assert_array_equal(row_starts, matrix.indptr)


def test_options_replace_the_span_and_the_tolerances(exported):
    folder, models = exported
    [rows] = numbers_of(
        folder,
        """
        sir_options options = sir_default_options;
        options.start = -20, options.end = 1, options.rtol = 1e-3, options.atol = 1e-2, options.longest_step = 3;
        if (sir_simulate(NULL, times, 5, out, &options)) return 1;
        show(out, 15);
        """,
    )
    run = models["sir"].simulate(t=TIMES, span=(-20, 1), rtol=1e-3, atol=1e-2, longest_step=3)
    assert_array_equal(rows, rows_of(run, "SIR"))


def test_bad_input_and_failed_runs_have_a_status(exported):
    cases = [
        ("sir", "n = 0", Status.OK),
        ("sir", "n = (size_t)-1", Status.BAD_TIMES),
        *(("sir", x, Status.BAD_TIMES) for x in ("t[0] = -1", "t[1] = 0.5", "t[1] = NAN", "t[1] = INFINITY")),
        *(("sir", f"o.{x}", Status.BAD_OPTIONS) for x in ("start = NAN", "end = 0", "end = INFINITY", "rtol = 0")),
        *(("sir", f"o.{x}", Status.BAD_OPTIONS) for x in ("atol = -1", "max_steps = 0", "longest_step = 0")),
        *(("field", f"o.{x}", Status.BAD_OPTIONS) for x in ("dt = 0", "dt = 1e-20")),
        ("delay", "o.max_steps = 5", Status.TOO_MANY_STEPS),
    ]
    body = "\n".join(
        f"""{{ {name}_options o = {name}_default_options; double t[] = {{1, 2}}; size_t n = 2; {change};
        printf("%d\\n", (int){name}_simulate(NULL, t, n, out, &o)); }}"""
        for name, change, _ in cases
    )
    assert list(map(int, lines_of(exported[0], body))) == [status for *_, status in cases]


def test_rows_after_a_failure_are_nan(exported):
    body = """
        if (model_2_odd_names_simulate(NULL, times, 5, out, NULL) != MODEL_2_ODD_NAMES_NOT_FINITE) return 1;
        show(out, 15);
    """
    [rows] = numbers_of(exported[0], body)
    assert np.isfinite(rows[:9]).all() and np.isnan(rows[9:]).all()


@pytest.mark.skipif(not CPP, reason="there is no C++ compiler")
def test_names_stay_text_also_in_cpp(exported):
    folder, models = exported
    body = """
        for (size_t i = 0; model_2_odd_names_state_name(i); i++) puts(model_2_odd_names_state_name(i));
        puts(model_2_odd_names_param_name(MODEL_2_ODD_NAMES_PARAM_u03b2_));
        puts(model_2_odd_names_param_name(MODEL_2_ODD_NAMES_PARAM_u03b2));
    """
    expected = [*models["model_2_odd_names"].kernels.state_names, "β", "u03b2"]
    assert lines_of(folder, body, compiler=(CPP, "-std=c++11", "-x", "c++")) == expected
    assert len(set(identifiers(["é", "u00e9", "u00e9_"]).values())) == 3


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("nm"), reason="it reads ELF with `nm`")
def test_an_object_is_shareable_and_has_no_state(exported):
    folder, models = exported
    objects = [f"{prefix}.o" for prefix in models]
    subprocess.run([C, "-shared", "-Wl,-z,text,-z,defs", *objects, "-lm", "-o", "all.so"], cwd=folder, check=True)
    for prefix in models:
        listing = subprocess.run(["nm", "-P", folder / f"{prefix}.o"], check=True, capture_output=True, text=True)
        symbols = [line.split()[:2] for line in listing.stdout.splitlines()]
        assert {kind for _, kind in symbols} <= set("TtRrU")
        assert all(name.startswith(f"{prefix}_") for name, kind in symbols if kind in "TR")


def test_the_manuals_program(exported):
    folder, models = exported
    blocks = code_blocks((PROJECT / "docs" / "c-export.md").read_text(encoding="utf-8"))
    [source] = (block for language, _, block in blocks if language == "c")
    assert output_of(folder, source) == f"I = {models['sir'].simulate({'beta': 0.4}, t=[30])['I'][0]:.3f}\n"


def test_a_header_is_short_and_says_what_is_missing(exported):
    delay, field = ((exported[0] / f"{name}.h").read_text(encoding="utf-8") for name in ("delay", "field"))
    assert "There is no delay_residual: with a delay" in delay and "delay_residual(" not in delay
    assert len(field.splitlines()) < 100


def test_a_header_names_the_cpu(monkeypatch):
    if "x86_64" not in dsl.compile("sir").emit("header"):
        pytest.skip("only an x86-64 can be lowered")
    monkeypatch.setenv("DSLC_CPU", "sse2")
    assert "instructions of `x86-64`" in dsl.compile("sir").emit("header")


def test_an_object_goes_to_a_file_or_a_pipe_only(dslc, monkeypatch):
    Path("m.mdl").write_text("time 0..1\nintegrate with euler(dt=0.1)\nstate x = 1\nx' = 1\n")
    assert dslc("compile", "m.mdl", "--emit", "object", "-o", "m.o").code == 0
    said = dslc("compile", "m.mdl", "--emit", "object", "--json")
    assert said.code == 2 and "-o model.o" in said.err

    monkeypatch.setattr(sys, "stdout", stdout := io.TextIOWrapper(io.BytesIO()))
    assert dslc("compile", "m.mdl", "--emit", "object").code == 0
    assert stdout.buffer.getvalue() == Path("m.o").read_bytes()
    monkeypatch.setattr(stdout, "isatty", lambda: True)
    said = dslc("compile", "m.mdl", "--emit", "object")
    assert said.code == 2 and "a terminal" in said.err


def test_a_model_without_states_is_refused():
    with pytest.raises(dsl.ModelError, match="no states"):
        model("var x\nminimize x^2").emit("header")


def test_a_state_grows_back_from_a_trough_or_the_run_says_that_it_cannot(exported):
    body = """
        if (trough_simulate(NULL, times, 5, out, NULL)) return 1;
        show(out, 5);
        p[TROUGH_PARAM_r] = 1000;
        if (trough_simulate(p, times, 5, out, NULL) != TROUGH_UNDERFLOW) return 2;
    """
    [found], t = numbers_of(exported[0], body), np.array(TIMES)
    assert np.log(found) == pytest.approx(25 * t * (t - 3.5), abs=1e-5)
