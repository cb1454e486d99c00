"""This module is the reverse mode of automatic differentiation: the gradient of a weighted sum of results."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from dsl.ir.expressions import Read, chain
from dsl.ir.indices import Array
from dsl.ir.programs import Domain, Program, Statement, Update
from dsl.symbolic.linearise import linearise


def adjoint_of(array: Array) -> Array:
    """Names the array that holds the adjoint of another."""
    return Array(f"adjoint({array.name})", array.shape)


def adjoint_element(read: Read) -> Read:
    """Returns the element that holds the adjoint of another."""
    return read.in_array(adjoint_of(read.array))


def adjoint(program: Program, independents: Iterable[Array], weights: Mapping[Array, Array]) -> Program:
    """Extends a program to compute `adjoint_of` each independent: the gradient of `Σ weights[result] · result`."""
    primal, reverse = reverse_sweep(program, independents)
    return (*primal, *seeds(weights), *reverse)


def seeds(weights: Mapping[Array, Array]) -> Program:
    """Returns the statements that start the adjoint of each result from its weight."""
    boxes = ((Domain.box(result.shape), result, weight) for result, weight in weights.items())
    return tuple(
        Statement(box, box.element(adjoint_of(x)), Update.ADD, box.element(weight)) for box, x, weight in boxes
    )


def reverse_sweep(program: Program, independents: Iterable[Array]) -> tuple[Program, Program]:
    """Returns the program with whatever its partials need, and the statements that pass each adjoint on to
    the reads.
    """
    linearised = linearise(program, independents)
    reverse = (
        replace(
            statement,
            target=adjoint_element(read),
            update=Update.ADD,
            value=chain(partial, adjoint_element(statement.target)),
        )
        for statement, partials in reversed(list(linearised))
        for read, partial in partials.items()
    )
    return linearised.program, tuple(reverse)
