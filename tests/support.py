import re
import textwrap
from pathlib import Path

import numpy as np
import pytest

import dsl
from dsl.native.target import Target

PROJECT = Path(__file__).parents[1]
SCHOOL = PROJECT / "examples" / "boarding_school.mdl"

_X86, _AVX2 = "x86_64-unknown-linux-gnu", "+sse2,+avx,+avx2,+fma"
TARGETS = {
    "sse2": Target(_X86, "x86-64", "+sse2"),
    "avx2": Target(_X86, "x86-64-v3", _AVX2),
    "avx512": Target(_X86, "x86-64-v4", f"{_AVX2},+avx512f,+avx512vl,+avx512dq,+avx512bw,+avx512cd"),
    "aarch64": Target("aarch64-unknown-linux-gnu", "generic", "+neon"),
}


def model(text, **options):
    return dsl.compile(source=textwrap.dedent(text), **options)


def value_of(expression, declarations="", **options):
    """As the machine code computes it."""
    text = f"time 0..1\n{textwrap.dedent(declarations)}\nlet answer = {expression}"
    return model(text, **options).simulate(t=[0], outputs=["answer"])["answer"][0]


def lines_of_code(text, **values):
    return len(model(text, values=values).emit("llvm").splitlines())


def mistakes(text, **options):
    with pytest.raises(dsl.ModelError) as raised:
        model(text, **options)
    return raised.value.diagnostics


def differences(function, x, step=1e-4):
    """The Jacobian by a five-point rule."""
    columns = []
    for unit in np.eye(len(x)):
        far_back, back, ahead, far_ahead = (np.asarray(function(x + k * step * unit)) for k in (-2, -1, 1, 2))
        columns.append((8 * (ahead - back) - (far_ahead - far_back)) / (12 * step))
    return np.stack(columns, axis=-1)


def code_blocks(markdown):
    """Each fenced block's language, file name (or nothing), and text."""
    return re.findall(r"^```(\w+) ?(\S*)\n(.*?)^```", markdown, re.MULTILINE | re.DOTALL)
