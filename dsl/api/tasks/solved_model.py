"""This module evaluates and simulates a model with its unknowns at a solution."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dsl.api.results.outputs import Outputs
from dsl.api.results.runs import Run
from dsl.api.results.solution import TrajectoryPlot
from dsl.api.tasks import arguments
from dsl.api.tasks.simulate import run_once, time_label
from dsl.diagnostics import Code, error
from dsl.ir.indices import Array, Reals
from dsl.ir.methods import Integration
from dsl.ir.settings import named_symbol, split_key
from dsl.ir.system import Kind, Symbol, System
from dsl.problems.compiled import CompiledProblem
from dsl.report.values import ConstraintSeries
from dsl.runtime.instance import Instance
from dsl.runtime.simulation import simulate


def constant_lets(system: System) -> tuple[Array, ...]:
    """Returns the arrays of the lets that depend on neither time nor place, which a solution reports."""
    return tuple(symbol.array for symbol in system.of_kind(Kind.LET) if not symbol.in_time and not symbol.grid)


@dataclass(frozen=True, eq=False)
class SolvedModel:
    """A SolvedModel is a model with its unknowns at `x`. It is its result's `OutputSource` and `RunSource`."""

    x: Reals
    initial: Instance
    integration: Integration
    problem: CompiledProblem

    def outputs(self) -> Outputs:
        """Returns the unknowns and the constant lets at the solution."""
        system = self.initial.system
        values = system.unknown_layout.split(self.x.copy())
        if lets := constant_lets(system):
            through_run = any(let.after_run for let in system.of_kind(Kind.LET))
            values |= self.problem.values_at(self.x, lets, through_run)
        symbols = (*system.of_kind(Kind.VAR), *system.of_kind(Kind.LET))
        return Outputs([(symbol, values[symbol.array]) for symbol in symbols if symbol.array in values], self)

    def symbol(self, key: str) -> Symbol:
        """Returns the symbol that a key belongs to, which must be constant in time."""
        symbol = named_symbol(self.initial.system.symbols, key)
        if symbol.in_time:
            raise error(Code.DEPENDS_ON_TIME, f"`{key}` changes in time", hint="take it from `result.simulate()`")
        return symbol

    def compute(self, symbol: Symbol) -> Reals:
        """Evaluates a constant symbol at the solution."""
        return self.problem.values_at(self.x, (symbol.array,), symbol.after_run)[symbol.array]

    @cached_property
    def instance(self) -> Instance:
        """Returns the initial instance with `x` as the values of its unknowns."""
        system, inputs = self.initial.system, self.initial.inputs.copy()
        parts = system.unknown_layout.split(self.x.copy()).values()
        for symbol, part in zip(system.of_kind(Kind.VAR), parts, strict=True):
            assert symbol.input is not None
            inputs[system.input_layout.slice(symbol.input)] = part
        bounds = (replace(old, start=part, warnings=()) for old, part in zip(self.initial.bounds, parts, strict=True))
        return replace(self.initial, inputs=inputs, bounds=tuple(bounds))

    def simulate(
        self,
        t: ArrayLike | None,
        outputs: Iterable[str],
        span: Sequence[float] | None,
        method: str | None,
        options: Mapping[str, float | None],
    ) -> Run:
        """Simulates the model at the solution, and records the controls beside the states."""
        system = self.instance.system
        timing = arguments.timing(system, t, span, self.integration.updated(method, options))
        controls = [symbol.name for symbol in arguments.controls(system)]
        asked = [outputs] if isinstance(outputs, str) else outputs
        return run_once(self.instance, arguments.outputs(system, [*controls, *asked]), timing)

    @cached_property
    def trajectory(self) -> Run | None:
        """Returns the run of a model with controls, which records its unknown fields too, so that one table has all."""
        system = self.instance.system
        fields = [symbol.name for symbol in system.of_kind(Kind.VAR) if symbol.grid]
        return self.simulate(self.instants, fields, None, None, {}) if arguments.controls(system) else None

    @cached_property
    def trajectory_plot(self) -> TrajectoryPlot | None:
        """Returns the run and the path constraints of a problem that depends on a run and is no fit."""
        system, equations = self.instance.system, self.instance.system.equations
        if equations.fit or not (arguments.controls(system) or (equations.samples and equations.states)):
            return None
        return TrajectoryPlot(
            self.simulate(self.instants, (), None, None, {}), time_label(system), self._path_constraints()
        )

    @property
    def instants(self) -> Reals:
        """Returns the model's output times and each control's own, so that no piece is missed."""
        system = self.instance.system
        assert system.time is not None
        instants = [symbol.pieces.instants for symbol in system.symbols.values() if symbol.pieces]
        t = np.unique(np.concatenate([system.time.outputs(), *instants]))
        return t[np.diff(t, append=np.inf) > system.time.resolution]

    def _path_constraints(self) -> list[ConstraintSeries]:
        system = self.instance.system
        if (path := system.constraints.path) is None:
            return []
        arrays = path.lower, path.body, path.upper
        timing = arguments.timing(system, self.instants, None, self.integration)
        values = simulate(self.instance, arrays, timing).values
        names = np.array([split_key(system.constraints.names[owner])[0] for owner in path.owners], object)
        return [
            ConstraintSeries(name, timing.instants, *(values[array][0][:, names == name] for array in arrays))
            for name in dict.fromkeys(names)
        ]
