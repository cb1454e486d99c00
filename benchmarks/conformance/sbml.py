"""Cases of the SBML Test Suite, imported, simulated and compared with their expected results."""

import csv
from functools import partial
from pathlib import Path

import libsbml
import numpy as np

import dsl
from benchmarks.conformance.case import Case, Grade, Settings, Verdict


def cases_in(folder: Path) -> list[Case]:
    return [Case(path.parent.name, partial(attempt, path.parent)) for path in sorted(folder.glob("*/settings.txt"))]


def read_request(case: Path) -> dict[str, str]:
    lines = (case / "settings.txt").read_text(encoding="utf-8").splitlines()
    return {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in lines)}


def listed(text: str) -> list[str]:
    return text.replace(",", " ").split()


def conversions(case: Path, request: dict[str, str]) -> dict[str, tuple[str, int]]:
    """For a species that is asked for in other units than its id has: its compartment, and the power of that."""
    document = libsbml.readSBMLFromFile(str(case / "model.xml"))
    model, found = document.getModel(), {}
    for species in model.getListOfSpecies():
        id, compartment = species.getId(), model.getCompartment(species.getCompartment())
        is_amount = species.getHasOnlySubstanceUnits() or compartment.getSpatialDimensionsAsDouble() == 0
        if id in listed(request["concentration" if is_amount else "amount"]):
            found[id] = compartment.getId(), -1 if is_amount else 1
    return found


def attempt(case: Path, settings: Settings) -> Verdict:
    target = settings.scratch / f"{case.name}.mdl"
    imported = dsl.import_model(case / "model.xml", target)
    request = read_request(case)
    variables, converted = listed(request["variables"]), conversions(case, request)
    _, *rows = filter(None, csv.reader((case / "results.csv").read_text(encoding="utf-8").splitlines()))
    expected = np.array(rows, float).T[1:]
    times = float(request["start"]) + np.linspace(0, float(request["duration"]), int(request["steps"]) + 1)

    names = {id: imported.renamed.get(id, id) for id in [*variables, *(size for size, _ in converted.values())]}
    run = dsl.compile(target).simulate(t=times, span=(0, times[-1]), outputs=names.values())
    if run.status != "ok":
        return Grade.MISSED, run.message
    for id, wanted in zip(variables, expected, strict=True):
        values = run[names[id]]
        if id in converted:
            size, power = converted[id]
            values = values * run[names[size]] ** power
        is_close = np.isclose(values, wanted, float(request["relative"]), float(request["absolute"]), equal_nan=True)
        for row in np.flatnonzero(~is_close)[:1]:
            return Grade.WRONG, f"{id} is {values[row]:.9g} at t = {times[row]:g}, not {wanted[row]:.9g}"
    return Grade.MATCHED, ""
