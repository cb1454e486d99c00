"""A valid SBML document as a `Network`. What the language cannot say is refused here, by name."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from dsl.diagnostics import Collector
from dsl.importers.mdl.formulas import ONE, Formula, Name, Number
from dsl.importers.mdl.names import Namespace
from dsl.importers.mdl.statements import Function, Terms
from dsl.importers.sbml.functions import Functions
from dsl.importers.sbml.mathml import MathReader, bound, stays_a_function
from dsl.importers.sbml.network import Event, Kind, Network, Quantity, Reaction
from dsl.importers.sbml.parsing import SbmlFile, refusal

# By these annotations, tools mark a function whose formula is only a stand-in.
_STAND_INS = ("http://sbml.org/annotations/distribution", "http://sbml.org/annotations/symbols")


def read_network(file: SbmlFile, other_ids: tuple[str, ...] = ()) -> Network:
    """No new id will be among `other_ids`."""
    return _Reader(file, other_ids).read()


class _Reader:
    def __init__(self, file: SbmlFile, other_ids: tuple[str, ...]) -> None:
        self._file = file
        self._model = model = file.document.getModel()
        self._ids = Namespace([*other_ids, *(element.getId() for element in _named_elements(model))])
        self._functions = Functions(self._ids)
        lambdas = {function.getId(): function.getMath() for function in model.getListOfFunctionDefinitions()}
        self._math = MathReader(self._functions, lambdas)
        self._quantities: dict[str, Quantity] = {}

    def read(self) -> Network:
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
        """An element without maths has no effect, as if it were absent."""
        if element is None or not element.isSetMath():
            return None
        return self._math.formula(element.getMath(), self._file.span(element))

    def _function(self, element: Any) -> list[Function]:
        id, span = element.getId(), self._file.span(element)
        if any(mark in element.getAnnotationString() for mark in _STAND_INS):
            raise refusal(f"the function `{id}`, which an annotation defines", span, "write it in core SBML")
        if element.getBody() is None:
            return []
        function = replace(self._math.function(id, span), remark=_remark(element))
        return [function] if stays_a_function(function) else []

    # Quantities

    def _add(self, element: Any, kind: Kind, initial: Formula | None, id: str = "", within: str | None = None) -> None:
        id = id or element.getId()
        self._quantities[id] = Quantity(
            id, kind, _remark(element), self._file.span(element), initial, compartment=within
        )

    def _compartment(self, element: Any) -> None:
        has_size = element.isSetSize() or element.getLevel() == 1
        self._add(element, Kind.COMPARTMENT, Number(element.getSize()) if has_size else None)

    def _parameter(self, element: Any, id: str = "") -> None:
        self._add(element, Kind.PARAMETER, Number(element.getValue()) if element.isSetValue() else None, id)

    def _stoichiometry(self, element: Any) -> None:
        self._add(element, Kind.PARAMETER, Number(element.getStoichiometry()) if element.isSetStoichiometry() else None)

    def _species(self, element: Any) -> None:
        compartment = self._model.getCompartment(element.getCompartment())
        size = Name(compartment.getId())
        is_amount = element.getHasOnlySubstanceUnits() or _is_point(compartment)
        initial: Formula | None = None
        if element.isSetInitialAmount():
            amount = Number(element.getInitialAmount())
            initial = amount if is_amount or not amount.value else amount / size
        elif element.isSetInitialConcentration():
            concentration = Number(element.getInitialConcentration())
            initial = concentration * size if is_amount and concentration.value else concentration
        self._add(element, Kind.SPECIES, initial, within=None if is_amount else size.id)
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
            raise refusal("an algebraic rule", self._file.span(element), hint)
        quantity = self._target(element.getVariable(), element)
        ruled = replace(quantity, rate=formula) if element.isRate() else replace(quantity, rule=formula, initial=None)
        self._quantities[quantity.id] = ruled

    def _target(self, id: str, element: Any) -> Quantity:
        if id not in self._quantities:
            hint = "only a compartment, a species, a parameter or a stoichiometry can be set"
            raise refusal(f"an assignment to `{id}`", self._file.span(element), hint)
        return self._quantities[id]

    def _constraint(self, element: Any) -> None:
        if element.isSetMath():
            hint = "a run would not check it; remove it, which changes no value"
            raise refusal("a constraint", self._file.span(element), hint)

    # Reactions

    def _reaction(self, element: Any) -> Reaction:
        id, span, law = element.getId(), self._file.span(element), element.getKineticLaw()
        if element.isSetFast() and element.getFast():
            raise refusal(f"the fast reaction `{id}`", span, 'give it a high rate, and set `fast="false"`')
        if not (rate := self._formula(law)):
            raise refusal(f"the reaction `{id}`, which has no kinetic law", span, "give it one, or remove it")
        local: dict[str, Formula] = {}
        for parameter in map(law.getParameter, range(law.getNumParameters())):
            local[parameter.getId()] = Name(unique := self._ids.fresh(f"{id}_{parameter.getId()}"))
            self._parameter(parameter, unique)
        reactants, products = self._terms(element.getListOfReactants()), self._terms(element.getListOfProducts())
        return Reaction(id, _remark(element), bound(rate, local, span), reactants, products)

    def _terms(self, references: Any) -> Terms:
        terms = []
        for reference in references:
            species = self._model.getSpecies(reference.getSpecies())
            if not species.getBoundaryCondition():
                factor = species.getConversionFactor() or self._model.getConversionFactor()
                terms.append((self._coefficient(reference) * (Name(factor) if factor else ONE), species.getId()))
        return tuple(terms)

    def _coefficient(self, reference: Any) -> Formula:
        if reference.getLevel() < 3:
            number = Number(reference.getStoichiometry()) / Number(reference.getDenominator())
            return self._formula(reference.getStoichiometryMath()) or number
        if reference.isSetId():
            return Name(reference.getId())
        if not reference.isSetStoichiometry():
            hint = "SBML Level 3 has no default; set `stoichiometry`"
            raise refusal(f"`{reference.getSpecies()}` without a stoichiometry", self._file.span(reference), hint)
        return Number(reference.getStoichiometry())

    # Events

    def _event(self, element: Any) -> list[Event]:
        """None for one that never fires, or that sets nothing."""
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
            remark=": ".join(filter(None, (element.getId(), _remark(element)))),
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
    """A point has neither dimensions nor a size, and holds only amounts. In Level 3, a size counts in any dimension."""
    if not _has_no_dimensions(compartment) or compartment.isSetSize():
        return False
    id, model = compartment.getId(), compartment.getModel()
    formulas = model.getInitialAssignmentBySymbol(id), model.getRuleByVariable(id)
    return not any(x is not None and x.isSetMath() for x in formulas)


def _named_stoichiometries(model: Any) -> list[Any]:
    """Before Level 3, the id of a species reference has no value."""
    reactions = model.getListOfReactions() if model.getLevel() >= 3 else []
    references = (x for reaction in reactions for x in (*reaction.getListOfReactants(), *reaction.getListOfProducts()))
    return [reference for reference in references if reference.isSetId()]


def _named_elements(model: Any) -> list[Any]:
    return [
        *model.getListOfFunctionDefinitions(),
        *model.getListOfCompartments(),
        *model.getListOfParameters(),
        *model.getListOfSpecies(),
        *model.getListOfReactions(),
        *_named_stoichiometries(model),
    ]


def _remark(element: Any) -> str:
    """Its name and its units, where they add to its id."""
    name = element.getName() if element.getName() != element.getId() else ""
    units = element.getUnits() if element.getElementName() in ("compartment", "parameter", "localParameter") else ""
    return f"{name} [{units}]".strip() if units else name
