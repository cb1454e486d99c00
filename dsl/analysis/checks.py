"""This module holds the checks that need the whole model to have been lowered."""

import graphlib

from dsl.analysis.grids.boundaries import GhostCells
from dsl.analysis.lowering.context import Lowering
from dsl.analysis.resolve.resolved_tree import ResolvedTree
from dsl.diagnostics import Code, error, listing, suggestion
from dsl.grammar import tree
from dsl.ir.settings import bad_setting, not_settable, settable

_MOST_SUGGESTED = 10


def check_nothing_needs_itself(lowering: Lowering) -> None:
    """Reports a cycle of definitions that names do not show: one through a rate, or through a boundary condition."""
    rates_read, definitions = lowering.builder.rates_read, lowering.builder.evaluator.definitions
    if not (rates_read or lowering.model.boundaries):
        return
    sources = {array: [x for statement in found for x in statement.sources] for array, found in definitions.items()}
    try:
        graphlib.TopologicalSorter(sources).prepare()
    except graphlib.CycleError as failure:
        cycle = failure.args[1]
        if rate := next((array for array in cycle if array in rates_read), None):
            hint = "name the terms that both share with `let`"
            mistake = error(Code.CYCLE, f"`{rate.name}` is defined by itself", rates_read[rate], hint)
        else:
            ghosts = next((x for x in cycle if x in lowering.feature(GhostCells).of_sides.values()), cycle[0])
            hint = "for a condition on the gradient, write `neumann` or `robin`"
            message = "this boundary condition needs the values beyond the edge that it gives"
            mistake = error(Code.CYCLE, message, definitions[ghosts][0].span, hint)
        lowering.mistakes.add(mistake)


def check_overrides(lowering: Lowering) -> None:
    """Reports each value or file that is given from outside for a name that the model lacks."""
    symbols, declarations = lowering.entities.symbols, lowering.model.symbols.declarations
    inputs = [name for name, node in declarations.items() if isinstance(node, tree.Param | tree.Var | tree.Control)]
    for setting in lowering.external.settings:
        with lowering.mistakes.attempt():
            if setting.name in symbols:
                settable(setting.name, symbols)
            elif setting.name not in inputs:
                raise not_settable(setting.name, inputs)
    tables = [name for name, node in declarations.items() if isinstance(node, tree.Data)]
    for name in (name for name in lowering.external.data if name not in tables):
        hint = suggestion(name, tables) or f"it has {listing(tables)}"
        lowering.mistakes.add(bad_setting(f"the model has no data `{name}`", hint))


def warn_of_unused_params(path: str, lowering: Lowering) -> None:
    """Warns of params in the model's own file that nothing reads, which are often misspellings.

    One that is worked out from others may well be meant as output, and is left alone.
    """
    model = lowering.model
    params = [x for x in model.of_kind(tree.Param) if x.span.source.name == path]
    if not params or all(isinstance(x, tree.Param | tree.Set | tree.Data) for x in model.statements):
        return
    own_names = {param.name for param in params}
    read = {x.text for names in model.mentions.values() for x in names if x not in own_names}
    unused = [x.name for x in params if x.name.text not in read and not _is_derived(x, model)]
    used = [name for name, node in model.symbols.declarations.items() if node.span.source.name != path]
    for name in unused[:_MOST_SUGGESTED]:
        if near := suggestion(name.text, used):
            lowering.warn(Code.UNUSED, f"nothing reads `{name.text}`, and it replaces nothing", name.span, near)
            unused.remove(name)
    if unused:
        hint = "use it or remove it; a value that is only for output can be a `let`"
        lowering.warn(Code.UNUSED, f"nothing reads {listing((x.text for x in unused), 'or')}", unused[0].span, hint)


def _is_derived(param: tree.Param, model: ResolvedTree) -> bool:
    return any(node in model.declaration_of for node in param.value.walk())
