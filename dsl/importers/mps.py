"""An MPS file as a model: a var for each column, and a constraint for each row."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import PurePath

from dsl.formats.mps import read_mps
from dsl.importers.mdl.document import Document, write_document
from dsl.importers.mdl.formulas import Formula, Name, Number, total
from dsl.importers.mdl.names import Namespace, is_identifier
from dsl.importers.mdl.statements import Constraint, Objective, Section, Statement, Var


def import_mps(content: bytes, path: str) -> Document:
    mps = read_mps(content, path)
    columns = _identifiers(mps.column_names, "x", taken=(), spared=mps.row_names)
    rows = _identifiers(mps.row_names, "row", taken=columns, spared=())

    unknowns: list[Statement] = [
        Var(id, mps.lower[j], mps.upper[j], is_integer=bool(mps.integer[j]), remark=_remark(mps.column_names[j], id))
        for j, id in enumerate(columns)
    ]
    constant = [Number(mps.offset)] if mps.offset else []
    objective = Objective(mps.maximizes, total(_terms(mps.cost, columns) + constant))
    constraints: list[Statement] = []
    for i, id in enumerate(rows):
        entries = slice(*mps.matrix.indptr[i : i + 2])
        value = total(_terms(mps.matrix.data[entries], [columns[j] for j in mps.matrix.indices[entries]]))
        constraints.append(
            Constraint(id, mps.row_lower[i], value, mps.row_upper[i], remark=_remark(mps.row_names[i], id))
        )

    sections = [Section("", unknowns), Section("", [objective]), Section("", constraints)]
    document = write_document([f"Imported from {PurePath(path).name}."], sections)
    # A row and a column may share a name, which then stands for the column.
    ids = dict(zip(mps.row_names + mps.column_names, rows + columns, strict=True))
    names = {name: document.renamed.get(id, id) for name, id in ids.items()}
    return replace(document, renamed={old: new for old, new in names.items() if old != new}, warnings=mps.warnings)


def _identifiers(names: Sequence[str], prefix: str, taken: Iterable[str], spared: Iterable[str]) -> list[str]:
    """A name in MPS can be any text. One that is an identifier is kept, unless it is taken."""
    kept = set(filter(is_identifier, names)).difference(taken)
    free = Namespace([*kept, *taken, *spared])

    def nearest(name: str) -> str:
        word = re.sub(r"\W+", "_", name, flags=re.ASCII).strip("_")
        return free.fresh(word if is_identifier(word) else prefix + word)

    return [name if name in kept else nearest(name) for name in names]


def _remark(name: str, id: str) -> str:
    return "" if name == id else name


def _terms(coefficients: Iterable[float], columns: Sequence[str]) -> list[Formula]:
    terms: list[Formula] = []
    for coefficient, column in zip(coefficients, columns, strict=True):
        if coefficient > 0 or (coefficient < 0 and coefficient != -1 and not terms):
            terms.append(Number(coefficient) * Name(column))
        elif coefficient < 0:
            terms.append(-(Number(-coefficient) * Name(column)))
    return terms
