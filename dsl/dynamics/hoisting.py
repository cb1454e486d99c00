"""This module is loop-invariant code motion for grids: it moves what does not change in time out of the rates."""

from collections.abc import Iterable
from dataclasses import replace

from dsl.dynamics.program_builder import ProgramBuilder
from dsl.ir.expressions import Expr, Read, Search, free_indices, substitute
from dsl.ir.indices import Array
from dsl.ir.programs import Domain, Program, Statement, dependents, sorted_by_dependency


def hoisted(program: Program, carried: Iterable[Array]) -> Program:
    """Gives each constant field expression in the rates a statement of its own, which runs once.

    Such is a coefficient on a face, or one that is looked up by a map. LLVM hoists only what is uniform.
    """
    if not any(statement.domain.is_spatial for statement in program):
        return program
    running, builder, stored = (
        dependents(program, carried),
        ProgramBuilder("hoisted"),
        dict[tuple[Expr, Domain], Read](),
    )

    def store(node: Expr, statement: Statement) -> Read:
        key = (node, statement.domain.projected_on(free_indices(node)))
        if key not in stored:
            stored[key] = builder.store(*key, statement.span)
        return stored[key]

    def rewritten(statement: Statement) -> Statement:
        if not (statement.target.array in running and statement.domain.is_spatial and statement.domain.is_box):
            return statement
        cells, changing = {loop.index for loop in statement.domain.loops if loop.is_spatial}, set[Expr]()
        for node in statement.nodes:
            is_carried = isinstance(node, Search) or (isinstance(node, Read) and node.array in running)
            if is_carried or not changing.isdisjoint(node.operands):
                changing.add(node)
        still = (x for node in statement.nodes if node in changing for x in node.operands)
        worthwhile = (x for x in still if x not in changing and _takes_work(x) and cells & free_indices(x))
        return replace(statement, value=substitute(statement.value, {x: store(x, statement) for x in worthwhile}))

    statements = list(map(rewritten, program))
    return sorted_by_dependency((*builder.statements, *statements))


def _takes_work(node: Expr) -> bool:
    is_gather = isinstance(node, Read) and not all(isinstance(atom, str) for atom, _ in node.offset.terms)
    return is_gather or bool(node.operands)
