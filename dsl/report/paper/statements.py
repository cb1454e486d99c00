"""This module typesets each kind of statement as lines of mathematics."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from dsl.grammar import tree
from dsl.grammar.printer import print_node
from dsl.grammar.rewriting import binders_among, names_in
from dsl.report.maths.expressions import SIGNS, TIME, Precedence, Typesetter, starts_with_word, verbatim
from dsl.report.maths.notation import (
    GAP,
    NOTHING,
    THIN,
    WIDE,
    Fenced,
    Fraction,
    Glyphs,
    Notation,
    Style,
    applied,
    joined,
    linking,
    prose,
    row,
    word,
)
from dsl.report.paper.indices import as_binders
from dsl.report.paper.lines import Line
from dsl.report.paper.manuscript import Manuscript, comment_text
from dsl.report.paper.rates import Rate

_COMMA = row(",", GAP)
_PARTIAL = Glyphs(Style.NAME, "∂")
_ZERO, _ONE = Glyphs(Style.NUMBER, "0"), Glyphs(Style.NUMBER, "1")
_DISTRIBUTIONS = {"lognormal": "LogNormal", "negbin": "NegBin"}


class StatementTypesetter:
    """A StatementTypesetter turns the statements of one model into displayed equations."""

    def __init__(self, manuscript: Manuscript) -> None:
        self._names = manuscript.names
        self._typesetter = Typesetter(manuscript.names)
        self._value = self._typesetter.value
        self._start = next((self._value(time.range.start) for time in manuscript.of_kind(tree.Time)), _ZERO)

    def rate(self, rate: Rate, is_field: bool) -> Line:
        """Typesets a differential equation, with a partial derivative if the state is a field."""
        d = _PARTIAL if is_field else word("d")
        scope = row(self._scope(rate.each), row(GAP, prose("(all others)")) if rate.is_remainder else NOTHING)
        state = row(THIN if starts_with_word(target := self._value(rate.target)) else NOTHING, target)
        return Line(Fraction(row(d, state), row(d, TIME)), row("=", self._value(rate.value), scope))

    def element_setting(self, element: tree.Name, value: tree.Node) -> Line:
        """Typesets the value of a single element that was set from outside the file."""
        return Line(self._value(element), row("=", self._value(value)), "set from outside the file")

    def lines(self, statement: tree.Node) -> Iterator[Line]:
        """Yields the lines of a statement, the first with the statement's comment as its note."""
        note = comment_text(statement)
        for left, right in self._sides(statement):
            yield Line(left, right, note)
            note = ""

    def _sides(self, node: tree.Node) -> Iterator[tuple[Notation, Notation]]:
        value = self._value
        match node:
            case tree.Param() | tree.Let() | tree.State():
                name, scope = self._declared(node, is_list=isinstance(node.value, tree.Vector))
                left = applied(name, self._start) if isinstance(node, tree.State) else name
                yield left, row("=", value(node.value), scope)
            case tree.Var() | tree.Control():
                name, scope = self._declared(node)
                left = applied(name, TIME) if isinstance(node, tree.Control) else name
                yield left, row(self._clauses(node.clauses, name), scope)
            case tree.Data():
                name, scope = self._declared(node, is_list=True)
                clauses = (row(GAP, Glyphs(Style.CODE, print_node(clause))) for clause in node.clauses)
                yield name, row(linking("from"), Glyphs(Style.CODE, node.source.text), *clauses, scope)
            case tree.Mask():
                yield value(node.grid), row(linking("only where"), self._typesetter.condition(node.condition))
            case tree.Set():
                yield value(node.name), row("=", value(node.members))
            case tree.Function():
                yield applied(value(node.name), *map(value, node.formals)), row("=", value(node.body))
            case tree.Flow(name=tree.Name() as flow):
                total = node.each and tree.Reduction(node.span, tree.Name(node.span, "sum"), node.rate, node.each)
                yield from self._sides(tree.Let(node.span, flow, flow.subscripts, None, total or node.rate))
            case tree.Grid():
                yield value(node.name), row("=", self._grid(node.axes))
            case tree.Time():
                origin = row(",", WIDE, TIME, "=", _ZERO, linking("on"), value(node.origin)) if node.origin else NOTHING
                yield TIME, row("∈", self._interval(node.range.start, node.range.stop), origin)
            case tree.History():
                before = row(",", WIDE, TIME, "<", self._start)
                yield applied(value(node.target), TIME), row("=", value(node.value), before, self._scope(node.each))
            case tree.TimedEvent():
                instants = joined(
                    self._typesetter.progression(x) if isinstance(x, tree.Range) else value(x) for x in node.instants
                )
                yield from self._event(row(prose("at"), GAP, TIME, "=", instants), node.actions, node.each)
            case tree.StateEvent():
                cause = row(prose("when"), GAP, self._typesetter.condition(node.condition))
                if node.delay:
                    cause = row(cause, GAP, prose("after"), GAP, value(node.delay))
                for option in node.options or ():
                    if isinstance(option, tree.Keyword):
                        cause = row(cause, ",", GAP, prose(option.name), GAP, value(option.value))
                    else:
                        cause = row(cause, ",", GAP, prose(option.span.text))
                yield from self._event(cause, node.actions, node.each)
            case tree.Boundary():
                yield from (self._boundary(field, node) for field in node.fields)
            case tree.Observe():
                family = node.distribution.text
                distribution = applied(word(_DISTRIBUTIONS.get(family, family.title())), *map(value, node.arguments))
                moment = prose("just before" if node.is_before else "at")
                instant = row(WIDE, moment, GAP, TIME, "=", value(node.instant)) if node.instant else NOTHING
                yield value(node.column), row("∼", distribution, instant, self._scope(node.each))
            case tree.Objective():
                named = row(value(node.name), "=") if node.name else NOTHING
                yield prose(node.sense), row(WIDE, named, value(node.value))
            case tree.Constraint():
                yield self._constraint(node)
            case tree.Method():
                options = row(",", WIDE, joined(map(value, node.arguments), _COMMA)) if node.arguments else NOTHING
                yield prose(f"{node.stage} with"), row(GAP, Glyphs(Style.CODE, node.name.text), options)
            case _:
                yield NOTHING, verbatim(node)

    def _scope(self, each: tree.Each | None) -> Notation:
        return row(",", WIDE, self._typesetter.each(each)) if each and (each.binders or each.condition) else NOTHING

    def _declared(self, node: tree.Shaped, is_list: bool = False) -> tuple[Notation, Notation]:
        """Returns a declaration's symbol and its domain. A value that is given as a whole list has no indices."""
        binders = as_binders(node.axes, self._names, names_in([node]))
        grid = row(WIDE, prose("on"), GAP, self._value(node.grid)) if node.grid else NOTHING
        if is_list and binders:
            sets = joined((self._value(binder.members) for binder in binders), "×")
            return self._value(replace(node.name, subscripts=())), row(WIDE, prose("over"), GAP, sets, grid)
        scope = self._scope(tree.Each(node.span, binders, None))
        return self._value(replace(node.name, subscripts=binders)), row(scope, grid)

    def _interval(self, low: tree.Node, high: tree.Node) -> Notation:
        return Fenced("[", joined(map(self._value, (low, high))), "]")

    def _grid(self, axes: Sequence[tree.Axis]) -> Notation:
        ranges = joined((row(self._value(x.name), "∈", self._interval(x.low, x.high)) for x in axes), _COMMA)
        cells = joined((self._value(axis.cells, Precedence.PRODUCT) for axis in axes), "×")
        return row(Fenced("{", ranges, "}"), ",", WIDE, cells, GAP, prose("cells"))

    def _clauses(self, clauses: Sequence[tree.Clause], name: Notation) -> Notation:
        words = {clause.word for clause in clauses}
        pieces = "linear" if "linear" in words else "constant"
        limits: list[Notation] = []
        phrases: list[Notation] = []
        for clause in clauses:
            values = row(*map(self._value, clause.values))
            match clause.word:
                case "in":
                    limits.append(row("∈", self._interval(*clause.values)))
                case "binary":
                    limits.append(row("∈", Fenced("{", joined([_ZERO, _ONE]), "}")))
                case "integer":
                    limits.append(row("∈", word("ℤ")))
                case "start":
                    phrases.append(row(prose("starting from"), GAP, values))
                case "every":
                    phrases.append(row(prose(f"{pieces} on pieces of length"), GAP, values))
                case "pieces":
                    phrases.append(row(prose(f"{pieces} on"), GAP, values, GAP, prose("pieces")))
                case sign if clause.values:
                    limits.append(row(SIGNS.get(sign, sign), values))
        return joined([joined(limits or [row("∈", word("ℝ"))], row(_COMMA, name)), *phrases], row(",", WIDE))

    def _event(
        self, cause: Notation, actions: Sequence[tree.Action], each: tree.Each | None
    ) -> Iterator[tuple[Notation, Notation]]:
        yield NOTHING, row(cause, self._scope(each), prose(":"))
        for action in actions:
            new = action.value
            if action.operator != "=":
                new = tree.Chain(action.span, (action.target, new), (action.operator[0],))
            own = tree.Each(action.span, binders_among(action.target.subscripts), None)
            yield NOTHING, row(WIDE, self._value(action.target), "←", self._value(new), self._scope(own))

    def _boundary(self, field: tree.Name, node: tree.Boundary) -> tuple[Notation, Notation]:
        sides = ", ".join(side.text for side in node.sides) if node.sides else "all sides"
        where = row(WIDE, prose(f"on {sides}"), self._scope(node.each))
        u = self._value(field)
        slope = Fraction(row(_PARTIAL, u), row(_PARTIAL, Glyphs(Style.NAME, "n")))
        match node.condition:
            case tree.Call(function=tree.Name(text="dirichlet"), arguments=[given]):
                return u, row("=", self._value(given), where)
            case tree.Call(function=tree.Name(text="neumann"), arguments=[given]):
                return slope, row("=", self._value(given), where)
            case tree.Call(function=tree.Name(text="robin"), arguments=[given]):
                return slope, row("=", "−", self._value(tree.Chain(node.span, (given, field), ("*",))), where)
            case tree.Call(function=tree.Name(text="robin"), arguments=[given, ambient]):
                excess = tree.Chain(node.span, (field, ambient), ("-",))
                return slope, row("=", "−", self._value(tree.Chain(node.span, (given, excess), ("*",))), where)
        return u, row(linking("is"), self._value(node.condition), where)

    def _constraint(self, node: tree.Constraint) -> tuple[Notation, Notation]:
        own = as_binders(node.name.subscripts if node.name else (), self._names, names_in([node]))
        each = replace(node.each, binders=(*own, *node.each.binders)) if node.each else tree.Each(node.span, own, None)
        label = prose(f"({node.name.text})") if node.name else NOTHING
        return label, row(WIDE, self._typesetter.condition(node.relation), self._scope(each))
