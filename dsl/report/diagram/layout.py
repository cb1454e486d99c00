"""This module lays out a network in columns and rows, by the method of Sugiyama, Tagawa and Toda (1981)."""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

from dsl.report.diagram.network import Network, Node, NodeKind

_PASSES = 4


@dataclass(frozen=True)
class Layout:
    """A Layout gives each node a column and a row, and each edge its route."""

    column: Mapping[Node, int]
    row: Mapping[Node, float]
    routes: Sequence[Sequence[Node]]
    """The nodes along each edge from its tail to its head, with a bend in each column that it crosses."""


def layout(network: Network) -> Layout:
    """Returns the layered layout of a network, with its connected components one below another."""
    column = _columns(network)
    routes = []
    for tail, head in network.edges:
        step = 1 if column[head] > column[tail] else -1
        bends = {Node(NodeKind.BEND): place for place in range(column[tail] + step, column[head], step)}
        column |= bends
        routes.append([tail, *bends, head])
    neighbours = defaultdict(list)
    for a, b in (pair for route in routes for pair in itertools.pairwise(route)):
        neighbours[a].append(b)
        neighbours[b].append(a)
    row: dict[Node, float] = {}
    for part in _connected_parts(network.states, neighbours):
        rows, top = _rows(part, column, neighbours), max(row.values(), default=-1.25) + 1.25
        top -= min(rows.values())
        row |= {node: top + place for node, place in rows.items()}
    return Layout(column, row, routes)


def _columns(network: Network) -> dict[Node, int]:
    """Puts each flow in a column between its states. A flow that closes a cycle runs from right to left."""
    sources = {flow: [tail for tail, head in network.edges if head is flow] for flow in network.flows}
    sinks = {flow: [head for tail, head in network.edges if tail is flow] for flow in network.flows}
    order = _downstream_order(network.states, sources, sinks)
    column: dict[Node, int] = {}
    for state in order:
        linked = (x for flow in network.flows for x in _across(state, sources[flow], sinks[flow]))
        column[state] = max((column[other] + 2 for other in linked if other in column), default=1)
    for flow in network.flows:
        places = [column[state] for state in sources[flow] + sinks[flow]]
        if not sources[flow]:
            column[flow] = min(places) - 1
        else:
            column[flow] = int(fmean(places) + 1) // 2 * 2 if sinks[flow] else max(places) + 1
    return column


def _across(state: Node, sources: Sequence[Node], sinks: Sequence[Node]) -> Sequence[Node]:
    """Returns the states on the other side of a flow."""
    return sinks if state in sources else sources if state in sinks else ()


def _downstream_order(
    states: Sequence[Node], sources: Mapping[Node, Sequence[Node]], sinks: Mapping[Node, Sequence[Node]]
) -> list[Node]:
    """Sorts the states topologically, and breaks a cycle at the state that was declared first."""
    feeders = {x: {y for flow in sinks if x in sinks[flow] for y in sources[flow] if y is not x} for x in states}
    left, order = list(states), []
    while left:
        order.append(next((state for state in left if feeders[state].isdisjoint(left)), left[0]))
        left.remove(order[-1])
    return order


def _connected_parts(starts: Sequence[Node], neighbours: Mapping[Node, Sequence[Node]]) -> list[list[Node]]:
    parts: list[list[Node]] = []
    seen: set[Node] = set()
    for start in starts:
        if start not in seen:
            seen.add(start)
            parts.append(part := [start])
            for node in part:
                part += (found := [other for other in dict.fromkeys(neighbours[node]) if other not in seen])
                seen.update(found)
    return parts


def _rows(
    nodes: Sequence[Node], column: Mapping[Node, int], neighbours: Mapping[Node, Sequence[Node]]
) -> dict[Node, float]:
    """Assigns rows by the barycentre heuristic: each node moves towards the mean of its neighbours in the column
    before.
    """
    layers = [list(group) for _, group in itertools.groupby(sorted(nodes, key=column.__getitem__), column.__getitem__)]
    row = {node: float(place) for layer in layers for place, node in enumerate(layer)}
    for direction in [1, -1] * _PASSES + [1]:
        for layer in layers[::direction]:
            before = {x: [row[y] for y in neighbours[x] if column[y] == column[x] - direction] for x in layer}
            wanted = {node: fmean(rows or [row[node]]) for node, rows in before.items()}
            layer.sort(key=wanted.__getitem__)
            places = list(itertools.accumulate((wanted[node] for node in layer), lambda above, y: max(above + 1, y)))
            drift = fmean(places) - fmean(wanted.values())
            row |= {node: place - drift for node, place in zip(layer, places, strict=True)}
    return row
