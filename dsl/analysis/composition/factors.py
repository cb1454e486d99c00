"""This module finds a state as a factor of an expression, and puts a part of that state in its place.

The result is linear in the part. So over all parts it adds up to the expression, and it needs no division by the
state, which would lose the derivatives where the state is empty.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from dsl.analysis.composition.working_tree import WorkingTree
from dsl.grammar import tree
from dsl.grammar.printer import print_node
from dsl.grammar.rewriting import (
    bound_by,
    chained,
    indices_in,
    is_zero,
    names_in,
    substituted,
)

LINEAR_OPERATORS = {"laplacian": (0,), "grad": (0,), "div": (0,), "dot": (0, 1), "upwind": (1,)}
"""The operators in space, each with the places of the arguments in which it is linear."""
_MOST_INLINED = 32  # definitions, so that a cycle of them ends, and a chain that doubles stays small


def with_part(node: tree.Node, state: tree.Name, part: tree.Name, model: WorkingTree) -> tree.Node | None:
    """Returns an expression with `part` in place of one factor `state`, or `None` if it has no such factor.

    Only if it has none itself are the `let`s and functions in it written out.
    """
    taken = names_in([node, part])
    plain, inlining = (_FactorSearch(state, part, model, taken, inlines) for inlines in (0, _MOST_INLINED))
    return plain.replaced(node) or inlining.replaced(node)


class _FactorSearch:
    """A _FactorSearch descends through the operations that are linear in an operand."""

    def __init__(self, state: tree.Name, part: tree.Name, model: WorkingTree, taken: set[str], inlines: int) -> None:
        self._state, self._part, self._model = state, part, model
        self._spelling = spelling(state)
        self._inlines_left = inlines
        self._taken = taken

    def replaced(self, node: tree.Node, is_on_faces: bool = False) -> tree.Node | None:
        """Returns a node with one factor replaced. `is_on_faces` says that it stands under a derivative in space."""
        match node:
            case tree.Name() if node.text == self._state.text:
                return self._part if spelling(node) == self._spelling else None
            case tree.Unary(operator="+" | "-"):
                return _with(node, "operand", self.replaced(node.operand, is_on_faces))
            case tree.Chain(operators=("+" | "-", *_)):
                return _with(node, "operands", self._in_all(node.operands, is_on_faces))
            case tree.Chain(operators=("*" | "/", *_)):
                places = (place for place, sign in enumerate(("*", *node.operators)) if sign == "*")
                return _with(node, "operands", self._in_one(node.operands, places, is_on_faces))
            case tree.Chain(operators=("^",), operands=(base, tree.Number(value=power))) if power >= 1:
                rest = base if power == 2 else replace(node, operands=(base, tree.Number(node.span, power - 1)))
                return (first := self.replaced(base, is_on_faces)) and chained("*", [first, rest][: 1 + (power > 1)])
            case tree.Conditional():
                tests, values = zip(*node.branches, strict=True)
                if found := self._in_all((*values, node.otherwise), is_on_faces):
                    return replace(node, branches=tuple(zip(tests, found, strict=False)), otherwise=found[-1])
            case tree.Vector():
                return _with(node, "items", self._in_all(node.items, is_on_faces))
            case tree.Reduction(function=tree.Name(text="sum")):
                if bound_by(node.each.binders).isdisjoint(names_in([self._part])):
                    return _with(node, "body", self.replaced(node.body, is_on_faces))
            case tree.Call(function=tree.Name(text=name)) if name not in self._model.declarations:
                return _with(node, "arguments", self._in_one(node.arguments, LINEAR_OPERATORS.get(name, ()), True))
            case tree.Call():
                return (body := self._body(node.function, node.arguments, tree.Function)) and self.replaced(
                    body, is_on_faces
                )
            case tree.Name() if not is_on_faces:  # beyond an edge, a `let` is not what its formula gives
                return (body := self._body(node, node.subscripts, tree.Let)) and self.replaced(body)
        return None

    def _in_all(self, nodes: Sequence[tree.Node], is_on_faces: bool) -> tuple[tree.Node, ...] | None:
        found = []
        for node in nodes:
            if (made := node if is_zero(node) else self.replaced(node, is_on_faces)) is None:
                return None
            found.append(made)
        return tuple(found)

    def _in_one(
        self, nodes: Sequence[tree.Node], places: Iterable[int], is_on_faces: bool
    ) -> tuple[tree.Node, ...] | None:
        for place in places:
            if place < len(nodes) and (made := self.replaced(nodes[place], is_on_faces)):
                return (*nodes[:place], made, *nodes[place + 1 :])
        return None

    def _body(
        self, name: tree.Name, given: Sequence[tree.Node], kind: type[tree.Let | tree.Function]
    ) -> tree.Node | None:
        """Writes out a `let` for some indices, or a function for some arguments."""
        declared = self._model.declarations.get(name.text)
        if not (isinstance(declared, kind) and self._inlines_left) or name.text in self._model.names_with_history:
            return None
        self._inlines_left -= 1
        declared = self._model.apart_from(declared, self._taken)
        formals = declared.formals if isinstance(declared, tree.Function) else indices_in(declared.axes)
        body = declared.body if isinstance(declared, tree.Function) else declared.value
        if len(formals) != len(given) or isinstance(body, tree.Vector):
            return None
        indices = {x.text: value for x, value in zip(formals, given, strict=True) if isinstance(x, tree.Name)}
        return substituted(
            body, {text: value for text, value in indices.items() if text not in self._model.declarations}
        )


def _with(node: tree.Node, field: str, found: Any) -> tree.Node | None:
    return None if found is None else replace(node, **{field: found})


def spelling(name: tree.Name) -> str:
    """Returns a key that is the same for names that are written alike, such as `(S[child])` and `S["child"]`."""
    return print_node(replace(name, brackets=None)).replace('"', "")
