"""What solvers see of a model: flat vectors in, numbers out."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Vector = NDArray[np.float64]
Mask = NDArray[np.bool_]


class Problem(ABC):
    """Minimise `objective(x)` for `lower <= x <= upper` and `constraint_lower <= constraints(x) <= constraint_upper`.

    All is in the model's own units. Where the model has no value, such as after a failed run, results are NaN.
    """

    names: list[str]
    x0: Vector
    lower: Vector
    upper: Vector
    integer: Mask
    logscale: Mask
    constraint_names: list[str]
    constraint_lower: Vector
    constraint_upper: Vector

    @abstractmethod
    def objective(self, x: ArrayLike) -> float: ...

    @abstractmethod
    def value_and_gradient(self, x: ArrayLike) -> tuple[float, Vector]: ...

    @abstractmethod
    def hessian_vector(self, x: ArrayLike, v: ArrayLike) -> Vector:
        """`∇²f · v`."""

    @abstractmethod
    def constraints(self, x: ArrayLike) -> Vector: ...

    @abstractmethod
    def jacobian(self, x: ArrayLike) -> csr_array:
        """Of the constraints."""

    @abstractmethod
    def hessian(self, x: ArrayLike, multipliers: ArrayLike | None = None) -> csr_array:
        """The whole symmetric `∇²f + Σ λᵢ∇²cᵢ`."""

    @abstractmethod
    def explain(self, x: ArrayLike) -> str:
        """Why the objective or its gradient is not finite at a point."""


@dataclass(frozen=True)
class Residuals:
    """A fit near `x`: a step `d` changes the objective by about `‖values + jacobian·d‖² - ‖values‖²`."""

    x: Vector
    objective: float
    values: Vector
    jacobian: Vector
    rows: int
    """How many observations count."""
    precision: float
    """The relative error of the model's predictions, from rounding and integration."""
    noise: float
    """The error that this can cause in `‖values‖`."""

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.objective + self.noise + self.values.sum()) and np.isfinite(self.jacobian).all())

    @property
    def objective_noise(self) -> float:
        """Two objectives that are closer than this cannot be told apart."""
        norm = float(np.linalg.norm(self.values))
        return self.noise * (2 * norm + self.noise) + 4 * float(np.spacing(abs(self.objective)))


class LeastSquares(Problem):
    """A fit. For a likelihood, the residuals are such that `2·JᵀJ` is the Fisher information."""

    is_likelihood: bool

    @abstractmethod
    def residuals(self, x: ArrayLike) -> Residuals: ...
