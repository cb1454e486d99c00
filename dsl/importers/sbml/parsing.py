"""This module parses and validates an SBML file with libSBML, without letting it read any other file."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any
from xml.parsers import expat

import libsbml

from dsl.diagnostics import Code, Diagnostic, ModelError, Source, Span, error, limits
from dsl.formats.text import decode
from dsl.importers.sbml.packages import PackageScanner, concerns_a_package, with_packages_unknown

_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*\?>")
_CHECKS_WITHOUT_EFFECT = (
    libsbml.LIBSBML_CAT_UNITS_CONSISTENCY,
    libsbml.LIBSBML_CAT_SBO_CONSISTENCY,
    libsbml.LIBSBML_CAT_MODELING_PRACTICE,
    libsbml.LIBSBML_CAT_OVERDETERMINED_MODEL,
)
_RULES_WITHOUT_EFFECT = (
    *range(10401, 10500),  # annotations
    *range(10801, 10900),  # notes
    libsbml.DanglingUnitReference,  # units convert nothing
    libsbml.DanglingUnitSIdRef,
    libsbml.UndeclaredSpeciesRef,  # a kinetic law reads a species that is not listed as a modifier
)


@dataclass(frozen=True)
class SbmlFile:
    """An SbmlFile pairs libSBML's document with the source text, so that messages can point into the file."""

    source: Source
    document: Any
    """libSBML's document, which owns every object in it and so must outlive them."""

    def span(self, part: Any) -> Span:
        """Returns the span of the line of an element, or of one of libSBML's error reports."""
        return self.line(part.getLine())

    def line(self, number: int) -> Span:
        """Returns the span of a line, counted from 1, without its indentation."""
        number = min(max(number, 1), len(self._line_starts) - 1)
        start, end = self._line_starts[number - 1], self._line_starts[number] - 1
        return Span(self.source, end - len(self.source.text[start:end].lstrip()), end)

    @cached_property
    def _line_starts(self) -> list[int]:
        return [0, *accumulate(len(line) + 1 for line in self.source.text.split("\n"))]


def unsupported(feature: str, span: Span | None, hint: str) -> ModelError:
    """Returns the error for a feature of the source that dslc cannot import."""
    return error(Code.CANNOT_IMPORT, f"dslc cannot import {feature}", span, hint)


def parse_sbml(content: bytes, path: str) -> SbmlFile:
    """Returns a valid SBML document, or raises a ModelError with the violations that could affect a simulation."""
    source = Source(path, decode(content))
    # The text is decoded by now, whatever it declares. Lines keep their numbers.
    declaration = found[0] if (found := _DECLARATION.match(source.text)) else ""
    xml = '<?xml version="1.0" encoding="UTF-8"?>' + "\n" * declaration.count("\n") + source.text[len(declaration) :]
    _check_xml(xml, SbmlFile(source, None))

    file = SbmlFile(source, libsbml.readSBMLFromString(with_packages_unknown(xml)))
    _raise_errors(file)
    if file.document.getModel() is None:
        raise error(Code.CANNOT_IMPORT, "this SBML file holds no model", file.span(file.document), "add a `<model>`")
    _check_argument_counts(file)
    for category in _CHECKS_WITHOUT_EFFECT:
        file.document.setConsistencyChecks(category, False)
    file.document.checkConsistency()
    _raise_errors(file)
    return file


@dataclass
class _Element:
    """An _Element counts the operands inside an XML element that is still open."""

    tag: str
    children: int = 0
    most_below: int = 0
    """The largest number of operands along any path down from the element."""


def _check_xml(xml: str, file: SbmlFile) -> None:
    """Refuses XML that is malformed, is too deep or long for libSBML, needs a package, or has a document type.

    Only a document type can declare entities, so without one there is none to resolve, whichever parser libSBML has.
    """
    parser, open_elements = expat.ParserCreate(namespace_separator=" "), list[_Element]()
    packages = PackageScanner()

    def refuse_document_type(*_: object) -> None:
        hint = "SBML needs none: remove it, and write out any entities that it declares"
        raise unsupported("XML with a `<!DOCTYPE>`", file.line(parser.CurrentLineNumber), hint)

    def enter(name: str, attributes: dict[str, str]) -> None:
        tag, line = name.rpartition(" ")[2], parser.CurrentLineNumber
        if not open_elements and tag != "sbml":
            message = f"this file is not SBML: it starts with `<{tag}>`"
            raise error(Code.CANNOT_IMPORT, message, file.line(line), "export the model as SBML")
        if len(open_elements) >= limits.XML_NESTING.maximum:
            raise limits.XML_NESTING.exceeded("this is nested", file.line(line))
        packages.scan(name, attributes, [parent.tag for parent in open_elements], line)
        open_elements.append(_Element(tag))

    def leave(_: str) -> None:
        element = open_elements.pop()
        operands = element.most_below + (element.children if element.tag == "apply" else 0)
        if operands > limits.XML_OPERANDS.maximum:
            raise limits.XML_OPERANDS.exceeded("this formula has", file.line(parser.CurrentLineNumber))
        for parent in open_elements[-1:]:
            parent.children, parent.most_below = parent.children + 1, max(parent.most_below, operands)

    parser.StartDoctypeDeclHandler = refuse_document_type
    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    try:
        parser.Parse(xml, True)
    except expat.ExpatError as failure:
        message = f"this is not well-formed XML: {expat.ErrorString(failure.code)}"
        raise error(Code.CANNOT_IMPORT, message, file.line(failure.lineno), "correct it, or export it again") from None
    for package, line in packages.needed.items():
        hint = "flatten the model first" if package == "comp" else "export the model as core SBML"
        raise unsupported(f"the SBML package `{package}`", file.line(line), hint)


def _check_argument_counts(file: SbmlFile) -> None:
    """Refuses operators with the wrong number of arguments, on some of which libSBML's validator crashes."""
    for element in file.document.getListOfAllElements():
        if hasattr(element, "getMath") and element.isSetMath() and not element.getMath().isWellFormedASTNode():
            message = "invalid SBML: an operator in this formula has the wrong number of arguments"
            raise error(Code.CANNOT_IMPORT, message, file.span(element), "correct its MathML")


def _raise_errors(file: SbmlFile) -> None:
    reports = map(file.document.getError, range(file.document.getNumErrors()))
    mistakes = [
        Diagnostic(Code.CANNOT_IMPORT, f"invalid SBML: {report.getShortMessage()}", file.span(report), _detail(report))
        for report in reports
        if (report.isError() or report.isFatal()) and _has_effect(report)
    ]
    if mistakes:
        raise ModelError(dict.fromkeys(mistakes))


def _has_effect(report: Any) -> bool:
    return report.getErrorId() not in _RULES_WITHOUT_EFFECT and not concerns_a_package(report)


def _detail(report: Any) -> str:
    """Returns what breaks a rule, or else the rule. libSBML states the rule, a reference, and perhaps what
    breaks it.
    """
    rule, *rest = re.split(r"\nReference:.*", report.getMessage())
    return " ".join(("".join(rest).strip() or rule).split())
