"""This module translates initial assignments into initial values and histories.

An initial assignment in SBML may read any id, while an initial value in a model reads only params. So each changing
value that one needs gets a param of its own, such as `A_initial`.
"""

from dsl.grammar import tree
from dsl.grammar.tree import NOWHERE
from dsl.importers.formulas import (
    TIME,
    ZERO,
    CurrentTime,
    Delay,
    Formula,
    Id,
    add,
    compare,
    contains,
    dependants,
    ids_in,
    if_else,
    name,
    negate,
    parts_of,
    reference,
    rewritten,
    subtract,
    within_limit,
)
from dsl.importers.sbml.network import Network
from dsl.importers.sbml.parsing import unsupported
from dsl.importers.sbml.reactions import contributions
from dsl.importers.statements import definition, entry


class InitialValues:
    """InitialValues writes the initial value of each quantity in terms of params, and adds the params that this takes.

    Where a method takes `resting`, that asks for the start of pre-equilibration, and not that of the run.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        self._formulas = network.formulas_until_start
        self._resting = {id: x.resting for id, x in network.quantities.items() if x.resting}
        self._differs_at_rest = dependants(self._resting, self._formulas)
        # These constants have another value during pre-equilibration.
        self.switched = self._differs_at_rest - network.states - network.definitions.keys()
        self.varying = dependants(network.varying | self.switched, network.definitions)
        self._names: dict[tuple[str, bool], Id] = {}
        self._undeclared: list[tuple[str, bool]] = []

    def value(self, id: str, resting: bool = False) -> Formula:
        """Returns the param that holds an id's initial value, if there is one, and otherwise its formula."""
        return self._names.get(self._key(id, resting)) or self._formula(id, resting)

    def param(self, id: str, resting: bool) -> Formula:
        """Returns a param that holds an id's initial value, which is a new one if the id varies in time."""
        if id not in self.varying:
            return reference(id)
        if (key := self._key(id, resting)) not in self._names:
            self._names[key] = reference(self._network.ids.fresh(f"{id}_{'resting' if key[1] else 'initial'}"))
            self._undeclared.append(key)
        return self._names[key]

    def new_params(self) -> list[tree.Entry]:
        """Returns the declarations of the params that were added since the last call, and of those that they need."""
        params = []
        while self._undeclared:
            key = self._undeclared.pop(0)
            params.append(entry(definition(tree.Param, self._names[key].text, self._formula(*key))))
        return params

    def histories(self) -> list[tree.Entry]:
        """Returns the `history` statements. Before the start, initial assignments hold and every rate is 0."""
        network = self._network
        states = [id for id in network.quantities if id in network.with_history]
        histories = [(id, self._before(self._formulas[id], TIME)) for id in states]
        delayed = ids_in(*(part.value for part in parts_of(*network.formulas) if isinstance(part, Delay)))
        for id, formula in network.definitions.items():
            if contains(formula, tree.Rate) and delayed & dependants([id], network.definitions):
                histories.append((id, rewritten(formula, self._at_rest)))
        return [entry(tree.History(NOWHERE, name(id), value, None)) for id, value in histories]

    def _key(self, id: str, resting: bool) -> tuple[str, bool]:
        return id, resting and id in self._differs_at_rest

    def _formula(self, id: str, resting: bool) -> Formula:
        return self._at_start(self._resting[id] if resting and id in self._resting else self._formulas[id], resting)

    def _at_start(self, formula: Formula, resting: bool) -> Formula:
        match formula:
            case CurrentTime():
                return ZERO
            case Id(text=id):
                return self.param(id, resting)
            case tree.Rate(state=Id(text=id)):
                return self._at_start(self._rate(id), resting)
            case Delay(value=value, lag=lag):
                return self._before(value, negate(self._at_start(lag, resting)))
        return formula.map_children(lambda operand: self._at_start(operand, resting))

    def _before(self, formula: Formula, instant: Formula) -> Formula:
        """Returns a formula's value at an instant up to the start, in terms of params."""
        match formula:
            case CurrentTime():
                return instant
            case Id(text=id) if id in self.varying:
                return within_limit(self._before(self._formulas[id], instant), None)
            case tree.Rate(state=Id(text=id)):
                at_start = self._before(self._rate(id), ZERO)
                return if_else(compare("<", instant, ZERO), self._at_rest(formula), at_start)
            case Delay(value=value, lag=lag):
                return self._before(value, subtract(instant, self._before(lag, instant)))
        return formula.map_children(lambda operand: self._before(operand, instant))

    def _at_rest(self, part: Formula) -> Formula:
        if not isinstance(part, tree.Rate):
            return part
        if (id := part.state.text) in self._network.with_history:
            feature = f"the rate of `{id}` before the start, where its initial assignment depends on time"
            raise unsupported(feature, self._network.quantities[id].span, "write out its derivative")
        return ZERO

    def _rate(self, id: str) -> Formula:
        return self._network.quantities[id].rate or add(*contributions(id, self._network))
