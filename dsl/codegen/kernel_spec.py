"""Which kernel is wanted. A recipe is cheap to make and to compare, so it also keys the cache."""

from dataclasses import dataclass, field

from dsl.diagnostics import limits
from dsl.ir.indices import Array
from dsl.ir.methods import METHODS, Method


@dataclass(frozen=True)
class Forward:
    """The tangent. It appends an argument: the origins' directions, as origins x `directions`."""

    directions: int


@dataclass(frozen=True)
class Reverse:
    """The adjoint. It appends an argument: a weight for each result."""


@dataclass(frozen=True)
class Sparse:
    """The entries of the Jacobian. Nothing can follow it."""

    limit: int = field(default=limits.ELEMENTS.maximum, repr=False, compare=False)


@dataclass(frozen=True)
class KernelSpec:
    results: tuple[Array, ...] = ()
    arguments: tuple[Array, ...] = ()
    """Taken from the caller, even where the model would compute them."""
    with_respect_to: tuple[Array, ...] = ()
    derivatives: tuple[Forward | Reverse | Sparse, ...] = ()
    """By the origins, each of the results of the one before."""
    with_values: bool = False
    """Whether the results themselves are returned too, before their derivatives."""
    method: str | None = None
    """The integrator, if the model is to be run."""
    records: tuple[Array, ...] = ()
    """What a run writes to its trace, if not the samples that the results need."""
    varied: tuple[Array, ...] = ()
    lanes: int = 1
    checks_conditions: bool = False
    """Whether `UNDECIDED` follows the records, or else the results, if any condition behind them can meet a NaN."""
    is_unguarded: bool = False
    """Whether its sweep may give a NaN where there is a gradient; see `hasty.py`."""

    @property
    def integrator(self) -> Method:
        """A derivative has up to twice the products for each state, and a series then gains little."""
        assert self.method is not None, "this kernel makes no run"
        method = METHODS[self.method]
        return method.for_derivatives if self.derivatives else method

    @property
    def can_be_unguarded(self) -> bool:
        """The adjoint of an implicit step spends its time on solving, and not on the chain rule."""
        return Reverse() in self.derivatives and self.method is not None and not self.integrator.is_implicit
