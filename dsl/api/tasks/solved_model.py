"""The model with its unknowns at a solution, ready to be run again."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dsl.api.results.runs import Run, drawing_of
from dsl.api.tasks import arguments
from dsl.api.tasks.simulate import run_once, time_label
from dsl.diagnostics import Code, error
from dsl.ir.indices import Reals
from dsl.ir.methods import Integration
from dsl.ir.settings import split_key
from dsl.ir.system import Kind
from dsl.report.values import ConstraintSeries
from dsl.runtime.instance import Instance
from dsl.runtime.simulation import simulate

if TYPE_CHECKING:
    from dsl.report.plotting.figures import Drawing


class Course(NamedTuple):
    """What the plot of a solution shows of its run."""

    run: Run
    time_label: str
    limited: Sequence[ConstraintSeries]

    def drawing(self) -> Drawing:
        from dsl.report.plotting import figures, plots

        return drawing_of(self.run) + figures.Drawing(
            priority_panels=plots.constraint_panels(self.time_label, self.limited)
        )


@dataclass(frozen=True, eq=False)
class Replay:
    x: Reals
    started: Instance
    integration: Integration

    @cached_property
    def instance(self) -> Instance:
        """With `x` for its starts."""
        system, inputs = self.started.system, self.started.inputs.copy()
        parts = system.unknown_layout.split(self.x.copy()).values()
        for symbol, part in zip(system.of_kind(Kind.VAR), parts, strict=True):
            assert symbol.input is not None
            inputs[system.input_layout.slice(symbol.input)] = part
        bounds = (replace(old, start=part, warnings=()) for old, part in zip(self.started.bounds, parts, strict=True))
        return replace(self.started, inputs=inputs, bounds=tuple(bounds))

    def simulate(
        self,
        t: ArrayLike | None,
        outputs: Iterable[str],
        span: Sequence[float] | None,
        method: str | None,
        options: Mapping[str, float | None],
    ) -> Run:
        """The controls are recorded beside the states."""
        system = self.instance.system
        timing = arguments.timing(system, t, span, self.integration.updated(method, options))
        controls = [symbol.name for symbol in arguments.controls(system)]
        asked = [outputs] if isinstance(outputs, str) else outputs
        return run_once(self.instance, arguments.outputs(system, [*controls, *asked]), timing)

    @cached_property
    def trajectory(self) -> Run | None:
        """Of a model with controls. Its unknown fields are among the outputs, so that a table has all of the answer."""
        system = self.instance.system
        fields = [symbol.name for symbol in system.of_kind(Kind.VAR) if symbol.grid]
        return self.simulate(self.instants, fields, None, None, {}) if arguments.controls(system) else None

    @cached_property
    def course(self) -> Course | None:
        """Of a problem that rests on a run, and is no fit."""
        system, equations = self.instance.system, self.instance.system.equations
        if equations.fit or not (arguments.controls(system) or (equations.samples and equations.states)):
            return None
        return Course(self.simulate(self.instants, (), None, None, {}), time_label(system), self._limited())

    @property
    def instants(self) -> Reals:
        """The outputs, and each control's own, so that no piece is missed."""
        system = self.instance.system
        assert system.time is not None
        instants = [symbol.pieces.instants for symbol in system.symbols.values() if symbol.pieces]
        t = np.unique(np.concatenate([system.time.outputs(), *instants]))
        return t[np.diff(t, append=np.inf) > system.time.resolution]

    def _limited(self) -> list[ConstraintSeries]:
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


@dataclass(frozen=True)
class PickledReplay:
    """A result that dslc 0.1.0 pickled holds this in place of a `Replay`, and has no model to run."""

    trajectory: Run | None
    course: Course | None

    def simulate(self, *_: object) -> Run:
        hint = "call `model.simulate` with the values of its unknowns"
        raise error(Code.WRONG_TASK, "a result that was pickled by dslc 0.1.0 cannot run its model", hint=hint)
