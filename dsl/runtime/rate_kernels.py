"""This module offers a model's right-hand side and its derivatives to any integrator, as `model.kernels`."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dsl.codegen.kernel_spec import KernelSpec, Reverse, Sparse
from dsl.ir.indices import Integers, Reals
from dsl.ir.system import TIME, Equations, Kind
from dsl.runtime.instance import Instance
from dsl.runtime.kernels.sparse_pattern import SparsePattern
from dsl.runtime.vectors import checked_vector

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def rate_specs(equations: Equations) -> dict[str, KernelSpec]:
    """Returns the kernel specs for the initial states, the rates, their Jacobian and their adjoint.

    A model with delays has none, since its rates are no function of the present states.
    """
    if equations.has_delays:
        return {}
    states = tuple(state.value for state in equations.states)
    residual = KernelSpec(tuple(state.rate for state in equations.states), (TIME, *states))
    return {
        "initial": KernelSpec(tuple(state.initial for state in equations.states)),
        "residual": residual,
        "jacobian": replace(residual, with_respect_to=states, derivatives=(Sparse(),)),
        "adjoint": replace(residual, with_respect_to=(*states, *equations.inputs), derivatives=(Reverse(),)),
    }


def free_inputs(instance: Instance) -> tuple[Reals, list[str], Integers]:
    """Returns the inputs with each var at its start, and the names and places of those that make up `p`."""
    system, inputs = instance.system, instance.inputs.copy()
    starts = {name: bounds.start for name, bounds in instance.bounds_by_name.items()}
    slots: dict[str, int] = {}
    for symbol in system.symbols.values():
        if symbol.input and not symbol.structural:
            part = system.input_layout.slice(symbol.input)
            inputs[part] = starts.get(symbol.name, inputs[part])
            slots.update(zip(symbol.element_names, range(part.start, part.stop), strict=True))
    slots = {name: slot for name, slot in slots.items() if not np.isnan(inputs[slot])}
    return inputs, list(slots), np.array(list(slots.values()), np.int64)


class Kernels:
    """Kernels evaluate the right-hand side of `y' = f(t, y, p)` and its derivatives on flat vectors.

    `p` holds the params and vars that can change independently: not the structural ones, and not those that
    follow from others by a formula.
    """

    def __init__(self, instance: Instance) -> None:
        system = instance.system
        self._instance, self._kernels = instance, instance.kernels
        self._specs = rate_specs(system.equations)
        self.state_names = [name for state in system.of_kind(Kind.STATE) for name in state.element_names]
        self._inputs, self.param_names, self._slots = free_inputs(instance)

    def __reduce__(self) -> tuple[Any, ...]:
        return Kernels, (self._instance,)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Takes the attributes that dslc 0.1.0 pickled in place of an instance."""
        kernels = state.pop("_library")
        vars(self).update(state, _kernels=kernels, _specs=rate_specs(kernels.equations))

    @property
    def p(self) -> Reals:
        """Returns the present values of the params, in the order of `param_names`."""
        return self._inputs[self._slots]

    @property
    def y0(self) -> Reals:
        """Returns the initial states under the present params, in the order of `state_names`."""
        return self._default_y0.copy()

    @cached_property
    def _default_y0(self) -> Reals:
        return self.initial()

    def initial(self, p: ArrayLike | None = None) -> Reals:
        """Returns the initial states under the params `p`."""
        return self._call("initial", p)

    def residual(self, t: float, y: ArrayLike, p: ArrayLike | None = None) -> Reals:
        """Returns the rates `f(t, y, p)`."""
        return self._call("residual", p, *self._point(t, y))

    def jacobian(self, t: float, y: ArrayLike, p: ArrayLike | None = None) -> csr_array:
        """Returns the sparse Jacobian `df/dy`, whose pattern is the same at every point."""
        return self._pattern.filled(self._call("jacobian", p, *self._point(t, y)))

    @cached_property
    def _pattern(self) -> SparsePattern:
        return SparsePattern(self._kernels[self._specs["jacobian"]], len(self.state_names))

    def adjoint(self, t: float, y: ArrayLike, p: ArrayLike | None, w: ArrayLike) -> tuple[Reals, Reals]:
        """Returns the vector-Jacobian products `(wᵀ df/dy, wᵀ df/dp)`."""
        size = len(self.state_names)
        gradient = self._call("adjoint", p, *self._point(t, y), checked_vector(w, size, "w"))
        return gradient[:size], gradient[size + self._slots]

    def _point(self, t: float, y: ArrayLike) -> tuple[Reals, Reals]:
        return checked_vector(t, 1, "t"), checked_vector(y, len(self.state_names), "y")

    def _call(self, name: str, p: ArrayLike | None, *arguments: Reals) -> Reals:
        inputs = self._inputs
        if p is not None:
            inputs = inputs.copy()
            inputs[self._slots] = checked_vector(p, len(self._slots), "p")
        return self._kernels[self._specs[name]].results(inputs, np.concatenate([(), *arguments]))
