"""A PEtab problem, in version 1, as a model with data files. It needs the extra `sbml`."""

from dataclasses import replace
from pathlib import PurePath

from dsl.formats.files import Files
from dsl.importers.mdl.document import Document, write_document
from dsl.importers.mdl.statements import Section, TimeSpan
from dsl.importers.petab.conditions import Design, under_conditions
from dsl.importers.petab.observations import Observations
from dsl.importers.petab.parameters import with_parameters
from dsl.importers.petab.problem import read_problem
from dsl.importers.sbml.reading import read_network
from dsl.importers.sbml.translation import translate


def import_petab(path: str, files: Files, stem: str) -> Document:
    """The names of the data files start with `stem`."""
    problem = read_problem(path, files)
    design = Design(problem)
    network, warnings = with_parameters(read_network(problem.sbml, problem.ids), problem.parameters)
    observations = Observations(network, design, stem)
    for id, observable in problem.observables.items():
        observations.add(id, observable, problem.measurements_of(id))
    network, more_warnings = under_conditions(observations.network, problem, design)

    span = TimeSpan(design.last_instant or 1)
    sections = [Section("", [span]), *translate(network), Section("Measurements", observations.statements)]
    title = [network.title, f"Imported from {PurePath(path).name}."]
    document = write_document(title, sections, design.labels)
    return replace(document, tables=observations.tables, warnings=warnings + more_warnings)
