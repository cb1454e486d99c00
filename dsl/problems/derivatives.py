"""This module defines the strategy by which a compiled problem evaluates and differentiates its model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from dsl.codegen.kernel_spec import KernelSpec
from dsl.ir.indices import Reals
from dsl.problems.description import Description
from dsl.problems.functions import Environment, ModelFunction

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Derivatives(ABC):
    """Derivatives choose the kernels that give the objective `f`, the constraints `c` and the derivatives of both.

    They keep nothing of a point or an environment, so all problems of one model and method share them. Their
    arguments have been checked.
    """

    description: Description
    objective: ModelFunction
    constraints: ModelFunction
    run_constraints: ModelFunction | None = None
    """All constraints by way of a run, if the model has one."""
    has_affine_run_constraints = False
    """Whether the constraints need a run and are affine, such as a budget. One run then serves for every point."""

    @abstractmethod
    def value_and_gradient(self, environment: Environment, x: Reals) -> tuple[float, Reals]:
        """Returns `f` and `∇f`."""

    @abstractmethod
    def hessian_vector(self, environment: Environment, x: Reals, v: Reals) -> Reals:
        """Returns `∇²f · v`."""

    @abstractmethod
    def jacobian(self, environment: Environment, x: Reals) -> csr_array:
        """Returns the Jacobian of `c`."""

    @abstractmethod
    def hessian(self, environment: Environment, x: Reals, multipliers: Reals) -> csr_array:
        """Returns the Hessian of the Lagrangian, `∇²f + Σ λᵢ∇²cᵢ`."""

    @abstractmethod
    def constraint_hessian(self, environment: Environment, x: Reals, multipliers: Reals) -> csr_array:
        """Returns `Σ λᵢ∇²cᵢ`."""

    @abstractmethod
    def explain(self, environment: Environment, x: Reals) -> str:
        """Returns why `f`, `c` or one of their first derivatives is not finite."""

    @abstractmethod
    def usual_specs(self) -> dict[str, KernelSpec]:
        """Returns the kernels that the default solvers call, by the names that a listing gives them."""
