"""This module implements a self-adaptive evolution strategy, whose members carry their own step sizes."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from dsl.problems.interface import Indices, Vector
from dsl.solvers.global_search.evolutionary.evolution import Evolution, State
from dsl.solvers.global_search.evolutionary.population import Genes, Population

_CHILDREN_PER_PARENT = 7
_SIGMA_RANGE = (1e-16, 0.5)  # from the rounding of a coordinate, to where most steps end on a face of the cube


def discrete(genes: Genes, parent_groups: Indices, generator: Generator) -> Genes:
    """Returns children by discrete recombination, in which each gene comes from one of the child's parents."""
    (children, mates), length = parent_groups.shape, genes.shape[1]
    donors = np.take_along_axis(parent_groups, generator.integers(mates, size=(children, length)), axis=1)
    return np.take_along_axis(genes, donors, axis=0)


def intermediate(genes: Genes, parent_groups: Indices, generator: Generator) -> Genes:
    """Returns children by intermediate recombination, in which each gene is the mean over the child's parents."""
    return np.asarray(sum(genes[parents] for parents in parent_groups.T) / parent_groups.shape[1])


RECOMBINATIONS: dict[str, Callable[[Genes, Indices, Generator], Genes]] = {
    "intermediate": intermediate,
    "discrete": discrete,
}


@dataclass(frozen=True, kw_only=True)
class EvolutionStrategy(Evolution):
    """The EvolutionStrategy solver mutates each member by normal steps whose sizes evolve with it.

    Selection alone tunes the steps, wide at first and narrow near a minimum, so it gets many digits right. It converges
    to one basin sooner than `ga`, and is slow along a narrow valley that no axis follows. A member's genes are its
    coordinates, and then its step sizes.
    """

    name = "es"

    population: int = 30
    survival: str = field(default="comma", metadata={"choices": ("plus", "comma")})
    step_sizes: str = field(default="n", metadata={"choices": ("one", "n")})
    """Whether a member has one step size for all the unknowns, or one for each."""
    sigma: float = 0.2
    """The first step size, as a fraction of the range."""
    recombination: str = field(default="discrete", metadata={"choices": tuple(RECOMBINATIONS)})
    mates: int = 2
    """The number of parents of each child. With more than two, recombination is called global."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require(0 < self.sigma <= 1, "sigma", "above 0 and at most 1")
        self.require(1 <= self.mates <= self.population, "mates", f"from 1 to `population`, which is {self.population}")
        is_selective = self.survival == "plus" or self._offspring_count > self.population
        self.require(is_selective, "children", f"above `population`, which is {self.population}, with `survival=comma`")

    @property
    def _offspring_count(self) -> int:
        return self.children or _CHILDREN_PER_PARENT * self.population

    def encode(self, coordinates: Vector) -> Genes:
        members, dimension = coordinates.shape
        return np.hstack([coordinates, np.full((members, dimension if self.step_sizes == "n" else 1), self.sigma)])

    def decode(self, genes: Genes, dimension: int) -> Vector:
        return genes[:, :dimension]

    def breed(self, state: State) -> Genes:
        """Returns the genes of children by recombination, and then mutation of step sizes and coordinates."""
        generator, dimension = state.generator, state.cube.dimension
        able = int(np.isfinite(state.parents.objectives).sum()) or len(state.parents)
        parent_groups = generator.integers(able, size=(self._offspring_count, self.mates))
        coordinates, sigmas = np.hsplit(
            RECOMBINATIONS[self.recombination](state.parents.genes, parent_groups, generator), [dimension]
        )
        # The step sizes mutate first, so that each is judged by a step of its own.
        sigmas = np.clip(sigmas * np.exp(_log_step_changes(sigmas.shape, dimension, generator)), *_SIGMA_RANGE)
        # Steps too short to reach the next whole number would freeze an integer for good.
        steps = np.maximum(sigmas, state.cube.integer_spacing / (1 + np.sqrt(dimension)))
        return np.hstack([np.clip(coordinates + steps * generator.standard_normal(coordinates.shape), 0, 1), sigmas])

    def survivors(self, state: State, children: Population) -> Population:
        """Returns the best of the children, or with `survival=plus` of the children and parents."""
        pool = Population.joined([children, state.parents]) if self.survival == "plus" else children
        return pool[pool.order(state.epsilon)[: self.population]]


def _log_step_changes(shape: tuple[int, ...], dimension: int, generator: Generator) -> Vector:
    """Returns random changes of the logarithms of the step sizes, at the usual learning rates."""
    shared = generator.standard_normal((shape[0], 1))
    if shape[1] == 1:
        return np.asarray(shared / np.sqrt(dimension))
    return np.asarray(
        shared / np.sqrt(2 * dimension) + generator.standard_normal(shape) / np.sqrt(2 * np.sqrt(dimension))
    )
