"""This module expands `stages`, by the linear chain trick: a stay is Erlang if it is a row of exponential ones.

The stages are a partition of the source, like strata, in an array `E.stage`. The name `E` stays for their total.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from dsl.analysis.composition.doubtful_flows import warn_if_it_adds_to_a_used_flow
from dsl.analysis.composition.partition import Partition, Splitter
from dsl.analysis.composition.split_flows import split_flow
from dsl.analysis.composition.split_statements import split_state, split_statement
from dsl.analysis.composition.working_tree import WorkingTree
from dsl.diagnostics import Code, error
from dsl.grammar import tree
from dsl.grammar.printer import print_node
from dsl.grammar.rewriting import (
    binders_in,
    bound_by,
    chained,
    indices_in,
    names_in,
    with_binders,
)
from dsl.ir.system import STAGES_SUFFIX


def apply_stages(model: WorkingTree) -> None:
    """Divides the source of each flow that has `stages`."""
    counts: dict[str, tree.Node] = {}
    model.rewrite(partial(_checked, counts, model))
    for text, count in counts.items():
        state = model.declarations[text]
        assert isinstance(state, tree.State)
        members, first = tree.Name(count.span, f"{text}.stages"), tree.Number(count.span, 1.0)
        partition = Partition(members, first, {text: state.axes}, text + STAGES_SUFFIX)
        model.rewrite(partial(_staged, partition, count, model))


def _checked(counts: dict[str, tree.Node], model: WorkingTree, node: tree.Node) -> Sequence[tree.Node]:
    """Notes the number of stages of a flow's source. A flow that cannot have stages goes on without."""
    if not isinstance(node, tree.Flow) or (count := node.stages) is None:
        return [node]
    with model.mistakes.attempt():
        source = node.source
        if not (isinstance(source, tree.Name) and isinstance(model.declarations.get(source.text), tree.State)):
            hint = "write `flow E -> I at sigma * E stages 3`"
            raise error(Code.BAD_COMPOSITION, "`stages` needs one state as the source", count.span, hint)
        if isinstance(count, tree.Number) and not (count.value >= 1 and count.value.is_integer()):
            hint = "it must be a whole number from 1"
            raise error(Code.BAD_COMPOSITION, f"this is {count.value:g} stages", count.span, hint)
        if not bound_by(binders_in(node)).isdisjoint(names_in([count])):
            hint = "all elements of a state have the same number; give a group with another a state of its own"
            raise error(Code.BAD_COMPOSITION, "the number of stages cannot depend on an index", count.span, hint)
        warn_if_it_adds_to_a_used_flow(node, model)
        if print_node(first := counts.setdefault(source.text, count)) != print_node(count):
            message = f"`{source.text}` has {print_node(first)} stages at {first.span}"
            raise error(Code.BAD_COMPOSITION, message, count.span, "give both the same number, or divide the state")
        return [node]
    return [replace(node, stages=None)]


def _staged(partition: Partition, count: tree.Node, model: WorkingTree, node: tree.Node) -> Iterator[tree.Node]:
    splitter = Splitter(partition, node, model)
    match node:
        case tree.State() if node.name.text in partition.axes:
            yield tree.Set(node.span, partition.members, tree.Range(count.span, partition.first, count, None))
            yield from split_state(node, splitter)
            axes = tuple(map(splitter.binder, node.axes))
            stages = tree.Name(node.name.span, partition.hidden, indices_in(axes))
            yield tree.Let(
                node.span, node.name, axes, node.grid, tree.Call(node.span, tree.Name(node.span, "sum"), (stages,))
            )
        case tree.Flow(source=tree.Name() as source, stages=tree.Node()) if splitter.is_total(source):
            yield from _chain(node, source, count, splitter)
        case _:
            yield from split_statement(node, splitter)


def _chain(node: tree.Flow, source: tree.Name, count: tree.Node, splitter: Splitter) -> Iterator[tree.Flow]:
    """Yields the flow from each stage to the next, and the flow itself out of the last, at `count` times its rate."""

    def rate_of(stage: tree.Node) -> tree.Node:
        if (rate := splitter.by_factor(node.rate, source, stage)) is None:
            message = f"the rate of a flow with stages needs `{print_node(source)}` as a factor"
            raise error(Code.BAD_COMPOSITION, message, node.rate.span, "write it as a rate per head times that state")
        return splitter.with_totals(chained("*", [count, rate]))

    one = splitter.partition.first
    binder = splitter.binder()
    [stage], name = binder.indices, node.name and replace(node.name, text=f"{node.name.text}.progress")
    here, following = splitter.part(source, stage), splitter.part(source, chained("+", [stage, one]))
    each = with_binders(node.each, [binder])
    assert each is not None
    tests = [*filter(None, [each.condition]), tree.Comparison(count.span, (stage, count), ("<",))]
    yield tree.Flow(node.span, name, here, following, rate_of(stage), replace(each, condition=chained("and", tests)))
    arrivals = split_flow(replace(node, source=None), splitter)
    yield replace(arrivals, source=splitter.part(source, count), rate=rate_of(count), stages=None)
