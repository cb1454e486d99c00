"""This module expands `stratify` lines, one set at a time."""

from collections.abc import Collection, Iterator, Sequence
from functools import partial

from dsl.analysis.composition.doubtful_flows import warn_of_strata
from dsl.analysis.composition.partition import Partition, Splitter
from dsl.analysis.composition.split_flows import leading_source
from dsl.analysis.composition.split_statements import split_state, split_statement
from dsl.analysis.composition.working_tree import WorkingTree
from dsl.analysis.resolve.shapes import part_count
from dsl.diagnostics import Code, ModelError, error, listing, suggestion
from dsl.grammar import tree
from dsl.grammar.printer import print_node
from dsl.grammar.rewriting import axis_set


def apply_strata(model: WorkingTree) -> None:
    """Adds an index for each set of the `stratify` lines, in the order in which they name the sets."""
    sets: dict[str, tree.Name] = {}
    states: dict[str, set[str]] = {}
    for line in (x for x in model.statements if isinstance(x, tree.Stratify)):
        for members in line.sets:
            sets.setdefault(members.text, members)
            for name in line.states:
                with model.mistakes.attempt():
                    _check_line(name, members, model)
                    states.setdefault(members.text, set()).add(name.text)
        if (places := [list(sets).index(members.text) for members in line.sets]) != sorted(places):
            hint = f"name them in the order of the lines before: {listing(sets)}"
            model.mistakes.add(error(Code.BAD_COMPOSITION, "these sets are in another order", line.span, hint))
    model.rewrite(lambda statement: [] if isinstance(statement, tree.Stratify) else [statement])
    for place, (text, members) in enumerate(sets.items()):
        partition = _partition(members, states.get(text, set()), list(sets)[place + 1 :], model)
        model.rewrite(partial(_stratified, partition, model))


def _check_line(name: tree.Name, members: tree.Name, model: WorkingTree) -> None:
    declared = model.declarations.get(name.text)
    if declared is None and not model.is_complete:
        raise ModelError
    if not isinstance(declared, tree.State):
        states = (text for text, node in model.declarations.items() if isinstance(node, tree.State))
        hint = (not declared and suggestion(name.text, states)) or "name only states; their flows follow them"
        raise error(Code.WRONG_KIND if declared else Code.UNKNOWN_NAME, f"`{name.text}` is no state", name.span, hint)
    if part_count(members, model.declarations) > 1:
        hint = "name a set for each part, as in `by Age, Vax`"
        raise error(Code.BAD_COMPOSITION, "strata cannot be a set of tuples", members.span, hint)


def _partition(members: tree.Name, states: Collection[str], later: Sequence[str], model: WorkingTree) -> Partition:
    """Lists the states with the new index, and the named flows that get it from a source or have it already."""
    axes: dict[str, tuple[tree.Node, ...]] = {}
    for text in states:
        state = model.declarations[text]
        assert isinstance(state, tree.State)
        axes[text] = _axes_before(state.axes, members, later)[0]
    of_states = Partition(members, _first_member(members, model), dict(axes))
    for flow in (x for x in model.statements if isinstance(x, tree.Flow)):
        if flow.name and model.declarations[flow.name.text] is flow:
            before, has_index = _axes_before(flow.name.subscripts, members, later)
            splitter = Splitter(of_states, flow, model)
            if (leader := leading_source(flow, splitter)) and splitter.is_total(leader):
                axes[flow.name.text] = flow.name.subscripts
            elif has_index:
                axes[flow.name.text] = before
    return Partition(members, of_states.first, axes)


def _axes_before(
    axes: tuple[tree.Node, ...], members: tree.Name, later: Sequence[str]
) -> tuple[tuple[tree.Node, ...], bool]:
    """Returns a declaration's axes before those of this and later strata, and whether it has that of this one."""
    sets = [print_node(axis_set(axis)) for axis in axes]
    while sets and sets[-1] in later:
        sets.pop()
    has_index = sets[-1:] == [members.text]
    return axes[: len(sets) - has_index], has_index


def _first_member(members: tree.Name, model: WorkingTree) -> tree.Node:
    match model.declarations.get(members.text):
        case tree.Set(members=tree.Listed(items=(first, *_))):
            return first
    return tree.Call(members.span, tree.Name(members.span, "first"), (members,))


def _stratified(partition: Partition, model: WorkingTree, statement: tree.Node) -> Iterator[tree.Node]:
    splitter = Splitter(partition, statement, model)
    if isinstance(statement, tree.Flow):
        warn_of_strata(statement, splitter)
    if not (isinstance(statement, tree.State) and statement.name.text in partition.axes):
        yield from split_statement(statement, splitter)
        return
    next_axis = statement.axes[len(partition.axes[statement.name.text]) :][:1]
    has_index = _axes_before(next_axis, partition.members, ())[1]
    yield from [statement] if has_index else split_state(statement, splitter)
