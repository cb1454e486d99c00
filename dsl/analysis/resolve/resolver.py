"""Name resolution links each name in the tree to the declaration, index or argument that it refers to.

It evaluates nothing and reads no data, so it succeeds on a model with any number of mistakes. A name that it leaves
free is built in, a label, or unknown. Only lowering can tell which, since a set's labels may come from a table.
"""

from collections.abc import Iterable, Mapping, Sequence

from dsl.analysis.resolve.resolved_tree import ResolvedTree
from dsl.analysis.resolve.symbol_table import SymbolTable, symbol_table
from dsl.diagnostics import Collector
from dsl.grammar import tree

_Scope = Mapping[str, tree.Name]
"""The indices and arguments that are visible at some place, each by the name that binds it."""
_GLOBAL: _Scope = {}


def resolve(statements: Sequence[tree.Node], mistakes: Collector) -> ResolvedTree:
    """Builds the symbol table of some statements, and resolves every name in them."""
    has_time = any(map(_may_give_time, statements))
    resolver = _Resolver(symbol_table(statements, has_time, mistakes))
    mentions = {statement: resolver.resolve(statement) for statement in statements}
    return ResolvedTree(statements, resolver.symbols, resolver.declarations, resolver.binders, mentions, has_time)


def _may_give_time(statement: tree.Node) -> bool:
    is_broken = isinstance(statement, tree.Unreadable) and statement.word in ("time", "use")
    return is_broken or isinstance(statement, tree.Time)


class _Resolver:
    """A _Resolver holds the language's scoping rules. It keeps a list of work, since a tree may be very deep."""

    def __init__(self, symbols: SymbolTable) -> None:
        self.symbols = symbols
        self.declarations: dict[tree.Name, tree.Node] = {}
        self.binders: dict[tree.Name, tree.Name] = {}
        self._pending: list[tuple[tree.Node, _Scope]] = []
        self._mentions: list[tree.Name] = []

    def resolve(self, statement: tree.Node) -> list[tree.Name]:
        """Resolves the names in a statement, and returns them in reading order."""
        self._mentions = []
        self._statement(statement)
        while self._pending:
            self._expression(*self._pending.pop())
        return sorted(self._mentions, key=lambda name: name.span.start)

    def _statement(self, node: tree.Node) -> None:
        match node:
            case tree.Shaped():
                self._declaration(node)
            case tree.Function():
                self._link(node.name, _GLOBAL)
                self._visit([*node.formals, node.body], {formal.text: formal for formal in node.formals})
            case tree.Flow() | tree.Constraint():
                scope = self._open(node.name.subscripts if node.name else (), _GLOBAL)
                if node.name and isinstance(node, tree.Flow):
                    self._link(node.name, _GLOBAL)
                self._inside_each(node, scope, skipped=[node.name])
            case tree.History():
                self._link(node.target, _GLOBAL)
                self._visit([node.value], self._open(node.target.subscripts, self._each(node.each, _GLOBAL)))
            case tree.Boundary():
                outer = self._each(node.each, _GLOBAL)
                first, *others = (self._open(field.subscripts, outer) for field in node.fields)
                for field in node.fields:
                    self._link(field, _GLOBAL)
                self._visit([node.condition], {x: first[x] for x in first if all(x in other for other in others)})
            case tree.Observe():
                self._inside_each(node, _GLOBAL, skipped=[node.name, node.distribution])
            case tree.Derivative() | tree.TimedEvent() | tree.StateEvent() | tree.Scaling():
                self._inside_each(node, _GLOBAL)
            case tree.Objective():
                self._visit([node.value], _GLOBAL)
            case tree.Method():
                self._visit(node.arguments, _GLOBAL)
            case tree.Set() | tree.Grid() | tree.Mask() | tree.Time() | tree.Stratify():
                self._visit(node.children(), _GLOBAL)

    def _declaration(self, node: tree.Shaped) -> None:
        self._link(node.name, _GLOBAL)
        scope = self._open(node.axes, _GLOBAL)
        self._visit([node.grid] if node.grid else [], scope)
        values = [("", node.value)] if isinstance(node, tree.Param | tree.Let | tree.State) else []
        if isinstance(node, tree.Var | tree.Control):
            values = [(clause.word, value) for clause in node.clauses for value in clause.values]
        if isinstance(node, tree.Data):
            values = [("", value) for clause in node.clauses if clause.word == "where" for value in clause.values]
            values.append(("", node.source))
        for word, value in values:
            # A list holds all elements, and all elements of a control share its pieces.
            is_for_all = isinstance(value, tree.Vector) or word in ("every", "pieces")
            self._visit([value], _GLOBAL if is_for_all else scope)

    def _expression(self, node: tree.Node, scope: _Scope) -> None:
        if isinstance(node, tree.Name):
            self._link(node, scope)
            self._visit(node.subscripts, scope)
        elif isinstance(node, tree.Reduction):
            self._visit([node.function], scope)
            self._visit([node.body], self._each(node.each, scope))
        elif isinstance(node, tree.Comprehension):
            self._visit([node.member], self._each(node.each, scope))
        elif isinstance(node, tree.Action):
            self._link(node.target, scope)
            self._visit([node.value], self._open(node.target.subscripts, scope))
        elif not isinstance(node, tree.Number):
            self._visit(node.children(), scope)

    def _inside_each(self, node: tree.Node, scope: _Scope, skipped: Sequence[tree.Node | None] = ()) -> None:
        """Visits a statement's parts in the scope of its trailing `for`."""
        each = getattr(node, "each", None)
        self._visit((x for x in node.children() if x is not each and x not in skipped), self._each(each, scope))

    def _each(self, each: tree.Each | None, scope: _Scope) -> _Scope:
        if each:
            scope = self._open(each.binders, scope)
            self._visit([each.condition] if each.condition else [], scope)
        return scope

    def _open(self, positions: Iterable[tree.Node], scope: _Scope) -> _Scope:
        """Returns the scope after some subscripts or binders. An index is visible in the sets of later ones."""
        for position in positions:
            if isinstance(position, tree.Binder):
                self._visit([position.members], scope)
                scope = {**scope, **{index.text: index for index in position.indices}}
                for index in position.indices:
                    self._link(index, scope)
            else:
                self._visit([position], scope)
        return scope

    def _visit(self, nodes: Iterable[tree.Node], scope: _Scope) -> None:
        for node in nodes:
            self._pending.append((node, scope))

    def _link(self, name: tree.Name, scope: _Scope) -> None:
        self._mentions.append(name)
        if binder := scope.get(name.text):
            self.binders[name] = binder
        elif declaration := self.symbols.find(name.text):
            self.declarations[name] = declaration
