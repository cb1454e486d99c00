"""This package translates a PEtab problem, in version 1, into a model with data files. It needs the extra `sbml`."""

from pathlib import PurePath

from dsl.formats.files import Files
from dsl.importers.document import Document, model_text
from dsl.importers.legal_forms import legalised
from dsl.importers.petab.conditions import ExperimentalDesign, under_conditions
from dsl.importers.petab.observations import Observations
from dsl.importers.petab.parameters import with_parameters
from dsl.importers.petab.problem import read_problem
from dsl.importers.petab.replication import replicated
from dsl.importers.sbml.reading import read_network
from dsl.importers.sbml.translation import translate
from dsl.importers.statements import Section, entry, time_span


def import_petab(path: str, files: Files, stem: str) -> Document:
    """Returns the model that a problem's YAML file states, with data files whose names start with `stem`."""
    problem = read_problem(path, files)
    design = ExperimentalDesign(problem)
    network, warnings = with_parameters(read_network(problem.sbml, problem.ids), problem.parameters)
    observations = Observations(network, design, stem)
    for id, observable in problem.observables.items():
        observations.add(id, observable, problem.measurements_of(id))
    network, more_warnings = under_conditions(observations.network, problem, design)

    span = entry(time_span(design.last_instant or 1))
    sections = [Section("", [span]), *translate(network), Section("Measurements", observations.statements)]
    title = [network.title, f"Imported from {PurePath(path).name}."]
    sections, renamed = legalised(replicated(sections, design.labels))
    return Document(model_text(title, sections), renamed, observations.tables, warnings + more_warnings)
