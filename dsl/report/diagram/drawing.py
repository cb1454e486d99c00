"""This module draws a network as SVG, with a box for each state and each flow's name on its arrow."""

import itertools
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence

from dsl.report.diagram.layout import Layout, layout
from dsl.report.diagram.network import Network, Node, NodeKind
from dsl.report.markup import Element, tag

# In pixels.
_ROW, _GAP, _BOX_HEIGHT, _MARGIN, _HEAD, _STUB, _PORT_SPACING = 50, 34, 36, 26, 8, 22, 9
_LETTER = {NodeKind.STATE: 9.5, NodeKind.FLOW: 7.3, NodeKind.BEND: 0.0}
_PADDING = {NodeKind.STATE: 30, NodeKind.FLOW: 10, NodeKind.BEND: 0}
_SMALLEST_SCALE = 0.7


def drawing(network: Network) -> Element:
    """Returns the `<svg>` element that shows a network of states and flows."""
    canvas = _Canvas(layout(network))
    tails, heads = ({edge[end] for edge in network.edges} for end in (0, 1))
    return tag(
        "svg",
        *(part for route in canvas.routes for part in canvas.arrow(route)),
        *(part for flow in network.flows for part in canvas.open_ends(flow, flow in heads, flow in tails)),
        *map(canvas.node, (*network.states, *network.flows)),
        viewBox=f"0 0 {canvas.width:g} {canvas.height:g}",
        style=f"max-width: {canvas.width:g}px; min-width: {_SMALLEST_SCALE * canvas.width:g}px",
        role="img",
        aria_label="Compartments and flows",
        class_="diagram",
    )


def _width(node: Node) -> float:
    letters = sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in node.label)
    return letters * _LETTER[node.kind] + _PADDING[node.kind]


def _arrowhead(x: float, y: float, direction: int) -> Element:
    return tag("path", d=f"M{x:g} {y:g}l{-direction * _HEAD} -4v8z", class_="head")


class _Canvas:
    """A _Canvas converts a layout's columns and rows to pixels, and draws nodes and arrows there."""

    def __init__(self, placed: Layout) -> None:
        self.routes = placed.routes
        widths: dict[int, float] = defaultdict(float)
        for node, column in placed.column.items():
            widths[column] = max(widths[column], _width(node))
        centres, left = {}, float(_MARGIN)
        for column in sorted(widths):
            centres[column], left = left + widths[column] / 2, left + widths[column] + _GAP
        self._x = {node: centres[column] for node, column in placed.column.items()}
        self._y = {node: _MARGIN + _ROW * row for node, row in placed.row.items()}
        self._reach = {node: widths[column] / 2 for node, column in placed.column.items()}
        self.width, self.height = left - _GAP + _MARGIN, max(self._y.values()) + _MARGIN
        self._ports = self._spread_ports()

    def _direction(self, start: Node, end: Node) -> int:
        return 1 if self._x[end] > self._x[start] else -1

    def _spread_ports(self) -> dict[tuple[Node, Node, Node], float]:
        """Returns the height at which each line meets each of its nodes. Lines on one side keep apart, in the order of
        their far ends.
        """
        sides = defaultdict(list)
        for a, b in (pair for route in self.routes for pair in itertools.pairwise(route)):
            for near, far in ((a, b), (b, a)):
                sides[near, self._direction(near, far)].append((self._y[far], self._direction(a, b), (near, a, b)))
        ports = {}
        for (node, _), lines in sides.items():
            spacing = min(_PORT_SPACING, (_BOX_HEIGHT - _HEAD) / len(lines))
            for place, (*_, key) in enumerate(sorted(lines, key=lambda line: line[:2])):
                ports[key] = self._y[node] + spacing * (place - (len(lines) - 1) / 2)
        return ports

    def arrow(self, route: Sequence[Node]) -> Iterator[Element]:
        """Yields the path of an edge, which curves only between columns and so cannot run through a node."""
        direction, steps = self._direction(route[0], route[1]), []
        for a, b in itertools.pairwise(route):
            (x0, y0), (x1, y1) = (
                (self._x[node] + side * _width(node) / 2, self._ports[node, a, b])
                for node, side in ((a, direction), (b, -direction))
            )
            leaves = self._x[a] + direction * self._reach[a]
            enters = self._x[b] - direction * (self._reach[b] + _HEAD * (b.kind is NodeKind.STATE))
            middle = (leaves + enters) / 2
            steps.append(f"M{x0:g} {y0:g}H{leaves:g}C{middle:g} {y0:g} {middle:g} {y1:g} {enters:g} {y1:g}H{x1:g}")
        yield tag("path", d="".join(steps))
        if route[-1].kind is NodeKind.STATE:
            yield _arrowhead(x1, y1, direction)

    def open_ends(self, flow: Node, has_source: bool, has_sink: bool) -> Iterator[Element]:
        """Yields the short arrows of a flow that comes from outside the model, or leaves it."""
        x, y, half = self._x[flow], self._y[flow], _width(flow) / 2
        if not has_source:
            yield tag("path", d=f"M{x - half:g} {y:g}h{-_STUB}")
        if not has_sink:
            yield tag("path", d=f"M{x + half:g} {y:g}h{_STUB - 1}")
            yield _arrowhead(x + half + _STUB, y, 1)

    def node(self, node: Node) -> Element:
        """Returns a node's label and tooltip, in a box if the node is a state."""
        x, y, width = self._x[node], self._y[node], _width(node)
        box = tag("rect", x=x - width / 2, y=y - _BOX_HEIGHT / 2, width=width, height=_BOX_HEIGHT, rx=7)
        text = tag("text", node.label, x=x, y=y)
        return tag(
            "g", tag("title", node.detail), box if node.kind is NodeKind.STATE else None, text, class_=node.kind.value
        )
