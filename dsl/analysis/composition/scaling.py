"""This module expands `infection[full] *= 0.3` into a factor of the flow's rate."""

from collections.abc import Sequence
from dataclasses import replace

from dsl.analysis.composition.working_tree import WorkingTree
from dsl.analysis.resolve.shapes import by_axis
from dsl.diagnostics import Code, ModelError, error, suggestion
from dsl.grammar import tree
from dsl.grammar.printer import print_node
from dsl.grammar.rewriting import chained, either, equality, names_in, reduced, substituted


def apply_scalings(model: WorkingTree) -> None:
    """Multiplies each named flow by its scalings, in the order of the file."""
    scalings: dict[tree.Node, list[tree.Scaling]] = {}

    def noted(statement: tree.Node) -> list[tree.Node]:
        if isinstance(statement, tree.Scaling):
            scalings.setdefault(_flow_named(statement.target, model), []).append(statement)
        return [statement]

    model.rewrite(noted)
    model.rewrite(lambda x: [_scaled(x, scalings[x], model) if x in scalings and isinstance(x, tree.Flow) else x])


def _flow_named(name: tree.Name, model: WorkingTree) -> tree.Flow:
    declared = model.declarations.get(name.text)
    if isinstance(declared, tree.Flow):
        return declared
    if declared is None and not model.is_complete:
        raise ModelError
    flows = (text for text, node in model.declarations.items() if isinstance(node, tree.Flow))
    hint = (not declared and suggestion(name.text, flows)) or "`*=` scales a flow such as `flow infection: S -> I at …`"
    raise error(Code.WRONG_KIND if declared else Code.UNKNOWN_NAME, f"`{name.text}` is no named flow", name.span, hint)


def _scaled(flow: tree.Flow, scalings: Sequence[tree.Scaling], model: WorkingTree) -> tree.Flow:
    assert flow.name is not None
    taken = names_in([flow])
    axes, factors = [model.binder(axis, taken) for axis in flow.name.subscripts], []
    for scaling in scalings:
        with model.mistakes.attempt():
            factors.append(_factor(model.apart_from(scaling, set(taken)), axes, model))
    return replace(flow, name=replace(flow.name, subscripts=tuple(axes)), rate=chained("*", [flow.rate, *factors]))


def _factor(scaling: tree.Scaling, axes: Sequence[tree.Binder], model: WorkingTree) -> tree.Node:
    """Returns a scaling's factor as a function of the flow's indices: 1 for the elements that it does not name."""
    binders, tests = list(scaling.each.binders if scaling.each else ()), list[tree.Node]()
    solved: dict[str, tree.Node] = {}
    for axis, given in zip(axes, by_axis(scaling.target.subscripts, axes, binders, model.declarations), strict=False):
        if len(given) != len(axis.indices):
            given_as = ", ".join(index.text for other in axes for index in other.indices)
            message = f"`{scaling.target.text}` runs over `{print_node(axis)}`"
            raise error(
                Code.INDEX_COUNT,
                message,
                scaling.target.span,
                f"write `{scaling.target.text}[{given_as}]`, and bind it likewise",
            )
        written = print_node(replace(axis, indices=given))  # type: ignore[arg-type]
        if same := next((binder for binder in binders if print_node(binder) == written), None):
            binders.remove(same)
            solved.update(zip((index.text for index in same.indices), axis.indices, strict=True))
        else:
            tests += map(equality, axis.indices, given)
    tests += [scaling.each.condition] if scaling.each and scaling.each.condition else []
    test, factor = chained("and", tests) if tests else None, scaling.factor
    if binders:
        return substituted(reduced("prod", factor, binders, test), solved)
    return substituted(either(test, factor, 1) if test else factor, solved)
