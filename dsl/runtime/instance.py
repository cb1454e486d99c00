"""This module binds the values of params to a checked model, which makes it ready to run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsl.diagnostics import Collector, Diagnostic
from dsl.ir.bounds import Bounds, bounds_of
from dsl.ir.indices import Reals
from dsl.ir.programs import backward_slice
from dsl.ir.settings import Setting, settable
from dsl.ir.system import System, Unknown
from dsl.runtime.kernels.kernel_cache import KernelCache


@dataclass(frozen=True)
class Instance:
    """An Instance is a checked model together with its kernels, the values of its params and the bounds of its
    unknowns.
    """

    system: System
    kernels: KernelCache
    settings: Sequence[Setting]
    inputs: Reals
    bounds: tuple[Bounds, ...]
    """The bounds and the start of each of `system.unknowns`."""

    @staticmethod
    def of(system: System, kernels: KernelCache, settings: Sequence[Setting]) -> Instance:
        """Returns the instance under some settings. The system must have been checked with the structural ones."""
        given = _given(system, settings)
        inputs = np.where(np.isnan(given), system.defaults, given)
        if not system.unknowns:
            return Instance(system, kernels, settings, inputs, ())
        evaluator = system.evaluator(inputs)

        def bound(unknown: Unknown) -> Bounds:
            place = _place_of(unknown.name, system)
            bounds = bounds_of(unknown, system.symbols[unknown.name], evaluator, given[place])
            np.copyto(inputs[place], bounds.start, where=~np.isnan(given[place]))
            return bounds

        return Instance(system, kernels, settings, inputs, tuple(Collector.map(bound, system.unknowns)))

    def with_values(self, added: Sequence[Setting]) -> Instance:
        """Returns this instance under more settings, none of them structural.

        The bounds are evaluated again only if they read one of those, since that takes longer than a short run.
        """
        system, settings, names = self.system, (*self.settings, *added), dict.fromkeys(x.name for x in added)
        if not self._read_by_bounds.isdisjoint(names):
            return Instance.of(system, self.kernels, settings)
        given, bounds = _given(system, added), self.bounds_by_name
        inputs = np.where(np.isnan(given), self.inputs, given)
        for name in filter(bounds.__contains__, names):
            place = _place_of(name, system)
            bounds[name] = bounds[name].started_at(given[place], system.symbols[name])
            np.copyto(inputs[place], bounds[name].start, where=~np.isnan(given[place]))
        return Instance(system, self.kernels, settings, inputs, tuple(bounds.values()))

    @property
    def bounds_by_name(self) -> dict[str, Bounds]:
        """Returns the bounds and the start of each unknown, by its name."""
        return {unknown.name: bounds for unknown, bounds in zip(self.system.unknowns, self.bounds, strict=True)}

    @property
    def warnings(self) -> list[Diagnostic]:
        """Returns the warnings of the analysis, and then those about bounds and starts."""
        return [*self.system.warnings, *(warning for bounds in self.bounds for warning in bounds.warnings)]

    @cached_property
    def typical_sizes(self) -> Reals:
        """Returns a size for each unknown: that of its start, or if that is 0, the width of its bounds up to 1."""
        start = np.concatenate([part.start for part in self.bounds])
        width = np.concatenate([part.upper - part.lower for part in self.bounds])
        return np.where(start != 0, abs(start), np.where(width > 0, np.minimum(width, 1), 1))

    @cached_property
    def _read_by_bounds(self) -> set[str]:
        """Returns the names of the inputs that a bound or a start depends on."""
        system = self.system
        wanted = [array for unknown in system.unknowns for array in (unknown.lower, unknown.upper, unknown.start)]
        read = {
            *wanted,
            *(x for statement in backward_slice(system.equations.program, wanted) for x in statement.sources),
        }
        return {name for name, symbol in system.symbols.items() if symbol.input in read}


def _given(system: System, settings: Sequence[Setting]) -> Reals:
    """Returns the inputs that the settings give, and NaN for the others."""
    given = np.full(len(system.defaults), np.nan)

    def write(setting: Setting) -> None:
        name = setting.name
        setting.write(settable(name, system.symbols), given[_place_of(name, system)])

    Collector.map(write, settings)
    return given


def _place_of(name: str, system: System) -> slice:
    array = system.symbols[name].input
    assert array is not None
    return system.input_layout.slice(array)
