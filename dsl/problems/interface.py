"""This module defines what solvers see of a model: functions of a flat vector of unknowns, and their derivatives."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Protocol, Self, TypeGuard, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsl.linalg.dense import spectrum, without_zeros

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Vector = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.int64]
Item = TypeVar("Item")
Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Structure:
    """A Structure holds what the compiler can tell of a problem without solving it. The default assumes nothing."""

    objective_degree: float = math.inf
    """The degree of the objective as a polynomial in the unknowns; infinite if it is no polynomial."""
    constraint_degree: float = math.inf
    has_kinks: bool = False
    """Whether the problem has kinks or jumps, and so is not smooth."""
    has_only_abs_terms: bool = False
    """Whether it has kinks, and all are terms `w·abs(x[i])` of the objective."""
    needs_runs: bool = False
    """Whether an evaluation integrates the model. The Hessian is then dense, and costs a run for each unknown."""
    has_controls: bool = False

    @property
    def is_linear(self) -> bool:
        """Returns whether the objective and all constraints are affine in the unknowns."""
        return self.objective_degree <= 1 and self.constraint_degree <= 1

    @property
    def name(self) -> str:
        """Returns the class of the problem: `linear`, `quadratic` or `nonlinear`."""
        if self.is_linear:
            return "linear"
        return "quadratic" if self.objective_degree == 2 and self.constraint_degree <= 1 else "nonlinear"


@dataclass(frozen=True)
class Evaluations:
    """Evaluations hold a problem's objective and constraints at many points, with a first axis of points."""

    objectives: Vector
    constraints: Vector
    steps: Vector
    """How many steps the integrator took; 0 where nothing is integrated."""
    ran_out: Mask
    """Where there is no value only because the run reached `max_steps`."""

    @property
    def has_value(self) -> Mask:
        """Returns for each point whether its objective and all its constraints are finite."""
        return np.asarray(np.isfinite(self.objectives) & np.isfinite(self.constraints).all(axis=1))

    @staticmethod
    def joined(parts: Iterable[Evaluations]) -> Evaluations:
        """Returns the evaluations of several sets of points, one set after another."""
        return Evaluations(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


class Scaling(NamedTuple):
    """A Scaling holds what has been measured at a problem's start, and `None` for what no solver has asked yet."""

    sizes: Vector | None = None
    steepness: float | None = None
    abs_weights: Vector | None = None


class Region(NamedTuple):
    """A Region holds where a solver starts and may search, which is what solvers vary between subproblems."""

    x0: Vector
    lower: Vector
    upper: Vector
    integer: Mask
    scaling: Scaling


class Path(Protocol):
    """A Path gives the path constraints, which must hold at every instant. A problem has rows for only some
    instants.
    """

    @property
    def span(self) -> tuple[float, float]:
        """Returns the start and the end of the run."""

    @property
    def instants(self) -> Vector:
        """Returns the instants at which the problem imposes the path constraints."""

    @property
    def rows(self) -> Indices:
        """Returns the problem's row for each path constraint and each of `instants`."""

    def values(self, x: Vector, instants: Vector) -> Vector:
        """Returns the values of the path constraints at any instants, as constraints x instants."""

    def grid(self, x: Vector) -> Vector:
        """Returns increasing instants that resolve the run, with both sides of each jump that is known in advance."""


class Problem(ABC):
    """A Problem is a nonlinear program: minimise `objective(x)` within bounds on `x` and on `constraints(x)`.

    Those are `lower <= x <= upper` and `constraint_lower <= constraints(x) <= constraint_upper`, all in the model's own
    units. Where the model has no value, such as after a failed run, results are NaN.
    """

    names: Sequence[str]
    x0: Vector
    lower: Vector
    upper: Vector
    integer: Mask
    logscale: Mask
    constraint_names: list[str]
    constraint_lower: Vector
    constraint_upper: Vector
    structure: Structure = Structure()
    maximizes: bool = False
    """Whether the objective is the negative of one that the user wants to raise."""
    max_steps: float = math.inf
    """The number of steps after which the run behind an evaluation is given up."""
    scaling: Scaling = Scaling()

    def __copy__(self) -> Self:
        """Shares all attributes with the copy, also those that a pickle leaves out."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    @property
    def start_sizes(self) -> Vector:
        """Returns the magnitude of each unknown's start, with 1 in place of 0."""
        if (sizes := self.scaling.sizes) is None:
            sizes = self._measure_start_sizes()
            self.scaling = self.scaling._replace(sizes=sizes)
        return sizes

    @property
    def steepness_at_start(self) -> float:
        """Returns the most that the objective changes, to first order, when one unknown changes by its own size."""
        if (steepness := self.scaling.steepness) is None:
            _, gradient = self.value_and_gradient(self.x0)
            steepness = float(np.nan_to_num(abs(gradient) * self.start_sizes, posinf=0).max())
            self.scaling = self.scaling._replace(steepness=steepness)
        return steepness

    @property
    def abs_weights(self) -> Vector:
        """Returns the `w` for which the objective less `w · abs(x)` is smooth, if `structure.has_only_abs_terms`."""
        if (weights := self.scaling.abs_weights) is None:
            weights = self._measure_abs_weights()
            self.scaling = self.scaling._replace(abs_weights=weights)
        return weights

    @property
    def region(self) -> Region:
        """Returns the start, the bounds and the integrality of the unknowns, with the scales measured so far."""
        return Region(self.x0, self.lower, self.upper, self.integer, self.scaling)

    @property
    def has_integers(self) -> bool:
        """Returns whether any unknown must be a whole number."""
        return bool(np.count_nonzero(self.integer))

    @property
    def attainable_bounds(self) -> tuple[Vector, Vector]:
        """Returns the lower and upper bounds, with those of integer unknowns rounded inwards."""
        lower, upper, integer = self.lower, self.upper, self.integer
        if not self.has_integers:
            return lower, upper
        return np.where(integer, np.ceil(lower), lower), np.where(integer, np.floor(upper), upper)

    def clipped(self, x: Vector) -> Vector:
        """Returns the projection of a point, or of each row, onto the bounds."""
        inside: Vector = np.minimum(np.maximum(x, self.lower), self.upper)
        return inside

    @property
    def path(self) -> Path | None:
        """Returns the path constraints, if there are any."""
        return None

    @property
    def written_names(self) -> Sequence[str]:
        """Returns the names of the constraints as the model has them. A path constraint has many rows."""
        return self.constraint_names

    @property
    def constraint_owners(self) -> Indices:
        """Returns for each row its constraint's place in `written_names`. The places do not decrease."""
        return np.arange(len(self.constraint_names))

    def written_name(self, row: int) -> str:
        """Returns the model's name for the constraint that a row belongs to."""
        return self.written_names[int(self.constraint_owners[row])]

    def with_path_instants(self, instants: Vector) -> Self:
        """Returns this problem with its path constraints imposed at as many other instants."""
        return self

    def with_region(self, region: Region) -> Self:
        """Returns this problem with another start and other bounds. All such changes go through this method."""
        variant = copy.copy(self)
        variant.x0, variant.lower, variant.upper, variant.integer, variant.scaling = region
        return variant

    def with_bounds(self, lower: Vector, upper: Vector) -> Self:
        """Returns this problem in another box, with every unknown continuous."""
        start, integer = np.clip(self.x0, lower, upper), np.zeros_like(self.integer)
        return self.with_region(Region(start, lower, upper, integer, self.scaling))

    def with_integers_at(self, x: Vector) -> Self:
        """Returns the continuous problem that is left when the integer unknowns are fixed as in `x`."""
        return self.with_bounds(np.where(self.integer, x, self.lower), np.where(self.integer, x, self.upper))

    def with_start(self, x: Vector) -> Self:
        """Returns this problem from another start. The first start still tells the sizes of the unknowns."""
        scaling = Scaling(sizes=self.start_sizes, abs_weights=self.scaling.abs_weights)
        return self.with_region(Region(x, self.lower, self.upper, self.integer, scaling))

    def with_max_steps(self, steps: float) -> Self:
        """Returns this problem with no value where a run takes more steps. The limit is never raised."""
        return self

    def map(self, task: Callable[[Self, Item], Answer], items: Iterable[Item]) -> Iterator[Answer]:
        """Yields `task(problem, item)` for each item in turn. Workers may run them, so tasks and items must pickle.

        Each gets a copy of the problem as it is now, and so nothing that another has left in its caches.
        """
        as_now = copy.copy(self)
        return (task(copy.copy(as_now), item) for item in items)

    def evaluate_many(self, points: ArrayLike, threads: int = 1) -> Evaluations:
        """Returns the objective and the constraints at each row. The results do not depend on `threads`."""
        rows = self._points(points, threads)
        objectives, constraints = np.empty(len(rows)), np.empty((len(rows), len(self.constraint_names)))
        for i, x in enumerate(rows):
            objectives[i] = self.objective(x)
            if self.constraint_names:
                constraints[i] = self.constraints(x)
        return Evaluations(objectives, constraints, np.zeros(len(rows)), np.zeros(len(rows), bool))

    @abstractmethod
    def objective(self, x: ArrayLike) -> float:
        """Returns the objective `f`, which is always the one to minimise."""

    @abstractmethod
    def value_and_gradient(self, x: ArrayLike) -> tuple[float, Vector]:
        """Returns the objective `f` and its gradient `∇f`."""

    @abstractmethod
    def hessian_vector(self, x: ArrayLike, v: ArrayLike) -> Vector:
        """Returns the Hessian-vector product `∇²f · v`."""

    @abstractmethod
    def constraints(self, x: ArrayLike) -> Vector:
        """Returns the values `c` of the constraints, one for each of `constraint_names`."""

    @abstractmethod
    def jacobian(self, x: ArrayLike) -> csr_array:
        """Returns the sparse Jacobian of the constraints."""

    @abstractmethod
    def hessian(self, x: ArrayLike, multipliers: ArrayLike | None = None) -> csr_array:
        """Returns both triangles of the Lagrangian's Hessian, `∇²f + Σ λᵢ∇²cᵢ`. Without multipliers, `λ` is 0."""

    def constraint_hessian(self, x: ArrayLike, multipliers: ArrayLike) -> csr_array:
        """Returns the constraints' part of the Lagrangian's Hessian, `Σ λᵢ∇²cᵢ`."""
        return self.hessian(x, multipliers) - self.hessian(x)

    @abstractmethod
    def explain(self, x: ArrayLike) -> str:
        """Returns why the objective, a constraint or a gradient is not finite at a point."""

    def _point(self, x: ArrayLike, name: str = "x") -> Vector:
        return np.asarray(x, float)

    def _points(self, points: ArrayLike, threads: int) -> Vector:
        return np.asarray(points, float)

    def _measure_start_sizes(self) -> Vector:
        return np.where(self.x0 != 0, abs(self.x0), 1)

    def _measure_abs_weights(self) -> Vector:
        return np.zeros(len(self.names))


@dataclass
class Residuals:
    """Residuals are the Gauss-Newton model of a fit at `x`.

    A step `d` changes the objective by about `‖values + jacobian·d‖² - ‖values‖²`. Solvers, checks and standard errors
    share one such model, so none may change it.
    """

    x: Vector
    objective: float
    values: Vector
    jacobian: Vector
    rows: int
    """How many observations count."""
    precision: float
    """The relative error of the model's predictions, from rounding and integration."""
    noise: float
    """The error that this limited precision can cause in `‖values‖`."""
    log_weights: float = 0.0
    """For a weighted sum of squares: the sum of the logarithms of its rows' weights."""
    norm: float = field(init=False)
    has_value: bool = field(init=False)
    """Whether all but the Jacobian is finite."""

    def __post_init__(self) -> None:
        self.norm = math.sqrt(np.vdot(self.values, self.values))  # which does not warn of an overflow
        self.has_value = math.isfinite(self.objective + self.noise + self.norm)

    @cached_property
    @np.errstate(over="ignore")
    def column_norms(self) -> Vector:
        """Returns the Euclidean norm of each column of the Jacobian."""
        norms: Vector = np.hypot.reduce(self.jacobian, axis=0, initial=0)
        return norms

    @property
    def is_finite(self) -> bool:
        """Returns whether the objective, the residuals and their Jacobian are all finite."""
        return self.has_value and math.isfinite(sum(self.column_norms.tolist()))

    @property
    def objective_noise(self) -> float:
        """Returns the difference below which two objectives cannot be told apart."""
        return self.noise * (2 * self.norm + self.noise) + 4 * math.ulp(self.objective)

    @cached_property
    def units(self) -> Vector:
        """Returns the divisors that make each column of the Jacobian a unit vector, and 1 for a column of zeros."""
        return without_zeros(self.column_norms)

    @cached_property
    def spectrum(self) -> tuple[Vector, Vector]:
        """Returns the singular values and right singular vectors of the Jacobian with unit columns."""
        return spectrum(self.jacobian / self.units)


class LeastSquares(Problem):
    """A LeastSquares problem is a fit, which has residuals. For a likelihood, their `2·JᵀJ` is the Fisher
    information.
    """

    is_likelihood: bool
    prefers_gradient: bool = False
    """Whether it has so many unknowns that `residuals`, with a tangent for each, costs as much as a whole descent."""
    can_linearise: bool = True
    """Whether the fit is small enough for `residuals` to be called at all."""

    @abstractmethod
    def residuals(self, x: ArrayLike) -> Residuals:
        """Returns the residuals and their dense Jacobian at a point."""


def is_small_fit(problem: Problem) -> TypeGuard[LeastSquares]:
    """Returns whether a problem is best solved and checked through the Jacobian of its residuals."""
    return isinstance(problem, LeastSquares) and not problem.prefers_gradient
