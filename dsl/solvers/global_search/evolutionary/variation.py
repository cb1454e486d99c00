"""This module holds the crossovers and mutations of the genetic algorithm. Each works on all the members at once."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from dsl.problems.interface import Mask, Vector
from dsl.solvers.global_search.evolutionary.population import Genes

Crossover = Callable[[Genes, Genes, Vector, Generator], tuple[Genes, Genes]]
"""A function from pairs of parents, and a weight α in [0, 1] for each pair, to pairs of children."""

Mutation = Callable[[Genes, Vector, Generator], Genes]
"""A function from genes, and a step size σ for each member, to what each gene becomes if it mutates."""

_OVERSHOOT = 1.0  # of the distance between the parents


def one_point(x: Genes, y: Genes, alpha: Vector, generator: Generator) -> tuple[Genes, Genes]:
    """Returns the children of one-point crossover, which swaps the parents' genes from a random inner cut on."""
    is_tail = _tails(x, min(1, x.shape[1] - 1), generator)
    return np.where(is_tail, y, x), np.where(is_tail, x, y)


def whole(x: Genes, y: Genes, alpha: Vector, generator: Generator) -> tuple[Genes, Genes]:
    """Returns the children of whole arithmetic crossover, which blends all the parents' genes with the weight α."""
    return y + alpha * (x - y), x + alpha * (y - x)


def simple(x: Genes, y: Genes, alpha: Vector, generator: Generator) -> tuple[Genes, Genes]:
    """Returns the children of simple arithmetic crossover, which blends the genes from a random one on."""
    return whole(x, y, np.where(_tails(x, 0, generator), alpha, 1), generator)


def extended(x: Genes, y: Genes, alpha: Vector, generator: Generator) -> tuple[Genes, Genes]:
    """Returns children on the line through the parents, which is extended past both.

    The other blends only contract the population, and stall in a narrow valley.
    """
    first, second = whole(x, y, (1 + 2 * _OVERSHOOT) * alpha - _OVERSHOOT, generator)
    return first.clip(0, 1), second.clip(0, 1)


def _tails(genes: Genes, first_cut: int, generator: Generator) -> Mask:
    pairs, length = genes.shape
    return np.arange(length) >= generator.integers(first_cut, length, (pairs, 1))


def flip(genes: Genes, sigma: Vector, generator: Generator) -> Genes:
    """Returns the genes with every bit flipped."""
    return ~genes


def uniform(genes: Genes, sigma: Vector, generator: Generator) -> Genes:
    """Returns fresh uniform genes."""
    return generator.random(genes.shape)


def normal(genes: Genes, sigma: Vector, generator: Generator) -> Genes:
    """Returns the genes plus normal steps of size σ, clipped to the unit cube."""
    return np.clip(genes + sigma * generator.standard_normal(genes.shape), 0, 1)


CROSSOVERS: dict[str, Crossover] = {"extended": extended, "whole": whole, "simple": simple, "one_point": one_point}
MUTATIONS: dict[str, Mutation] = {"normal": normal, "uniform": uniform, "flip": flip}
