"""The adjoint transform: the gradient of a weighted sum of results, in one backward sweep."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from dsl.ir.expressions import Read, chain
from dsl.ir.indices import Array
from dsl.ir.programs import Domain, Program, Statement, Update
from dsl.symbolic.linearise import linearise


def adjoint_of(array: Array) -> Array:
    return Array(f"adjoint({array.name})", array.shape)


def adjoint_element(read: Read) -> Read:
    return read.in_array(adjoint_of(read.array))


def adjoint(program: Program, independents: Iterable[Array], weights: Mapping[Array, Array]) -> Program:
    """The program, extended to compute `adjoint_of(origin)`: the gradient of `Σ weights[result] · result`."""
    primal, reverse = reverse_sweep(program, independents)
    return (*primal, *seeds(weights), *reverse)


def seeds(weights: Mapping[Array, Array]) -> Program:
    boxes = ((Domain.box(result.shape), result, weight) for result, weight in weights.items())
    return tuple(
        Statement(box, box.element(adjoint_of(x)), Update.ADD, box.element(weight)) for box, x, weight in boxes
    )


def reverse_sweep(program: Program, independents: Iterable[Array]) -> tuple[Program, Program]:
    """The program with whatever its partials need, and the statements that pass each adjoint on to the reads."""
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
