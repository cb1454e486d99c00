"""Every module, class and public function opens its docstring with a whole sentence."""

import ast
import re

from tests.support import PROJECT

MODULES = {path: ast.parse(path.read_text(encoding="utf-8")) for path in sorted((PROJECT / "dsl").rglob("*.py"))}
CLASSES = {}
for module in MODULES.values():
    for node in ast.walk(module):
        if isinstance(node, ast.ClassDef):
            CLASSES.setdefault(node.name, []).append(node)

# The openings of fragments that lean on the name above them, such as "Of a cell." or "Whether it is empty."
FRAGMENT = re.compile(r"(Of|For|As|In|By|With|Without|So|That|Those|Its?|Whether|Wh(at|ich|ere|en)|How|TODO)\b")


def is_documented_above(owner, name):
    bases = [base for x in owner.bases for base in CLASSES.get(re.sub(r"\[.*|.*\.", "", ast.unparse(x)), ())]
    members = (x for base in bases for x in base.body if isinstance(x, ast.FunctionDef) and x.name == name)
    return any(map(ast.get_docstring, members)) or any(is_documented_above(x, name) for x in bases if x is not owner)


def definitions(node, prefix=""):
    for member in node.body:
        if isinstance(member, ast.ClassDef):
            yield prefix + member.name, member
            yield from definitions(member, f"{prefix}{member.name}.")
        elif isinstance(member, ast.FunctionDef) and not member.name.startswith("_"):
            is_override = isinstance(node, ast.ClassDef) and is_documented_above(node, member.name)
            if ast.get_docstring(member) or not is_override:
                yield prefix + member.name, member


def test_every_docstring_opens_with_a_sentence():
    faulty = [
        f"{path.relative_to(PROJECT)}: {name}"
        for path, module in MODULES.items()
        for name, node in [("", module), *definitions(module)]
        if not (text := ast.get_docstring(node)) or FRAGMENT.match(text) or not re.search(r"\.\s|\.$", text)
    ]
    assert not faulty
