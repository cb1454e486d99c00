"""This module is the forward mode of automatic differentiation, along several directions at once."""

from collections.abc import Iterable
from dataclasses import dataclass

from dsl.ir.expressions import ZERO, Read, chain
from dsl.ir.indices import Affine, Array
from dsl.ir.programs import Loop, Program, Statement, Update
from dsl.symbolic.linearise import linearise


@dataclass(frozen=True)
class Tangent:
    """A Tangent is the transform that adds directional derivatives to a program.

    `name` tells apart the tangents of one program, so that the transform can be applied to its own result.
    """

    name: str
    directions: int

    def of(self, array: Array) -> Array:
        """Names the array that holds the tangents of another.

        The directions are the last axis, so their loop is innermost and the partials are computed once.
        """
        return Array(f"{self.name}({array.name})", (*array.shape, self.directions))

    @property
    def loop(self) -> Loop:
        """Returns the loop over the directions."""
        return Loop.over(f"({self.name})", self.directions)

    def of_element(self, read: Read) -> Read:
        """Returns the derivative of an element along the current direction of `loop`."""
        return read.in_array(self.of(read.array), Affine.of(self.loop.index))

    def __call__(self, program: Program, independents: Iterable[Array]) -> Program:
        """Extends a program to compute `of(array)` for every array, from `of` the independents."""
        linearised = linearise(program, independents)
        derivatives = (
            Statement(
                statement.domain.with_loop(self.loop),
                self.of_element(statement.target),
                Update.SET if statement.update is Update.SET else Update.ADD,
                sum((chain(partial, self.of_element(read)) for read, partial in partials.items()), ZERO),
                statement.span,
            )
            for statement, partials in linearised
            if partials
        )
        return (*linearised.program, *derivatives)
