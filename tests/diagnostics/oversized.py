"""Inputs past each limit. As a program, it tries them all under a cap on memory and time, and prints what is said."""

import gzip
import io
import json
import resource
import struct
import zipfile
import zlib
from pathlib import Path

import dsl
from dsl.diagnostics import limits


def lines(pattern, count):
    return "".join(pattern.format(i=i, j=i + 1) + "\n" for i in range(count))


def checked(text, **files):
    for name, content in files.items():
        Path(name).write_bytes(content)
    return dsl.compile(source=text)


def sparse_file(name, size):
    with open(name, "wb") as stream:
        stream.truncate(size)
    return name


def chain_of_uses():
    for i in range(60):
        Path(f"{i}.mdl").write_text(f'use "{i + 1}.mdl"')
    dsl.compile("0.mdl")


def links_to_itself():
    for name in "ab":
        Path(name).symlink_to(".")
    Path("loop.mdl").write_text('use "a/loop.mdl"\nuse "b/loop.mdl"')
    dsl.compile("loop.mdl")


def workbook(change=bytes, cell="B2", declared_size=0):
    import openpyxl

    book, plain, changed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in range(1, 1400 if cell != "B2" else 3):
        book.active.cell(row, 1, row)
    book.active[cell] = 1
    book.save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(changed, "w") as target:
        for name in source.namelist():
            target.writestr(name, change(source.read(name)) if "sheet1" in name else source.read(name))
        target.filelist[0].file_size += declared_size
    return checked('data d = "book"', book=changed.getvalue())


def entity(markup, root):
    Path("private.txt").write_text("1")
    return f'<!DOCTYPE {root} [<!ENTITY a SYSTEM "private.txt"><!ENTITY b "&a;&a;">]>'.encode() + markup


def picture(side):
    def chunk(content):
        return struct.pack(">I", len(content) - 4) + content + struct.pack(">I", zlib.crc32(content))

    return b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR" + struct.pack(">IIBBBBB", side, side, 8, 0, 0, 0, 0)) + chunk(b"IDAT")


def imported(name, content):
    Path(name).write_bytes(content)
    dsl.import_model(name, "out.mdl")


def sbml(body):
    return f'<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">{body}</sbml>'.encode()


ONE_STATE = "time 0..1\nstate x = 1\n"
ALIASES = "format_version: 1\na0: &a0 [1, 1]\n" + lines("a{j}: &a{j} [*a{i}, *a{i}]", 40) + "problems: *a40"
DOUBLING = "let f0(x) = x\n" + lines("let f{j}(x) = f{i}(x) + f{i}(x + 1)", 60) + "let a = f60(1)"
CASES = {
    "MODEL_TEXT": lambda: dsl.compile(sparse_file("long.mdl", limits.MODEL_TEXT.maximum + 1)),
    "USE_DEPTH": chain_of_uses,
    "NESTING": lambda: checked("let a = " + "-" * 5000 + "1"),
    "NESTING of a past": lambda: checked(
        ONE_STATE + "let l0 = x\n" + lines("let l{j} = l{i}", 300) + "x' = l300(t - 1)"
    ),
    "EXPANSION": lambda: checked(DOUBLING),
    "EXPANSION of vectors": lambda: checked(
        "grid g: z in [0, 1] cells 3\nlet v0 = grad(z)\n" + lines("let v{j} = v{i} + v{i}", 60)
    ),
    "ELEMENTS": lambda: checked("param w[1..1e5, 1..1e5] = 1"),
    "ELEMENTS of a grid": lambda: checked("grid g: x in [0, 1] cells 1e5, y in [0, 1] cells 1e5"),
    "ELEMENTS of a ragged loop": lambda: checked("let a = sum(j for i in 1..3, j in 1..i * 1e10)"),
    "LOOP_TURNS": lambda: checked("let a = sum(i * j for i in 1..1e7, j in 1..1e7)"),
    "CONTROL_PIECES": lambda: checked(ONE_STATE + "control u every 1e-300"),
    "EVENTS": lambda: checked(ONE_STATE + "at 0..1 step 1e-14: x += 1"),
    "OUTPUT_ROWS": lambda: checked("time 0..1 step 1e-12"),
    "OUTPUT_NUMBERS": lambda: checked("time 0..1 step 1e-5\nstate x[1..1e5] = 1").simulate(),
    "FILE": lambda: dsl.compile(sparse_file("huge.mdl", limits.FILE.maximum + 1)),
    "UNPACKED": lambda: imported("bomb.mps.gz", gzip.compress(b" " * 2**22) * 1000),
    "UNPACKED workbook": lambda: workbook(declared_size=2**30),
    "damaged": lambda: workbook(declared_size=-1),
    "SHEET_CELLS": lambda: workbook(cell="XFD1"),
    "SHEET_CELLS of CSV": lambda: checked('data d = "wide"', wide=b"a," * 10_000 + b"b\n" + b"1,2\n" * 10_000),
    "PIXELS": lambda: checked('grid g: x in [0, 1] cells 3\ndata m on g = "map"', map=picture(100_000)),
    "XML_NESTING": lambda: imported("deep.xml", sbml("<a>" * 10**5 + "</a>" * 10**5)),
    "XML_OPERANDS": lambda: imported("long.xml", sbml("<apply>" + "<ci/>" * 20_000 + "</apply>")),
    "YAML_VALUES": lambda: imported("aliases.yaml", ALIASES.encode()),
    "a cycle": links_to_itself,
    "DOCTYPE": lambda: imported("entity.xml", entity(sbml("&b;"), "sbml")),
    "<!DOCTYPE>": lambda: workbook(lambda markup: entity(markup, "worksheet")),
    "stopped looking": lambda: checked(lines("let a{i} = b", 5000)),
    "nested too deeply": lambda: checked("param w[1..1] = 1\nlet a = " + "w[" * 99 + "1" + "]" * 99),
}

if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
    resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
    said = {}
    for name, attempt in CASES.items():
        try:
            attempt()
        except dsl.ModelError as refused:
            said[name] = str(refused)
    print(json.dumps(said))
