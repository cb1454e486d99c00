"""This module prepares a run for `start at equilibrium`, under which it first integrates to a steady state."""

from dataclasses import replace

from dsl.diagnostics import Code, error
from dsl.dynamics.run_spec import RunSpec
from dsl.ir.expressions import scalar, select
from dsl.ir.indices import Array
from dsl.ir.methods import METHODS
from dsl.ir.programs import Program

EQUILIBRATING = Array("(equilibrating)")
"""Whether the run has yet to reach the steady state from which it starts."""


def with_equilibration(program: Program, run: RunSpec, method: str) -> tuple[Program, RunSpec]:
    """Stops the model's clock and its quadratures for as long as a run is equilibrating."""
    if not METHODS[method].is_adaptive:
        message = f"`{method}` has a fixed step, and so cannot seek an equilibrium"
        raise error(Code.BAD_METHOD, message, hint="choose `auto`")
    rates, is_on = {quadrature.state.rate for quadrature in run.quadratures}, scalar(EQUILIBRATING)
    paused = (replace(x, value=select(is_on, 0, x.value)) if x.target.array in rates else x for x in program)
    return tuple(paused), replace(run, discrete=(*run.discrete, EQUILIBRATING), stops_clock=EQUILIBRATING)
