"""This package translates SBML into a model. It needs the extra `sbml`.

`parsing` checks the XML, `reading` turns it into a `Network`, and `translation` turns that into statements.
"""

from pathlib import PurePath

from dsl.importers.document import Document, model_text
from dsl.importers.legal_forms import legalised
from dsl.importers.sbml.parsing import parse_sbml
from dsl.importers.sbml.reading import read_network
from dsl.importers.sbml.translation import translate
from dsl.importers.statements import Section, entry, time_span

_SPAN = entry(time_span(100), "SBML gives no span: change it here, or with --time")


def import_sbml(content: bytes, path: str) -> Document:
    """Returns the model that the content of an SBML file states."""
    network = read_network(parse_sbml(content, path))
    title = [network.title, f"Imported from {PurePath(path).name}."]
    sections, renamed = legalised([Section("", [_SPAN]), *translate(network)])
    return Document(model_text(title, sections), renamed)
