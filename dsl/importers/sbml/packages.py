"""This module finds the packages of SBML Level 3 on which a model's maths depends. Those are refused, and others
ignored.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import libsbml

_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_SYMBOL = re.compile(r"\s*http://www\.sbml\.org/sbml/symbols/(\w+)/")
_WITHOUT_MATHS = ("layout", "render", "groups", "fbc")
_READ_AS_CORE = "l3v2extendedmath"
_ABOUT_DECLARATIONS = (libsbml.RequiredPackagePresent, libsbml.UnrequiredPackagePresent)


class PackageScanner:
    """A PackageScanner notes the packages that the elements of a file need."""

    def __init__(self) -> None:
        self._is_required: dict[str, bool] = {}
        self.needed: dict[str, int] = {}
        """For each package that cannot be left behind, the first line that uses it."""

    def scan(self, name: str, attributes: Mapping[str, str], parents: Sequence[str], line: int) -> None:
        """Inspects one element, whose names are as expat gives them: a namespace, a space, and the local name."""
        if not parents:
            for key, value in attributes.items():
                if key.endswith(" required"):
                    self._is_required[key.rpartition(" ")[0]] = value.strip() not in ("false", "0")
        elif "annotation" not in parents and "notes" not in parents:
            for package in filter(None, map(self._needed_for, (name, *attributes))):
                self.needed.setdefault(package, line)
            if symbol := _SYMBOL.match(attributes.get("definitionURL", "")):
                self.needed.setdefault(symbol[1], line)

    def _needed_for(self, qualified_name: str) -> str | None:
        uri, _, name = qualified_name.rpartition(" ")
        package = found[1] if (found := _PACKAGE.fullmatch(uri)) else uri
        if package == "comp":  # only a submodel adds maths, and it does so whatever the file declares
            return package if name == "submodel" else None
        return package if package not in _WITHOUT_MATHS and self._is_required.get(uri, bool(found)) else None


def with_packages_unknown(xml: str) -> str:
    """Renames the namespaces of packages, since libSBML would validate those it knows and open the files that `comp`
    names.
    """
    return _PACKAGE.sub(lambda uri: uri[0] if uri[1] == _READ_AS_CORE else f"{uri[0]}/unread", xml)


def concerns_a_package(report: Any) -> bool:
    """Returns whether one of libSBML's error reports is about a package, and not about core SBML."""
    return report.getPackage() not in ("", "core") or report.getErrorId() in _ABOUT_DECLARATIONS
