"""SBML as a model. It needs the extra `sbml`.

`parsing` checks the XML, `reading` turns it into a `Network`, and `translation` turns that into statements.
"""

from pathlib import PurePath

from dsl.importers.mdl.document import Document, write_document
from dsl.importers.mdl.statements import Section, TimeSpan
from dsl.importers.sbml.parsing import parse_sbml
from dsl.importers.sbml.reading import read_network
from dsl.importers.sbml.translation import translate

_SPAN = TimeSpan(100, remark="SBML gives no span: change it here, or with --time")


def import_sbml(content: bytes, path: str) -> Document:
    network = read_network(parse_sbml(content, path))
    title = [network.title, f"Imported from {PurePath(path).name}."]
    return write_document(title, [Section("", [_SPAN]), *translate(network)])
