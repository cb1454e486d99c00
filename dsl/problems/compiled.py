"""This module implements `Problem` for the objective and the constraints of a compiled model."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from dsl.codegen.abi import Report
from dsl.codegen.kernel_spec import KernelSpec
from dsl.diagnostics import Span
from dsl.ir.indices import Array, Layout, Reals
from dsl.ir.methods import Integration
from dsl.ir.nan_conditions import UNDECIDED
from dsl.ir.system import Goal, Kind
from dsl.linalg.dense import without_zeros
from dsl.problems.checked import checked_points
from dsl.problems.derivatives import Derivatives
from dsl.problems.description import Description
from dsl.problems.dynamic import DynamicDerivatives
from dsl.problems.functions import Environment, ModelFunction
from dsl.problems.interface import Answer, Evaluations, Indices, Item, Problem, Region, Vector
from dsl.problems.path_constraints import PathSampler
from dsl.problems.static import StaticDerivatives
from dsl.runtime.instance import Instance
from dsl.runtime.kernels.kernel import NOTHING
from dsl.runtime.simulation import lanes_for
from dsl.runtime.vectors import checked_vector

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from dsl.runtime.workers.interface import Workers

_ROUNDING = 1e-14


class _AffineConstraints(NamedTuple):
    """_AffineConstraints are `matrix · x + offsets`, as long as the run is sampled at these very instants."""

    instants: Reals
    matrix: csr_array
    offsets: Reals


class CompiledProblem(Problem):
    """A CompiledProblem checks its arguments, and has a model's kernels evaluate them.

    Its `Description` and its `Derivatives` belong to the model. A variant of it, from one of the `with_` methods,
    differs only in its `Region` and its `Environment`.
    """

    def __init__(self, instance: Instance, integration: Integration) -> None:
        system, bounds = instance.system, instance.bounds
        method = integration.method if system.equations.samples else None
        self._derivatives = instance.kernels.memoised(
            (Derivatives, method), lambda: self._choose_derivatives(Description.of(system, method))
        )
        self._description = description = self._derivatives.description
        self._workers: Workers[Any, Any] | None = None
        self._affine: _AffineConstraints | None = None
        self._set_environment(Environment(instance, integration, system.instants))

        # The user gets copies, and may change them.
        self.names, self.constraint_names = copy.copy(description.names), description.constraint_names.copy()
        self.integer, self.logscale = description.integer.copy(), description.logscale.copy()
        self.structure, self.maximizes = description.structure, system.goal is Goal.MAXIMIZE
        self.x0 = np.concatenate([part.start for part in bounds])
        self.lower = np.concatenate([part.lower for part in bounds])
        self.upper = np.concatenate([part.upper for part in bounds])
        self.constraint_lower, self.constraint_upper = np.empty(0), np.empty(0)
        if self.constraint_names:
            evaluator = system.evaluator(instance.inputs)
            self.constraint_lower = evaluator.array(system.constraints.lower)
            self.constraint_upper = evaluator.array(system.constraints.upper)

    def __reduce__(self) -> tuple[Any, ...]:
        """Leaves out the workers, and what belongs to the model. The instance brings the machine code along."""
        shared = (self._derivatives, self._description, self._workers)
        own = {name: value for name, value in vars(self).items() if all(value is not part for part in shared)}
        return type(self), (self._environment.instance, self._environment.integration), own

    @staticmethod
    def _choose_derivatives(description: Description) -> Derivatives:
        return DynamicDerivatives(description) if description.method else StaticDerivatives(description)

    # What the problem is

    @property
    def written_names(self) -> Sequence[str]:
        return self._description.system.constraints.names

    @property
    def constraint_owners(self) -> Indices:
        return self._description.system.constraints.owners

    @property
    def path(self) -> PathSampler | None:
        path, constraints = self._description.system.constraints.path, self._derivatives.run_constraints
        if path is None or constraints is None or not len(path.owners):
            return None
        return PathSampler(path, constraints, self._environment)

    def usual_specs(self) -> dict[str, KernelSpec]:
        """Returns the kernels that the default solvers call, by the names that a listing gives them."""
        return self._derivatives.usual_specs()

    # Variants

    def with_path_instants(self, instants: Reals) -> Self:
        path = self._description.system.constraints.path
        assert path is not None
        return self._with_environment(self._environment.with_instants(path.instants, instants))

    def with_max_steps(self, steps: float) -> Self:
        return self._with_integration(max_steps=steps) if steps < self.max_steps else self

    def with_default_atol(self) -> Self:
        """Returns this problem under the absolute tolerance that applies if the user gives none."""
        return self._with_integration(atol=None)

    def with_workers(self, workers: Workers[CompiledProblem, Any] | None) -> Self:
        """Returns this problem with `map` and `evaluate_many` run by workers, each of which holds it too."""
        if workers is None:
            return self
        variant = copy.copy(self)
        variant._workers = workers
        return variant

    def _with_integration(self, **changes: Any) -> Self:
        environment = self._environment
        return self._with_environment(environment.with_integration(replace(environment.integration, **changes)))

    def _with_environment(self, environment: Environment) -> Self:
        variant = copy.copy(self)
        variant._set_environment(environment)
        return variant

    def _set_environment(self, environment: Environment) -> None:
        self._environment, integration = environment, environment.integration
        self.max_steps = integration.max_steps if self._description.method and integration.is_adaptive else math.inf

    # Evaluation at one point

    def objective(self, x: ArrayLike) -> float:
        return self._derivatives.objective(self._environment, self._point(x)).item()

    def value_and_gradient(self, x: ArrayLike) -> tuple[float, Vector]:
        return self._derivatives.value_and_gradient(self._environment, self._point(x))

    def hessian_vector(self, x: ArrayLike, v: ArrayLike) -> Vector:
        return self._derivatives.hessian_vector(self._environment, self._point(x), self._point(v, "v"))

    def constraints(self, x: ArrayLike) -> Vector:
        if self._derivatives.has_affine_run_constraints:
            affine = self._affine_constraints()
            return np.asarray(affine.matrix @ self._point(x) + affine.offsets)
        return self._derivatives.constraints(self._environment, self._point(x))

    def jacobian(self, x: ArrayLike) -> csr_array:
        if self._derivatives.has_affine_run_constraints:
            return self._affine_constraints().matrix
        return self._derivatives.jacobian(self._environment, self._point(x))

    def hessian(self, x: ArrayLike, multipliers: ArrayLike | None = None) -> csr_array:
        return self._derivatives.hessian(self._environment, self._point(x), self._multipliers(multipliers))

    def constraint_hessian(self, x: ArrayLike, multipliers: ArrayLike) -> csr_array:
        return self._derivatives.constraint_hessian(self._environment, self._point(x), self._multipliers(multipliers))

    def explain(self, x: ArrayLike) -> str:
        return self._derivatives.explain(self._environment, self._point(x))

    def values_at(self, x: Reals, arrays: tuple[Array, ...], through_run: bool = False) -> dict[Array, Reals]:
        """Returns the values of any arrays that the model computes from a point, if need be by way of a run."""
        description = self._description
        method = description.method if through_run else None
        return Layout(arrays).split(
            self._results(KernelSpec(arrays, description.system.equations.unknowns, method=method), x)
        )

    def undecided(self, x: Reals) -> list[Span | None]:
        """Returns the place of a condition outside the run that a NaN decides, if there is one."""
        from dsl.codegen.plan.kernel_plan import conditions_of

        equations = self._description.system.equations
        spec = replace(self._derivatives.objective.spec, results=(equations.objective, equations.constraints))
        spans = self._environment.instance.kernels.memoised(UNDECIDED, lambda: conditions_of(equations, spec).spans)
        if not spans:
            return []
        results = Layout((*spec.results, UNDECIDED)).split(self._results(replace(spec, checks_conditions=True), x))
        number = results[UNDECIDED].item()
        return [spans[int(number) - 1]] if number > 0 else []

    # Evaluation at many points

    def map(self, task: Callable[[Self, Item], Answer], items: Iterable[Item]) -> Iterator[Answer]:
        if self._workers is None:
            return super().map(task, items)
        environment = self._environment
        variant = _Variant(self.region, replace(environment.integration, threads=1), environment.instants, self._affine)
        return self._workers.map(partial(variant.run, task), items)

    def evaluate_many(self, points: ArrayLike, threads: int = 1) -> Evaluations:
        rows, environment = self._points(points, threads), self._environment
        instance, equations = environment.instance, self._description.system.equations
        function = instance.kernels.memoised((Evaluations, self._description.method), self._population_function)
        kernel = function.load(environment)  # before workers are sent the model, so that they get its machine code
        if self._workers and len(rows):
            lanes = kernel.compiled.sizes.lanes
            share = lanes * -(-len(rows) // (lanes * self._workers.size))
            shares = np.split(rows, range(share, len(rows), share))
            return Evaluations.joined(self.map(CompiledProblem.evaluate_many, shares))
        output = kernel(instance.inputs, NOTHING, environment.schedule, rows, threads)
        # The kernel would read a NaN as "not set", and take the start in its place.
        results = np.where(np.isnan(rows).any(axis=1, keepdims=True), np.nan, output.results)
        steps = output.reports[:, Report.STEPS]
        return Evaluations(
            objectives=results[:, function.place(equations.objective).start],
            constraints=results[:, function.place(equations.constraints)],
            steps=steps,
            ran_out=~output.finished & (steps >= self.max_steps),
        )

    def _population_function(self) -> ModelFunction:
        """Builds the function that evaluates many points.

        Each point is a member of an ensemble that varies the starts of the unknowns.
        """
        system, lanes = self._description.system, lanes_for(self._environment.instance)
        results = (system.equations.objective, system.equations.constraints)
        varied = tuple(symbol.input for symbol in system.of_kind(Kind.VAR) if symbol.input)
        return ModelFunction(KernelSpec(results, method=self._description.method, varied=varied, lanes=lanes))

    # Helpers

    def _point(self, x: ArrayLike, name: str = "x") -> Vector:
        return checked_vector(x, len(self.names), name)

    def _points(self, points: ArrayLike, threads: int) -> Vector:
        return checked_points(points, len(self.names), threads)

    def _multipliers(self, multipliers: ArrayLike | None) -> Reals:
        size = len(self.constraint_names)
        return np.zeros(size) if multipliers is None else checked_vector(multipliers, size, "multipliers")

    def _results(self, spec: KernelSpec, x: Reals) -> Reals:
        instance = self._environment.instance
        return instance.kernels[spec].results(instance.inputs, x.ravel(), self._environment.schedule)

    def _affine_constraints(self) -> _AffineConstraints:
        environment, affine = self._environment, self._affine
        if affine is None or affine.instants is not environment.instants:
            matrix = self._derivatives.jacobian(environment, self.x0)
            offsets = self._derivatives.constraints(environment, self.x0) - matrix @ self.x0
            self._affine = affine = _AffineConstraints(environment.instants, matrix, offsets)
        return affine

    def _measure_start_sizes(self) -> Vector:
        """Measures each unknown's size from its start.

        In an array, a start such as `sin(pi)` is meant as 0, and says nothing of the unknown's size.
        """
        sizes = abs(self.x0)
        for part in self._description.system.unknown_layout.split(sizes).values():
            if len(part) > 1:
                part[part <= _ROUNDING * part.max()] = 0
        return without_zeros(sizes)

    def _measure_abs_weights(self) -> Vector:
        """Measures the weight of each term `abs(x)`.

        Each is half the jump of the gradient across 0, over a gap too narrow for the smooth part to notice.
        """
        layout, has_term = self._description.system.unknown_layout, np.zeros(len(self.names), bool)
        for array in self._description.abs_unknowns:
            has_term[layout.slice(array)] = True
        right, left = (self.value_and_gradient(np.where(has_term, side, self.x0))[1] for side in (1e-300, -1e-300))
        return np.where(has_term, (right - left) / 2, 0)


class _Variant(NamedTuple):
    """A _Variant travels with each job, and turns the problem that a worker holds into the sender's."""

    region: Region
    integration: Integration
    instants: Reals
    affine: _AffineConstraints | None
    """The sender's affine constraints, whose last digits depend on the start at which they were found."""

    def run(self, task: Callable[[Any, Item], Answer], held: CompiledProblem, item: Item) -> Answer:
        """Returns the answer of a task on a worker."""
        problem = held.with_region(self.region)
        problem._set_environment(Environment(held._environment.instance, self.integration, self.instants))
        problem._affine = self.affine
        return task(problem, item)
