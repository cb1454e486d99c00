"""This module defines how a kernel is asked for. A spec is cheap to make and to compare, so it also keys the cache."""

from dataclasses import dataclass, field

from dsl.diagnostics import limits
from dsl.ir.indices import Array
from dsl.ir.methods import METHODS, Method


@dataclass(frozen=True)
class Forward:
    """A Forward asks for the tangent. It appends an argument: the seed matrix, as independents x `directions`."""

    directions: int


@dataclass(frozen=True)
class Reverse:
    """A Reverse asks for the adjoint. It appends an argument: a weight for each result."""


@dataclass(frozen=True)
class Sparse:
    """A Sparse asks for the entries of the sparse Jacobian. No derivative can follow it."""

    limit: int = field(default=limits.ELEMENTS.maximum, repr=False, compare=False)


@dataclass(frozen=True)
class KernelSpec:
    """A KernelSpec says which results a kernel computes from which arguments, with which derivatives and lanes."""

    results: tuple[Array, ...] = ()
    arguments: tuple[Array, ...] = ()
    """The arrays that are taken from the caller, even where the model would compute them."""
    with_respect_to: tuple[Array, ...] = ()
    derivatives: tuple[Forward | Reverse | Sparse, ...] = ()
    """The derivatives to take, each of the results of the one before, and all `with_respect_to` the same arrays."""
    with_values: bool = False
    """Whether the results themselves are returned too, before their derivatives."""
    method: str | None = None
    """The name of the integration method, or `None` if the kernel makes no run."""
    records: tuple[Array, ...] = ()
    """What a run writes to its trace, if not the samples that the results need."""
    varied: tuple[Array, ...] = ()
    lanes: int = 1
    checks_conditions: bool = False
    """Whether `UNDECIDED` follows the records, or else the results, if any condition behind them can meet a NaN."""
    is_unguarded: bool = False
    """Whether its adjoint may give a NaN where there is a gradient; see `unguarded_chain_rule`."""

    @property
    def integrator(self) -> Method:
        """Returns the integration method that the kernel really uses."""
        assert self.method is not None, "this kernel makes no run"
        method = METHODS[self.method]
        return method.for_derivatives if self.derivatives else method

    @property
    def can_be_unguarded(self) -> bool:
        """Tells whether an unguarded adjoint would be worth trying first.

        The adjoint of an implicit step spends its time on solving, and not on the chain rule.
        """
        return Reverse() in self.derivatives and self.method is not None and not self.integrator.is_implicit
