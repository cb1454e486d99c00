"""How a genetic algorithm writes a place of the unit cube as genes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dsl.problems.interface import Vector
from dsl.solvers.global_search.evolutionary.population import Genes


@dataclass(frozen=True)
class Coding:
    encode: Callable[[Vector, int], Genes]
    """Takes the places, and the bits for each unknown."""
    decode: Callable[[Genes, int], Vector]
    """Takes the genes, and the number of unknowns."""
    crossovers: tuple[str, ...]
    """Those that suit it, the default first."""
    mutations: tuple[str, ...]


def to_bits(places: Vector, bits: int) -> Genes:
    """The nearest `k / (2^bits - 1)`, as the bits of `k` with the highest first."""
    whole = np.rint(places * (2**bits - 1)).astype(np.int64)
    return np.asarray((whole[..., np.newaxis] >> np.arange(bits)[::-1]) & 1, bool).reshape(len(places), -1)


def from_bits(genes: Genes, dimension: int) -> Vector:
    bits = genes.shape[1] // dimension
    return np.asarray(genes.reshape(len(genes), dimension, bits) @ 2.0 ** np.arange(bits)[::-1] / (2**bits - 1))


def to_gray(places: Vector, bits: int) -> Genes:
    """Neighbours differ in one bit, where plain binary must flip them all to get from 0111 to 1000."""
    return np.diff(to_bits(places, bits).reshape(-1, bits), prepend=False).reshape(len(places), -1)


def from_gray(genes: Genes, dimension: int) -> Vector:
    binary = np.logical_xor.accumulate(genes.reshape(len(genes), dimension, -1), axis=2)
    return from_bits(binary.reshape(genes.shape), dimension)


CODINGS = {
    "real": Coding(
        encode=lambda places, _: places,
        decode=lambda genes, _: genes,
        crossovers=("extended", "whole", "simple", "one_point"),
        mutations=("normal", "uniform"),
    ),
    "binary": Coding(encode=to_bits, decode=from_bits, crossovers=("one_point",), mutations=("flip",)),
    "gray": Coding(encode=to_gray, decode=from_gray, crossovers=("one_point",), mutations=("flip",)),
}
