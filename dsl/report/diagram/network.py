"""This module builds the bipartite graph of a model's states and flows, in which a reaction needs no special case."""

import textwrap
from dataclasses import dataclass
from enum import StrEnum

from dsl.grammar import tree
from dsl.grammar.printer import print_node
from dsl.grammar.rewriting import axis_set
from dsl.report.paper.manuscript import Manuscript

_LONGEST_LABEL = 24


class NodeKind(StrEnum):
    """A NodeKind tells what a node of the diagram stands for. Its value is a class of the style sheet."""

    STATE = "state"
    FLOW = "flow"
    BEND = "bend"
    """A dummy node, through which the layout leads an edge across a column."""


@dataclass(frozen=True, eq=False)
class Node:
    """A Node is a vertex of the diagram, with its label and the `detail` that a tooltip shows."""

    kind: NodeKind
    label: str = ""
    detail: str = ""


Edge = tuple[Node, Node]


@dataclass(frozen=True)
class Network:
    """A Network is a bipartite graph, with edges from source states to flows and from flows to sink states."""

    states: list[Node]
    """The states that some flow reaches, in the order of their declarations. An array is one node."""
    flows: list[Node]
    edges: list[Edge]


def network(manuscript: Manuscript) -> Network:
    """Returns the graph of a model's flows and of the states that they connect."""
    states = {x.name.text: Node(NodeKind.STATE, _label(x), print_node(x)) for x in manuscript.of_kind(tree.State)}
    flows: list[Node] = []
    edges: list[Edge] = []
    for written, flow in manuscript.lowered_flows.items():
        label = flow.name or textwrap.shorten(print_node(written.rate), _LONGEST_LABEL, placeholder=" …")
        flows.append(node := Node(NodeKind.FLOW, label, print_node(written)))
        for change in flow.changes:
            state = states[change.state.array.name]
            edges.append((state, node) if change.is_source else (node, state))
    reached = {node for edge in edges for node in edge}
    return Network([state for state in states.values() if state in reached], flows, list(dict.fromkeys(edges)))


def _label(state: tree.State) -> str:
    sets = (print_node(axis_set(axis)) for axis in state.axes)
    return state.name.text + (f"[{', '.join(sets)}]" if state.axes else "")
