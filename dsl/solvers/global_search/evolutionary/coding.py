"""This module holds the codings by which a genetic algorithm writes coordinates of the unit cube as genes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dsl.problems.interface import Vector
from dsl.solvers.global_search.evolutionary.population import Genes


@dataclass(frozen=True)
class Coding:
    """A Coding converts between coordinates and genes, and lists the operators that suit those genes."""

    encode: Callable[[Vector, int], Genes]
    """Takes the coordinates, and the number of bits for each unknown."""
    decode: Callable[[Genes, int], Vector]
    """Takes the genes, and the number of unknowns."""
    crossovers: tuple[str, ...]
    """The names of the crossovers that suit the coding, the default first. `mutations` is alike."""
    mutations: tuple[str, ...]


def to_bits(coordinates: Vector, bits: int) -> Genes:
    """Returns each coordinate as the bits of `k`, highest first, for the nearest `k / (2^bits - 1)`."""
    whole = np.rint(coordinates * (2**bits - 1)).astype(np.int64)
    return np.asarray((whole[..., np.newaxis] >> np.arange(bits)[::-1]) & 1, bool).reshape(len(coordinates), -1)


def from_bits(genes: Genes, dimension: int) -> Vector:
    """Returns the coordinates that binary genes stand for."""
    bits = genes.shape[1] // dimension
    return np.asarray(genes.reshape(len(genes), dimension, bits) @ 2.0 ** np.arange(bits)[::-1] / (2**bits - 1))


def to_gray(coordinates: Vector, bits: int) -> Genes:
    """Returns the coordinates in Gray code, in which neighbours differ in one bit, unlike the binary 0111 and 1000."""
    return np.diff(to_bits(coordinates, bits).reshape(-1, bits), prepend=False).reshape(len(coordinates), -1)


def from_gray(genes: Genes, dimension: int) -> Vector:
    """Returns the coordinates that genes in Gray code stand for."""
    binary = np.logical_xor.accumulate(genes.reshape(len(genes), dimension, -1), axis=2)
    return from_bits(binary.reshape(genes.shape), dimension)


CODINGS = {
    "real": Coding(
        encode=lambda coordinates, _: coordinates,
        decode=lambda genes, _: genes,
        crossovers=("extended", "whole", "simple", "one_point"),
        mutations=("normal", "uniform"),
    ),
    "binary": Coding(encode=to_bits, decode=from_bits, crossovers=("one_point",), mutations=("flip",)),
    "gray": Coding(encode=to_gray, decode=from_gray, crossovers=("one_point",), mutations=("flip",)),
}
