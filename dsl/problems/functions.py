"""This module turns kernels into functions of the unknowns, whose results are read by name."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from dsl.codegen.kernel_spec import KernelSpec
from dsl.ir.indices import Array, Layout, Reals
from dsl.ir.methods import Integration
from dsl.runtime.instance import Instance
from dsl.runtime.kernels.kernel import Kernel, Output
from dsl.runtime.kernels.schedule import Schedule
from dsl.runtime.kernels.sparse_pattern import SparsePattern

if TYPE_CHECKING:
    from scipy.sparse import csr_array

ONE = np.ones(1)
"""The weight with which the adjoint of a scalar starts."""


class Environment:
    """An Environment holds all that a model's functions depend on beside the unknowns. It never changes.

    That is the values of the params, the integrator's settings, and the instants at which the run is sampled.
    """

    def __init__(self, instance: Instance, integration: Integration, instants: Reals) -> None:
        system = instance.system
        self.instance, self.integration, self.instants = instance, integration, instants
        start, end = (system.time.start, system.time.end) if system.time else (0.0, 0.0)
        schedule = partial(Schedule.of_samples, start, end, instants, integration)
        # With the very same schedule, a model's next problem finds its calls prepared.
        is_usual = integration is system.integration and instants is system.instants
        self.schedule = instance.kernels.memoised(Schedule, schedule) if is_usual else schedule()

    def __reduce__(self) -> tuple[Any, ...]:
        return Environment, (self.instance, self.integration, self.instants)

    def with_integration(self, integration: Integration) -> Environment:
        """Returns this environment with other settings of the same integration method."""
        return Environment(self.instance, integration, self.instants)

    def with_instants(self, places: range, instants: Reals) -> Environment:
        """Returns this environment with the sampling instants at some places replaced."""
        moved = self.instants.copy()
        moved[places] = instants
        return Environment(self.instance, self.integration, moved)

    def scales(self, x: Reals) -> Reals:
        """Returns the length for each unknown's tangent direction at a point.

        Such lengths put sensitivities in the units of the states, whose `atol` they share.
        """
        scales: Reals = np.maximum(abs(x), self.instance.typical_sizes)
        return scales


@dataclass(slots=True)
class Linearisation:
    """A Linearisation holds the values of some arrays at a point, and their Jacobian by the unknowns."""

    values: Reals
    jacobian: Reals
    places: dict[str, slice]

    def number(self, scalar: Array) -> float:
        """Returns the value of a scalar."""
        number: float = self.values.item(self.places[scalar.name].start)
        return number

    def values_of(self, array: Array) -> Reals:
        """Returns the elements of an array."""
        return self.values[self.places[array.name]]

    def jacobian_of(self, array: Array) -> Reals:
        """Returns the derivatives of an array, as elements x unknowns."""
        return self.jacobian[self.places[array.name]]


class ModelFunction:
    """A ModelFunction evaluates one kernel of a model, which is loaded when it is first called.

    Its arguments are those that the kernel spec names, and then the seeds of each derivative. It serves every
    environment of that model.
    """

    def __init__(self, spec: KernelSpec) -> None:
        self.spec = spec
        layout = Layout(spec.results)
        self._places = {array.name: layout.slice(array) for array in spec.results}  # a name hashes faster
        self._size = layout.size
        self._kernel: Kernel | None = None
        self._pattern: SparsePattern | None = None

    def __call__(self, environment: Environment, *arguments: Reals) -> Reals:
        """Returns the kernel's results as one flat vector."""
        kernel = self._kernel or self.load(environment)
        return kernel.results(environment.instance.inputs, _joined(arguments), environment.schedule)

    def load(self, environment: Environment) -> Kernel:
        """Returns the kernel, which is compiled if no cache has it."""
        if self._kernel is None:
            self._kernel = environment.instance.kernels[self.spec]
        return self._kernel

    def place(self, array: Array) -> slice:
        """Returns where the values of an array lie among the results."""
        return self._places[array.name]

    def run(self, environment: Environment, *arguments: Reals) -> Output:
        """Returns the results together with the trace and the report of the run."""
        return self.load(environment)(environment.instance.inputs, _joined(arguments), environment.schedule)

    def value_and_gradient(self, environment: Environment, x: Reals, seeds: Reals) -> tuple[float, Reals]:
        """Returns the value of a scalar and its derivatives, from a kernel that computes both."""
        results = self(environment, x, seeds)
        return results.item(0), results[self._size :]

    def linearise(self, environment: Environment, x: Reals) -> Linearisation:
        """Returns the values and their Jacobian, from a kernel with one tangent for each unknown."""
        unknowns, scales = len(x), environment.scales(x)
        arguments = np.zeros(unknowns * (unknowns + 1))
        arguments[:unknowns], arguments[unknowns :: unknowns + 1] = x, scales  # the directions are a diagonal matrix
        results, size = self(environment, arguments), self._size
        return Linearisation(results[:size], results[size:].reshape(size, unknowns) / scales, self._places)

    def matrix(self, environment: Environment, x: Reals, *seeds: Reals) -> csr_array:
        """Returns the sparse matrix, with a column for each unknown, whose entries the kernel computes."""
        if self._pattern is None:
            self._pattern = SparsePattern(self.load(environment), len(x))
        return self._pattern.filled(self(environment, x, *seeds))

    def diagnose(self, environment: Environment, *arguments: Reals) -> str:
        """Returns why the run fails or a result is not finite under these arguments."""
        from dsl.runtime.diagnosis.failed_runs import diagnose

        instance, output = environment.instance, self.run(environment, *arguments)
        return diagnose(instance.system, self.spec, instance.inputs, _joined(arguments), output)


def _joined(arguments: Sequence[Reals]) -> Reals:
    return arguments[0].ravel() if len(arguments) == 1 else np.concatenate(arguments, axis=None)
