"""This module implements gradient matching: a fit of a model's rates to the changes of measured states, with no run."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dsl.codegen.kernel_spec import Forward, KernelSpec
from dsl.ir.indices import Reals
from dsl.ir.system import TIME
from dsl.problems.interface import LeastSquares, Problem, Residuals, Vector
from dsl.runtime.instance import Instance
from dsl.runtime.kernels.kernel import Kernel

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_PRECISION = 1e-15


@dataclass(frozen=True)
class Trajectory:
    """A Trajectory holds measurements of all states at increasing instants."""

    instants: Reals
    states: Reals
    """Instants x states."""


class RateMatching(LeastSquares):
    """A RateMatching problem has the unknowns and bounds of a fit, none of its constraints, and needs no run.

    It matches either central differences of the states with the rates, or their changes since the first instant with
    trapezoid sums of the rates. If that instant is the start, it matches the initial values too.
    """

    is_likelihood = False

    def __init__(self, instance: Instance, fit: Problem, measured: Trajectory, by_integrals: bool) -> None:
        self.names, self.x0, self.lower, self.upper = fit.names, fit.x0, fit.lower, fit.upper
        self.integer, self.logscale = np.zeros_like(fit.integer), fit.logscale
        self.constraint_names, self.constraint_lower, self.constraint_upper = [], np.empty(0), np.empty(0)
        self._inputs, self._measured, self._by_integrals = instance.inputs, measured, by_integrals

        equations, time = instance.system.equations, instance.system.time
        assert time is not None
        self._has_start = measured.instants[0] - time.start <= time.resolution
        states, unknowns = equations.states, equations.unknowns
        initial = KernelSpec(tuple(x.initial for x in states), unknowns, unknowns, (Forward(len(self.names)),), True)
        arguments = (TIME, *(x.value for x in states), *unknowns)
        rates = replace(initial, results=tuple(x.rate for x in states), arguments=arguments)
        self._initial, self._rates = instance.kernels[initial], instance.kernels[rates]
        # Each state counts in its own size, so that its units do not matter.
        sizes = abs(measured.states).max(axis=0)
        self._sizes = np.where(sizes > 0, sizes, 1)

    def residuals(self, x: ArrayLike) -> Residuals:
        point, t, y = np.array(x, float), self._measured.instants, self._measured.states
        unknowns, directions = len(point), np.eye(len(point))

        def evaluated(kernel: Kernel, *leading: ArrayLike) -> Reals:
            """Returns for each state the kernel's value, and then its gradient."""
            results = kernel.results(self._inputs, np.concatenate([*leading, point, directions], axis=None))
            return np.column_stack([results[: y.shape[1]], results[y.shape[1] :].reshape(-1, unknowns)])

        rates = np.array([evaluated(self._rates, *row) for row in zip(t, y, strict=True)])
        if self._by_integrals:
            misfits = np.cumsum((rates[1:] + rates[:-1]) * np.diff(t).reshape(-1, 1, 1) / 2, axis=0)
            misfits[..., 0] -= y[1:] - y[0]
        else:
            misfits = rates[1:-1] * (t[2:] - t[:-2]).reshape(-1, 1, 1)
            misfits[..., 0] -= y[2:] - y[:-2]
        if self._has_start:
            misfits = np.concatenate([[evaluated(self._initial)], misfits])
            misfits[0, :, 0] -= y[0]
        rows = (misfits / self._sizes[:, np.newaxis]).reshape(-1, unknowns + 1)
        values, noise = rows[:, 0], _PRECISION * len(rows) ** 0.5
        return Residuals(point, float(values @ values), values, rows[:, 1:], len(rows), _PRECISION, noise)

    def objective(self, x: ArrayLike) -> float:
        return self.residuals(x).objective

    def value_and_gradient(self, x: ArrayLike) -> tuple[float, Vector]:
        at = self.residuals(x)
        return at.objective, 2 * at.values @ at.jacobian

    def hessian_vector(self, x: ArrayLike, v: ArrayLike) -> Vector:
        return np.asarray(self.hessian(x) @ np.asarray(v))

    def hessian(self, x: ArrayLike, multipliers: ArrayLike | None = None) -> csr_array:
        """Returns the Gauss-Newton Hessian, which is exact for rates that are linear in the unknowns."""
        from scipy.sparse import csr_array

        jacobian = self.residuals(x).jacobian
        return csr_array(2 * jacobian.T @ jacobian)

    def constraints(self, x: ArrayLike) -> Vector:
        return np.empty(0)

    def jacobian(self, x: ArrayLike) -> csr_array:
        from scipy.sparse import csr_array

        return csr_array((0, len(self.names)))

    def explain(self, x: ArrayLike) -> str:
        return "a rate or its derivative is not finite at the measured states"
