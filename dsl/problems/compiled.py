"""A model's objective and constraints as a `Problem`."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from dsl.codegen.abi import Report
from dsl.codegen.recipes import Forward, Recipe, Reverse, Sparse
from dsl.diagnostics import Span
from dsl.ir.indices import Array, Layout, Reals
from dsl.ir.methods import Integration
from dsl.ir.system import Constraints, Kind, System
from dsl.linalg.dense import without_zeros
from dsl.problems.checked import CheckedProblem
from dsl.problems.interface import Answer, Evaluations, Indices, Item, Structure, Vector
from dsl.problems.names import unknown_names
from dsl.runtime.instance import Instance
from dsl.runtime.kernels.kernel import NOTHING, Kernel, Output
from dsl.runtime.kernels.kernel_cache import KernelCache
from dsl.runtime.kernels.schedule import Schedule
from dsl.runtime.simulation import lanes_for
from dsl.runtime.vectors import vector
from dsl.symbolic import classify

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from dsl.runtime.workers.interface import Workers

_ONE = np.ones(1)
_ROUNDING = 1e-14
_KNOWN: WeakKeyDictionary[KernelCache, dict[Hashable, Any]] = WeakKeyDictionary()
# What the `with_` methods change, and the caches whose last digits depend on where they were filled.
_VARIABLE = (
    "x0",
    "lower",
    "upper",
    "integer",
    "instants",
    "start_sizes",
    "steepness_at_start",
    "abs_weights",
    "_linear_constraints",
)


def _structure_of(system: System) -> tuple[Structure, tuple[Array, ...]]:
    """With the unknowns that have `abs` terms."""
    has_kinks, under_abs = classify.kinks(system.equations)
    needs_runs, has_controls = bool(system.equations.samples), any(x.pieces for x in system.of_kind(Kind.VAR))
    degrees = classify.degrees(system.equations)
    return Structure(*degrees, has_kinks, bool(under_abs), needs_runs, has_controls), under_abs


def _row_names(constraints: Constraints) -> list[str]:
    """A constraint that changes in time has a row for each of some instants, counted from 1."""
    owners, rows = constraints.owners, np.arange(len(constraints.owners))
    numbers = (rows - np.searchsorted(owners, owners) + 1) * (np.bincount(owners)[owners] > 1)
    named = zip(owners.tolist(), numbers.tolist(), strict=True)
    return [f"{constraints.names[owner]}#{number}" if number else constraints.names[owner] for owner, number in named]


def _joined(arguments: Sequence[Reals]) -> Reals:
    return arguments[0].ravel() if len(arguments) == 1 else np.concatenate(arguments, axis=None)


class CompiledProblem(CheckedProblem):
    def __init__(self, instance: Instance, integration: Integration) -> None:
        system, bounds = instance.system, instance.bounds
        symbols = system.of_kind(Kind.VAR)
        sizes = [symbol.array.size for symbol in symbols]
        self._instance = instance
        self.names = copy.copy(self.per_model("names", partial(unknown_names, symbols)))
        self.x0 = np.concatenate([part.start for part in bounds])
        self.lower = np.concatenate([part.lower for part in bounds])
        self.upper = np.concatenate([part.upper for part in bounds])
        self.integer = np.array([unknown.integer for unknown in system.unknowns], bool).repeat(sizes)
        self.logscale = np.array([unknown.logscale for unknown in system.unknowns], bool).repeat(sizes)
        self.constraint_names = self.per_model("rows", partial(_row_names, system.constraints)).copy()
        self.constraint_lower, self.constraint_upper = np.empty(0), np.empty(0)
        if self.constraint_names:
            evaluator = system.evaluator(instance.inputs)
            self.constraint_lower = evaluator.array(system.constraints.lower)
            self.constraint_upper = evaluator.array(system.constraints.upper)

        self.maximizes = system.sense == "maximize"
        self.structure, self._under_abs = self.per_model("structure", partial(_structure_of, system))
        self._method = integration.method if system.equations.samples else ""
        self.instants = system.instants
        self._run_with(integration)
        self._kernels: dict[str, Kernel] = {}
        self._workers: Workers[Any, Any] | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the workers and the loaded kernels. The instance brings their machine code along."""
        kept = {name: value for name, value in vars(self).items() if name not in ("_population_kernel", "_schedule")}
        return kept | {"_kernels": {}, "_workers": None}

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        vars(self).update(state)
        self._run_with(self._run_settings)

    def __copy__(self) -> Self:
        """Share everything with the copy, also what a pickle leaves out."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    @cached_property
    def recipes(self) -> dict[str, Recipe]:
        return self.per_model(("recipes", self._method), self._make_recipes)

    @property
    def written_names(self) -> Sequence[str]:
        return self._instance.system.constraints.names

    @property
    def constraint_owners(self) -> Indices:
        return self._instance.system.constraints.owners

    @cached_property
    def start_sizes(self) -> Vector:
        """In an array, a start such as `sin(pi)` is meant as 0, and says nothing of the unknown's size."""
        sizes = abs(self.x0)
        for part in self._instance.system.unknown_layout.split(sizes).values():
            if len(part) > 1:
                part[part <= _ROUNDING * part.max()] = 0
        return without_zeros(sizes)

    @cached_property
    def abs_weights(self) -> Vector:
        """Half the jump of the gradient across 0, over a gap too narrow for the smooth part to notice."""
        layout, has_term = self._instance.system.unknown_layout, np.zeros(len(self.names), bool)
        for array in self._under_abs:
            has_term[layout.slice(array)] = True
        right, left = (self.value_and_gradient(np.where(has_term, side, self.x0))[1] for side in (1e-300, -1e-300))
        return np.where(has_term, (right - left) / 2, 0)

    def with_max_steps(self, steps: float) -> Self:
        if steps >= self.max_steps:
            return self
        limited = copy.copy(self)
        limited._run_with(replace(self._run_settings, max_steps=steps))
        return limited

    def with_default_atol(self) -> Self:
        twin = copy.copy(self)
        twin._run_with(replace(self._run_settings, atol=None))
        return twin

    def spread_over(self, workers: Workers[CompiledProblem, Any] | None) -> Self:
        """The same problem, with `map` and `evaluate_many` run by workers that hold it too."""
        if workers is None:
            return self
        spread = copy.copy(self)
        spread._workers = workers
        return spread

    def map(self, task: Callable[[Self, Item], Answer], items: Iterable[Item]) -> Iterator[Answer]:
        if self._workers is None:
            return super().map(task, items)
        changes = {name: value for name, value in vars(self).items() if name in _VARIABLE}
        return self._workers.map(partial(_on_worker, changes, replace(self._run_settings, threads=1), task), items)

    def evaluate_many(self, points: ArrayLike, threads: int = 1) -> Evaluations:
        rows = self._population(points, threads)
        kernel = self._population_kernel  # before workers are sent the model, so that they get its machine code
        if self._workers and len(rows):
            lanes = kernel.compiled.sizes.lanes
            share = lanes * -(-len(rows) // (lanes * self._workers.size))
            shares = np.split(rows, range(share, len(rows), share))
            return Evaluations.joined(self.map(CompiledProblem.evaluate_many, shares))
        output = kernel(self._instance.inputs, NOTHING, self._schedule, rows, threads)
        # The kernel would read a NaN as "not set", and take the start in its place.
        results = np.where(np.isnan(rows).any(axis=1, keepdims=True), np.nan, output.results)
        steps = output.reports[:, Report.STEPS]
        return Evaluations(results[:, 0], results[:, 1:], steps, ~output.finished & (steps >= self.max_steps))

    def objective(self, x: ArrayLike) -> float:
        return float(self._results("objective", self._point(x))[0])

    def value_and_gradient(self, x: ArrayLike) -> tuple[float, Vector]:
        results = self._results("gradient", self._point(x), _ONE)
        return float(results[0]), results[1:]

    def hessian_vector(self, x: ArrayLike, v: ArrayLike) -> Vector:
        return self._results("hessian_vector", self._point(x), _ONE, self._point(v, "v"))

    def constraints(self, x: ArrayLike) -> Vector:
        return self._results("constraints", self._point(x))

    def jacobian(self, x: ArrayLike) -> csr_array:
        return self._matrix("constraint_jacobian", self._point(x))

    def hessian(self, x: ArrayLike, multipliers: ArrayLike | None = None) -> csr_array:
        return self._matrix("hessian", self._point(x), _ONE, self._multipliers(multipliers))

    def constraint_hessian(self, x: ArrayLike, multipliers: ArrayLike) -> csr_array:
        of_objective = NOTHING if self._instance.system.equations.fit else np.zeros(1)  # see `_make_recipes`
        return self._matrix("hessian", self._point(x), of_objective, self._multipliers(multipliers))

    def explain(self, x: ArrayLike) -> str:
        point = self._point(x)
        if not np.isfinite(self.constraints(point)).all():
            return self._explain("constraints", point)
        if not np.isfinite(self.jacobian(point).data).all():
            return self._explain("constraint_jacobian", point)
        return self._explain("gradient", point, _ONE)

    def values_at(self, x: Reals, arrays: tuple[Array, ...], through_run: bool = False) -> dict[Array, Reals]:
        """Anything else that the model computes from a point."""
        recipe = Recipe(arrays, self._instance.system.equations.unknowns, method=self._method if through_run else "")
        return Layout(arrays).split(
            self._instance.kernels[recipe].results(self._instance.inputs, x.ravel(), self._schedule)
        )

    def undecided(self, x: Reals) -> list[Span | None]:
        """Returns the place of a condition outside the run that a NaN decides, if there is one."""
        from dsl.codegen.plan import conditions_of

        equations = self._instance.system.equations
        recipe = replace(self.recipes["objective"], results=(equations.objective, equations.constraints))
        if not (spans := self.per_model("conditions", lambda: conditions_of(equations, recipe).spans)):
            return []
        kernel = self._instance.kernels[replace(recipe, method=self._method, checks_conditions=True)]
        number = kernel.results(self._instance.inputs, x.ravel(), self._schedule)[-1]
        return [spans[int(number) - 1]] if number > 0 else []

    def per_model(self, key: Hashable, compute: Callable[[], Answer]) -> Answer:
        """What no value of a param changes is worked out once. It takes longer than a small fit."""
        known = _KNOWN.setdefault(self._instance.kernels, {})
        answer: Answer = known[key] if key in known else known.setdefault(key, compute())
        return answer

    def _make_recipes(self) -> dict[str, Recipe]:
        equations = self._instance.system.equations
        at_x = Recipe(arguments=equations.unknowns, origins=equations.unknowns)
        objective, constraints = (replace(at_x, results=(x,)) for x in (equations.objective, equations.constraints))
        # A fit's objective passes through a run, and has a Hessian of its own.
        lagrangian = constraints.results if equations.fit else (*objective.results, *constraints.results)
        return {
            "objective": objective,
            "gradient": replace(objective, derivatives=(Reverse(),), with_values=True),
            "hessian_vector": replace(objective, derivatives=(Reverse(), Forward(1))),
            "constraints": constraints,
            "constraint_jacobian": replace(constraints, derivatives=(Sparse(),)),
            "hessian": replace(at_x, results=lagrangian, derivatives=(Reverse(), Sparse())),
        }

    def _run_with(self, integration: Integration) -> None:
        system = self._instance.system
        start, end = (system.time.start, system.time.end) if system.time else (0.0, 0.0)
        schedule = partial(Schedule.of_samples, start, end, self.instants, integration)
        is_usual = integration is system.integration and self.instants is system.instants
        self._run_settings = integration
        self._schedule = self.per_model("schedule", schedule) if is_usual else schedule()
        if self._method and integration.is_adaptive:
            self.max_steps = integration.max_steps

    @cached_property
    def _population_kernel(self) -> Kernel:
        system = self._instance.system
        results = (system.equations.objective, system.equations.constraints)
        varied = tuple(symbol.input for symbol in system.of_kind(Kind.VAR) if symbol.input)
        recipe = Recipe(results, method=self._method, varied=varied, lanes=lanes_for(self._instance))
        return self._instance.kernels[recipe]

    def _multipliers(self, multipliers: ArrayLike | None) -> Reals:
        size = len(self.constraint_names)
        return np.zeros(size) if multipliers is None else vector(multipliers, size, "multipliers")

    def _kernel(self, name: str) -> Kernel:
        if name not in self._kernels:
            self._kernels[name] = self._instance.kernels[self.recipes[name]]
        return self._kernels[name]

    def _run(self, kernel: Kernel, *arguments: Reals) -> Output:
        return kernel(self._instance.inputs, _joined(arguments), self._schedule)

    def _results(self, name: str, *arguments: Reals) -> Reals:
        return self._kernel(name).results(self._instance.inputs, _joined(arguments), self._schedule)

    def _matrix(self, name: str, *arguments: Reals) -> csr_array:
        from dsl.runtime.kernels.sparse_pattern import SparsePattern

        pattern = self.per_model(("pattern", name), lambda: SparsePattern(self._kernel(name), len(self.x0)))
        return pattern.filled(self._results(name, *arguments))

    def _explain(self, name: str, *arguments: Reals) -> str:
        return self._diagnose(self.recipes[name], *arguments)

    def _diagnose(self, recipe: Recipe, *arguments: Reals) -> str:
        from dsl.runtime.diagnosis.failed_runs import diagnose

        instance, output = self._instance, self._run(self._instance.kernels[recipe], *arguments)
        return diagnose(instance.system, recipe, instance.inputs, np.concatenate(arguments, axis=None), output)


def _on_worker(
    changes: Mapping[str, object],
    run: Integration,
    task: Callable[[Any, Item], Answer],
    held: CompiledProblem,
    item: Item,
) -> Answer:
    problem = copy.copy(held)
    vars(problem).update(changes)
    problem._run_with(run)
    return task(problem, item)
