"""This module reads a valid SBML document into a `Network`, and refuses by name what the language cannot express."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from dsl.diagnostics import Collector
from dsl.importers.formulas import ONE, Formula, divide, multiply, number, reference
from dsl.importers.names import Namespace
from dsl.importers.sbml.functions import FunctionLibrary
from dsl.importers.sbml.mathml import MathReader, stays_a_function, with_values
from dsl.importers.sbml.network import Event, Function, Kind, Network, Quantity, Reaction
from dsl.importers.sbml.parsing import SbmlFile, unsupported
from dsl.importers.statements import Terms

# By these annotations, tools mark a function whose formula is only a stand-in.
_STAND_INS = ("http://sbml.org/annotations/distribution", "http://sbml.org/annotations/symbols")


def read_network(file: SbmlFile, other_ids: tuple[str, ...] = ()) -> Network:
    """Returns the network of an SBML file. No id that it adds will be among `other_ids`."""
    return _Reader(file, other_ids).read()


class _Reader:
    """A _Reader converts the elements of one libSBML model, and gathers the errors of all of them."""

    def __init__(self, file: SbmlFile, other_ids: tuple[str, ...]) -> None:
        self._file = file
        self._model = model = file.document.getModel()
        self._ids = Namespace([*other_ids, *(element.getId() for element in _named_elements(model))])
        self._functions = FunctionLibrary(self._ids)
        lambdas = {function.getId(): function.getMath() for function in model.getListOfFunctionDefinitions()}
        self._math = MathReader(self._functions, lambdas)
        self._quantities: dict[str, Quantity] = {}

    def read(self) -> Network:
        """Returns the network, or raises the errors of all elements together."""
        model, mistakes = self._model, Collector()
        functions, reactions, events = list[Function](), list[Reaction](), list[Event]()
        steps: list[tuple[Iterable[Any], Callable[[Any], None]]] = [
            (model.getListOfFunctionDefinitions(), lambda x: functions.extend(self._function(x))),
            (model.getListOfCompartments(), self._compartment),
            (model.getListOfParameters(), self._parameter),
            (model.getListOfSpecies(), self._species),
            (_named_stoichiometries(model), self._stoichiometry),
            (model.getListOfInitialAssignments(), self._initial_assignment),
            (model.getListOfRules(), self._rule),
            (model.getListOfConstraints(), self._constraint),
            (model.getListOfReactions(), lambda x: reactions.append(self._reaction(x))),
            (model.getListOfEvents(), lambda x: events.extend(self._event(x))),
        ]
        for elements, read in steps:
            for element in elements:
                with mistakes.attempt():
                    read(element)
        mistakes.finish()
        functions += self._functions.definitions
        title = model.getName() or model.getId()
        return Network(title, tuple(functions), self._quantities, tuple(reactions), tuple(events), self._ids)

    def _formula(self, element: Any) -> Formula | None:
        """Returns an element's formula, or None if it has no maths and so no effect."""
        if element is None or not element.isSetMath():
            return None
        return self._math.formula(element.getMath(), self._file.span(element))

    def _function(self, element: Any) -> list[Function]:
        id, span = element.getId(), self._file.span(element)
        if any(mark in element.getAnnotationString() for mark in _STAND_INS):
            raise unsupported(f"the function `{id}`, which an annotation defines", span, "write it in core SBML")
        if element.getBody() is None:
            return []
        function = replace(self._math.function(id, span), comment=_comment(element))
        return [function] if stays_a_function(function) else []

    # Quantities

    def _add(self, element: Any, kind: Kind, initial: Formula | None, id: str = "", within: str | None = None) -> None:
        id = id or element.getId()
        self._quantities[id] = Quantity(
            id, kind, _comment(element), self._file.span(element), initial, compartment=within
        )

    def _compartment(self, element: Any) -> None:
        has_size = element.isSetSize() or element.getLevel() == 1
        self._add(element, Kind.COMPARTMENT, number(element.getSize()) if has_size else None)

    def _parameter(self, element: Any, id: str = "") -> None:
        self._add(element, Kind.PARAMETER, number(element.getValue()) if element.isSetValue() else None, id)

    def _stoichiometry(self, element: Any) -> None:
        self._add(element, Kind.PARAMETER, number(element.getStoichiometry()) if element.isSetStoichiometry() else None)

    def _species(self, element: Any) -> None:
        compartment = self._model.getCompartment(element.getCompartment())
        size = reference(compartment.getId())
        is_amount = element.getHasOnlySubstanceUnits() or _is_point(compartment)
        initial: Formula | None = None
        if element.isSetInitialAmount():
            amount = number(element.getInitialAmount())
            initial = amount if is_amount or not amount.value else divide(amount, size)
        elif element.isSetInitialConcentration():
            concentration = number(element.getInitialConcentration())
            initial = multiply(concentration, size) if is_amount and concentration.value else concentration
        self._add(element, Kind.SPECIES, initial, within=None if is_amount else size.text)
        if not is_amount and _has_no_dimensions(compartment):
            self._quantities[element.getId()] = replace(self._quantities[element.getId()], is_reported_as_amount=True)

    def _initial_assignment(self, element: Any) -> None:
        if formula := self._formula(element):
            quantity = self._target(element.getSymbol(), element)
            self._quantities[quantity.id] = replace(quantity, initial=formula)

    def _rule(self, element: Any) -> None:
        if not (formula := self._formula(element)):
            return
        if element.isAlgebraic():
            hint = "solve it for its unknown, and write that as an assignment rule"
            raise unsupported("an algebraic rule", self._file.span(element), hint)
        quantity = self._target(element.getVariable(), element)
        ruled = replace(quantity, rate=formula) if element.isRate() else replace(quantity, rule=formula, initial=None)
        self._quantities[quantity.id] = ruled

    def _target(self, id: str, element: Any) -> Quantity:
        if id not in self._quantities:
            hint = "only a compartment, a species, a parameter or a stoichiometry can be set"
            raise unsupported(f"an assignment to `{id}`", self._file.span(element), hint)
        return self._quantities[id]

    def _constraint(self, element: Any) -> None:
        if element.isSetMath():
            hint = "a run would not check it; remove it, which changes no value"
            raise unsupported("a constraint", self._file.span(element), hint)

    # Reactions

    def _reaction(self, element: Any) -> Reaction:
        id, span, law = element.getId(), self._file.span(element), element.getKineticLaw()
        if element.isSetFast() and element.getFast():
            raise unsupported(f"the fast reaction `{id}`", span, 'give it a high rate, and set `fast="false"`')
        if not (rate := self._formula(law)):
            raise unsupported(f"the reaction `{id}`, which has no kinetic law", span, "give it one, or remove it")
        local: dict[str, Formula] = {}
        for parameter in map(law.getParameter, range(law.getNumParameters())):
            local[parameter.getId()] = reference(unique := self._ids.fresh(f"{id}_{parameter.getId()}"))
            self._parameter(parameter, unique)
        reactants, products = self._terms(element.getListOfReactants()), self._terms(element.getListOfProducts())
        return Reaction(id, _comment(element), with_values(rate, local, span), reactants, products)

    def _terms(self, participants: Any) -> Terms:
        terms = []
        for participant in participants:
            species = self._model.getSpecies(participant.getSpecies())
            if not species.getBoundaryCondition():
                factor = species.getConversionFactor() or self._model.getConversionFactor()
                terms.append(
                    (multiply(self._coefficient(participant), reference(factor) if factor else ONE), species.getId())
                )
        return tuple(terms)

    def _coefficient(self, participant: Any) -> Formula:
        if participant.getLevel() < 3:
            ratio = divide(number(participant.getStoichiometry()), number(participant.getDenominator()))
            return self._formula(participant.getStoichiometryMath()) or ratio
        if participant.isSetId():
            return reference(participant.getId())
        if not participant.isSetStoichiometry():
            hint = "SBML Level 3 has no default; set `stoichiometry`"
            raise unsupported(
                f"`{participant.getSpecies()}` without a stoichiometry", self._file.span(participant), hint
            )
        return number(participant.getStoichiometry())

    # Events

    def _event(self, element: Any) -> list[Event]:
        """Returns the event in a list, which is empty if it never fires or assigns nothing."""
        trigger, condition = element.getTrigger(), self._formula(element.getTrigger())
        assignments = tuple(
            (self._target(assignment.getVariable(), assignment).id, value)
            for assignment in element.getListOfEventAssignments()
            if (value := self._formula(assignment))
        )
        if not (condition and assignments):
            return []
        event = Event(
            label=f"the event `{element.getId()}`" if element.isSetId() else f"the event in line {element.getLine()}",
            comment=": ".join(filter(None, (element.getId(), _comment(element)))),
            span=self._file.span(element),
            trigger=condition,
            assignments=assignments,
            delay=self._formula(element.getDelay()),
            priority=self._formula(element.getPriority()),
            fires_at_start=not trigger.getInitialValue(),
            is_persistent=trigger.getPersistent(),
            uses_values_from_trigger=element.getUseValuesFromTriggerTime(),
        )
        return [event]


def _has_no_dimensions(compartment: Any) -> bool:
    return bool(compartment.getSpatialDimensionsAsDouble() == 0)


def _is_point(compartment: Any) -> bool:
    """Returns whether a compartment has neither dimensions nor a size, and so holds only amounts. In Level 3, a size
    counts in any dimension.
    """
    if not _has_no_dimensions(compartment) or compartment.isSetSize():
        return False
    id, model = compartment.getId(), compartment.getModel()
    formulas = model.getInitialAssignmentBySymbol(id), model.getRuleByVariable(id)
    return not any(x is not None and x.isSetMath() for x in formulas)


def _named_stoichiometries(model: Any) -> list[Any]:
    """Returns the species references whose id has a value, which is so only from Level 3 on."""
    reactions = model.getListOfReactions() if model.getLevel() >= 3 else []
    participants = (
        x for reaction in reactions for x in (*reaction.getListOfReactants(), *reaction.getListOfProducts())
    )
    return [participant for participant in participants if participant.isSetId()]


def _named_elements(model: Any) -> list[Any]:
    return [
        *model.getListOfFunctionDefinitions(),
        *model.getListOfCompartments(),
        *model.getListOfParameters(),
        *model.getListOfSpecies(),
        *model.getListOfReactions(),
        *_named_stoichiometries(model),
    ]


def _comment(element: Any) -> str:
    """Returns an element's name and units, where they add to its id."""
    name = element.getName() if element.getName() != element.getId() else ""
    units = element.getUnits() if element.getElementName() in ("compartment", "parameter", "localParameter") else ""
    return f"{name} [{units}]".strip() if units else name
