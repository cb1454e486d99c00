"""This module finds a problem's experiments, and applies the condition table of each to the network."""

import math
from collections import Counter
from dataclasses import dataclass, replace

import petab.v1 as petab

from dsl.importers.formulas import CurrentTime, Delay, Formula, Id, contains, per_experiment, structure
from dsl.importers.names import Namespace
from dsl.importers.petab.problem import PetabProblem
from dsl.importers.petab.tables import Row
from dsl.importers.sbml.network import Kind, Network, Quantity
from dsl.importers.sbml.parsing import unsupported

_ITSELF = "(its own condition)"


@dataclass(frozen=True)
class Experiment:
    """An Experiment is one simulation: a condition, after pre-equilibration under another or none."""

    condition: str
    equilibration: str
    """The condition under which the model first comes to rest, if any."""

    @staticmethod
    def of(measurement: Row) -> "Experiment":
        """Returns a measurement's experiment. One at steady state is taken at t = 0, after pre-equilibration under its
        own condition.
        """
        condition = measurement[petab.SIMULATION_CONDITION_ID]
        equilibration = measurement.get(petab.PREEQUILIBRATION_CONDITION_ID)
        if not _is_at_steady_state(measurement):
            return Experiment(condition, equilibration)
        if equilibration:
            hint = "give it a time that is long enough"
            raise unsupported("a measurement at steady state after pre-equilibration", measurement.span, hint)
        return Experiment(condition, _ITSELF)


def instant_of(measurement: Row) -> float:
    """Returns the time of a measurement, which is 0 for one at steady state."""
    if (instant := measurement.number(petab.TIME)) < 0:
        raise measurement.mistake(f"this measurement is at t = {instant:g}, before the start", "PEtab starts at 0")
    return 0 if _is_at_steady_state(measurement) else instant


def _is_at_steady_state(measurement: Row) -> bool:
    return measurement.number(petab.TIME) == math.inf


class ExperimentalDesign:
    """An ExperimentalDesign lists and labels the experiments that have measurements."""

    def __init__(self, problem: PetabProblem) -> None:
        self.experiments = list(dict.fromkeys(map(Experiment.of, problem.measurements)))
        self.last_instant = max(map(instant_of, problem.measurements))
        uses, free = Counter(x.condition for x in self.experiments), Namespace(problem.conditions)

        def label(experiment: Experiment) -> str:
            if uses[experiment.condition] == 1 or not experiment.equilibration:
                return experiment.condition
            suffix = "at_rest" if experiment.equilibration == _ITSELF else f"after_{experiment.equilibration}"
            return free.fresh(f"{experiment.condition}_{suffix}")

        self.labels = list(map(label, self.experiments))

    def label_of(self, measurement: Row) -> str:
        """Returns the label of the experiment that a measurement belongs to."""
        return self.labels[self.experiments.index(Experiment.of(measurement))]


def under_conditions(network: Network, problem: PetabProblem, design: ExperimentalDesign) -> tuple[Network, list[str]]:
    """Returns the network with the initial values that each experiment's conditions set, and any warnings."""
    experiments = design.experiments
    running = [problem.conditions[x.condition] for x in experiments]
    resting = [
        problem.conditions.get(x.condition if x.equilibration == _ITSELF else x.equilibration) for x in experiments
    ]
    first_resting = next(filter(None, resting), None)
    network = replace(network, starts_at_equilibrium=first_resting is not None)

    quantities = dict(network.quantities)
    for row in filter(None, running + resting):
        for id in row.cells:
            if id not in (petab.CONDITION_ID, petab.CONDITION_NAME):
                quantities.setdefault(id, Quantity(id, Kind.PARAMETER, span=row.span))
    for id, quantity in quantities.items():
        initial = _value(quantity, running, network)
        if first_resting is None:
            quantities[id] = replace(quantity, initial=initial)
            continue
        # All experiments equilibrate together. One that should not borrows a condition, and is then reset.
        at_rest = _value(quantity, [row or first_resting for row in resting], network)
        reset_in = frozenset(
            place
            for place, experiment in enumerate(experiments)
            if not experiment.equilibration or (experiment.equilibration != _ITSELF and id in running[place].cells)
        )
        quantities[id] = replace(
            quantity,
            initial=initial or at_rest,
            resting=at_rest if structure(at_rest) != structure(initial) else None,
            reset_in=reset_in,
        )
    warnings = _check_can_equilibrate(network, problem) if first_resting else []
    return replace(network, quantities=quantities), warnings


def _value(quantity: Quantity, conditions: list[Row], network: Network) -> Formula | None:
    """Returns a quantity's initial value under each condition. An empty cell leaves the model's own value."""
    id = quantity.id
    if not (setting := [row for row in conditions if id in row.cells]):
        return quantity.initial
    if quantity.rule:
        raise setting[0].mistake(f"this condition sets `{id}`, which has an assignment rule", "remove one of them")
    values = []
    for row in conditions:
        if (value := row.value(row[id]) if id in row.cells else quantity.initial) is None:
            raise row.mistake(f"`{id}` has no value in this condition, and none in the model", "fill the cell")
        if isinstance(value, Id) and value.text not in network.quantities:
            raise row.mistake(f"there is no parameter `{value.text}`", "add it to the parameter table")
        values.append(value)
    return per_experiment(values)


def _check_can_equilibrate(network: Network, problem: PetabProblem) -> list[str]:
    """Refuses events and delays, and returns a warning about time, which the search for a steady state holds still."""
    for event in network.events:
        raise unsupported(f"{event.label} together with a steady state", event.span, "write its effect as a rule")
    if any(contains(formula, Delay) for formula in network.formulas):
        span = problem.sbml.span(problem.sbml.document.getModel())
        raise unsupported(
            "a delay together with a steady state", span, "measure at finite times, without pre-equilibration"
        )
    if not any(contains(formula, CurrentTime) for formula in network.formulas):
        return []
    for row in filter(_is_at_steady_state, problem.measurements):
        raise unsupported(
            "the steady state of a model that depends on time", row.span, "give a time that is long enough"
        )
    return ["the model depends on time, which pre-equilibration holds just before 0"]
