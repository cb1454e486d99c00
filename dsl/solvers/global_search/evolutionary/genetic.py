"""This module implements a genetic algorithm, composed of a coding, a selection, a crossover and a mutation."""

from dataclasses import dataclass, field

import numpy as np

from dsl.diagnostics import listing
from dsl.problems.interface import Vector
from dsl.solvers.global_search.evolutionary.coding import CODINGS
from dsl.solvers.global_search.evolutionary.evolution import Evolution, State
from dsl.solvers.global_search.evolutionary.population import Genes, Population
from dsl.solvers.global_search.evolutionary.selection import SELECTIONS, draw, draw_distinct
from dsl.solvers.global_search.evolutionary.variation import CROSSOVERS, MUTATIONS

_MOST_BITS = 52  # a double holds no more
_SIGMA_DECADES = (-3, 0)


@dataclass(frozen=True, kw_only=True)
class GeneticAlgorithm(Evolution):
    """The GeneticAlgorithm solver breeds a population by selection, crossover and mutation.

    It needs no derivatives, so jumps, integers and many minima do not trouble it. It is slow to find the last digits.
    """

    name = "ga"

    coding: str = field(default="real", metadata={"choices": tuple(CODINGS)})
    bits: int = 24
    """The number of bits for each unknown, in the codings that have bits."""
    selection: str = field(default="rank", metadata={"choices": tuple(SELECTIONS)})
    """The rule that draws the parents of each pair, and the survivors."""
    elite: int = 1
    """How many of the best, among parents and children, survive for certain."""
    crossover: str = field(default="auto", metadata={"choices": ("auto", *CROSSOVERS)})
    crossover_rate: float = 0.9
    """The chance that a pair is crossed, and not copied."""
    alpha: float = np.nan
    """The weight of a blend. By default, it is drawn for each pair."""
    mutation: str = field(default="auto", metadata={"choices": ("auto", *MUTATIONS)})
    mutation_rate: float = np.nan
    """The chance that a gene mutates. By default, one over their number, and at most a quarter."""
    sigma: float = np.nan
    """The size of a normal mutation, as a fraction of the range. By default each child draws its own."""

    def __post_init__(self) -> None:
        super().__post_init__()
        coding = CODINGS[self.coding]
        for option, suited in (("crossover", coding.crossovers), ("mutation", coding.mutations)):
            wanted = f"{listing(suited, 'or')} with `coding={self.coding}`"
            self.require(getattr(self, option) in ("auto", *suited), option, wanted)
        for option in ("crossover_rate", "alpha", "mutation_rate", "sigma"):
            self.require(not getattr(self, option) > 1, option, "from 0 to 1")
        self.require(1 <= self.bits <= _MOST_BITS, "bits", f"from 1 to {_MOST_BITS}")
        self.require(self.elite <= self.population, "elite", f"at most `population`, which is {self.population}")
        drawn = self.population - self.elite
        is_enough = self.survival == "plus" or self._offspring_count >= drawn
        self.require(is_enough, "children", f"at least {drawn} with `survival=comma`, to fill the population")

    @property
    def _offspring_count(self) -> int:
        return self.children or self.population

    def encode(self, coordinates: Vector) -> Genes:
        return CODINGS[self.coding].encode(coordinates, self.bits)

    def decode(self, genes: Genes, dimension: int) -> Vector:
        return CODINGS[self.coding].decode(genes, dimension)

    def breed(self, state: State) -> Genes:
        """Returns the genes of children from pairs of selected parents, by crossover and then mutation."""
        parents, pairs = state.parents, -(-self._offspring_count // 2)
        chosen = draw(SELECTIONS[self.selection], parents.costs(state.epsilon), 2 * pairs, state.generator)
        children = self._crossed(parents.genes[chosen[:pairs]], parents.genes[chosen[pairs:]], state.generator)
        return self._mutated(children[: self._offspring_count], state.generator)

    def survivors(self, state: State, children: Population) -> Population:
        """Returns the elite, and members that the selection rule draws to fill the population."""
        # Children come first, so that they win ties and the population can drift across a plateau.
        everyone = Population.joined([children, state.parents])
        elite, rest = np.split(everyone.order(state.epsilon), [self.elite])
        if self.survival == "comma":
            rest = rest[rest < len(children)]
        if vacancies := self.population - self.elite:
            costs = everyone.costs(state.epsilon)[rest]
            elite = np.r_[elite, rest[draw_distinct(SELECTIONS[self.selection], costs, vacancies, state.generator)]]
        return everyone[elite]

    def _crossed(self, x: Genes, y: Genes, generator: np.random.Generator) -> Genes:
        crossover = CROSSOVERS[CODINGS[self.coding].crossovers[0] if self.crossover == "auto" else self.crossover]
        each_pair = (len(x), 1)
        alpha = generator.random(each_pair) if np.isnan(self.alpha) else np.full(each_pair, self.alpha)
        is_crossed = generator.random(each_pair) < self.crossover_rate
        return np.concatenate(np.where(is_crossed, crossover(x, y, alpha, generator), (x, y)))

    def _mutated(self, genes: Genes, generator: np.random.Generator) -> Genes:
        mutation = MUTATIONS[CODINGS[self.coding].mutations[0] if self.mutation == "auto" else self.mutation]
        each_child = (len(genes), 1)
        is_drawn = np.isnan(self.sigma)
        sigma = 10 ** generator.uniform(*_SIGMA_DECADES, each_child) if is_drawn else np.full(each_child, self.sigma)
        rate = min(1 / genes.shape[1], 0.25) if np.isnan(self.mutation_rate) else self.mutation_rate
        return np.where(generator.random(genes.shape) < rate, mutation(genes, sigma, generator), genes)
