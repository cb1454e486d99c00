"""Values at the start.

An initial assignment in SBML may read any id, while an initial value in a model reads only params. So each changing
value that one needs gets a param of its own, such as `A_initial`.
"""

from dsl.importers.mdl.formulas import (
    TIME,
    ZERO,
    Delay,
    Formula,
    Name,
    Rate,
    Time,
    contains,
    dependants,
    ids_in,
    operation,
    rewritten,
    total,
    walk,
    with_operands,
    within_limit,
)
from dsl.importers.mdl.statements import Definition, History, Statement
from dsl.importers.sbml.network import Network
from dsl.importers.sbml.parsing import refusal
from dsl.importers.sbml.reactions import contributions


class Starts:
    """Where a method takes `resting`, that asks for the start of pre-equilibration, and not that of the run."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._formulas = network.until_start
        self._resting = {id: x.resting for id, x in network.quantities.items() if x.resting}
        self._phased = dependants(self._resting, self._formulas)
        # Pre-equilibration has its own value of these constants.
        self.switched = self._phased - network.states - network.definitions.keys()
        self.varying = dependants(network.varying | self.switched, network.definitions)
        self._names: dict[tuple[str, bool], Name] = {}
        self._unwritten: list[tuple[str, bool]] = []

    def value(self, id: str, resting: bool = False) -> Formula:
        """The param that holds it, if there is one, or else its formula."""
        return self._names.get(self._key(id, resting)) or self._formula(id, resting)

    def reference(self, id: str, resting: bool) -> Formula:
        if id not in self.varying:
            return Name(id)
        if (key := self._key(id, resting)) not in self._names:
            self._names[key] = Name(self._network.ids.fresh(f"{id}_{'resting' if key[1] else 'initial'}"))
            self._unwritten.append(key)
        return self._names[key]

    def new_params(self) -> list[Statement]:
        """Those that were referred to since the last call, and those that they need in turn."""
        params: list[Statement] = []
        while self._unwritten:
            key = self._unwritten.pop(0)
            params.append(Definition(self._names[key].id, "param", self._formula(*key)))
        return params

    def histories(self) -> list[Statement]:
        """Before the start, initial assignments hold and nothing is integrated, so every rate is 0."""
        network = self._network
        states = [id for id in network.quantities if id in network.with_history]
        histories: list[Statement] = [History(id, self._before(self._formulas[id], TIME)) for id in states]
        delayed = ids_in(*(part.operands[0] for part in walk(*network.formulas) if isinstance(part, Delay)))
        for id, formula in network.definitions.items():
            if contains(formula, Rate) and delayed & dependants([id], network.definitions):
                histories.append(History(id, rewritten(formula, self._at_rest)))
        return histories

    def _key(self, id: str, resting: bool) -> tuple[str, bool]:
        return id, resting and id in self._phased

    def _formula(self, id: str, resting: bool) -> Formula:
        return self._at_start(self._resting[id] if resting and id in self._resting else self._formulas[id], resting)

    def _at_start(self, formula: Formula, resting: bool) -> Formula:
        match formula:
            case Time():
                return ZERO
            case Name(id):
                return self.reference(id, resting)
            case Rate(id):
                return self._at_start(self._rate(id), resting)
            case Delay(_, (value, lag)):
                return self._before(value, -self._at_start(lag, resting))
        return with_operands(formula, lambda operand: self._at_start(operand, resting))

    def _before(self, formula: Formula, instant: Formula) -> Formula:
        """At an instant up to the start, written out in params."""
        match formula:
            case Time():
                return instant
            case Name(id) if id in self.varying:
                return within_limit(self._before(self._formulas[id], instant), None)
            case Rate(id):
                at_start = self._before(self._rate(id), ZERO)
                return operation("if", operation("<", instant, ZERO), self._at_rest(formula), at_start)
            case Delay(_, (value, lag)):
                return self._before(value, instant - self._before(lag, instant))
        return with_operands(formula, lambda operand: self._before(operand, instant))

    def _at_rest(self, part: Formula) -> Formula:
        if not isinstance(part, Rate):
            return part
        if part.id in self._network.with_history:
            feature = f"the rate of `{part.id}` before the start, where its initial assignment depends on time"
            raise refusal(feature, self._network.quantities[part.id].span, "write out its derivative")
        return ZERO

    def _rate(self, id: str) -> Formula:
        return self._network.quantities[id].rate or total(contributions(id, self._network))
