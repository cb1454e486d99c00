"""This module translates an MPS file into a model, with a var for each column and a constraint for each row."""

import math
import re
from collections.abc import Container, Iterable, Sequence
from pathlib import PurePath

from dsl.formats.mps import read_mps
from dsl.grammar import tree
from dsl.grammar.tree import NOWHERE
from dsl.importers.document import Document, model_text
from dsl.importers.formulas import Formula, add, compare, multiply, name, negate, number
from dsl.importers.legal_forms import legal_number
from dsl.importers.names import RESERVED, Namespace, is_identifier, respellings
from dsl.importers.statements import Section, entry, var


def import_mps(content: bytes, path: str) -> Document:
    """Returns the model that the content of an MPS file states."""
    mps = read_mps(content, path)
    column_ids = _identifiers(mps.column_names, "x", taken=(), avoided=mps.row_names)
    row_ids = _identifiers(mps.row_names, "row", taken=column_ids, avoided=())
    ids = {*column_ids, *row_ids}
    # The model calls no built-in function, so legal names are known before any statement is built.
    respelt = respellings(ids, RESERVED)
    columns, rows = ([respelt.get(id, id) for id in part] for part in (column_ids, row_ids))

    unknowns = []
    for j, column in enumerate(columns):
        declaration = var(column, mps.lower[j], mps.upper[j], is_integer=bool(mps.integer[j]))
        unknowns.append(entry(declaration, _comment(mps.column_names[j], column_ids[j])))

    variables = list(map(name, columns))
    cost = _linear_form(mps.cost.tolist(), variables, mps.offset)
    objective = entry(tree.Objective(NOWHERE, "maximize" if mps.maximizes else "minimize", None, cost))

    constraints = []
    for i, row in enumerate(rows):
        nonzeros = slice(*mps.matrix.indptr[i : i + 2])
        value = _linear_form(mps.matrix.data[nonzeros].tolist(), [variables[j] for j in mps.matrix.indices[nonzeros]])
        relation = _relation(mps.row_lower[i], value, mps.row_upper[i], ids)
        constraint = tree.Constraint(NOWHERE, name(row), relation, None)
        constraints.append(entry(constraint, _comment(mps.row_names[i], row_ids[i])))

    sections = [Section("", unknowns), Section("", [objective]), Section("", constraints)]
    # A row and a column may share a name, which then stands for the column.
    names = dict(zip(mps.row_names + mps.column_names, rows + columns, strict=True))
    renamed = {old: new for old, new in names.items() if old != new}
    return Document(model_text([f"Imported from {PurePath(path).name}."], sections), renamed, warnings=mps.warnings)


def _identifiers(names: Sequence[str], prefix: str, taken: Iterable[str], avoided: Iterable[str]) -> list[str]:
    """Returns an identifier for each name, which in MPS can be any text. A name that is one is kept, unless taken."""
    kept = set(filter(is_identifier, names)).difference(taken)
    free = Namespace([*kept, *taken, *avoided])

    def nearest(text: str) -> str:
        word = re.sub(r"\W+", "_", text, flags=re.ASCII).strip("_")
        return free.fresh(word if is_identifier(word) else prefix + word)

    return [text if text in kept else nearest(text) for text in names]


def _comment(original: str, id: str) -> str:
    return "" if original == id else original


def _linear_form(coefficients: Iterable[float], variables: Sequence[Formula], constant: float = 0) -> Formula:
    """Returns the sum of the nonzero terms, in which a negative coefficient after the first becomes a subtraction."""
    terms: list[Formula] = []
    for coefficient, variable in zip(coefficients, variables, strict=True):
        if coefficient > 0 or (coefficient < 0 and coefficient != -1 and not terms):
            terms.append(multiply(number(coefficient), variable))
        elif coefficient < 0:
            terms.append(negate(multiply(number(-coefficient), variable)))
    return add(*terms, number(constant)) if constant else add(*terms)


def _relation(lower: float, value: Formula, upper: float, ids: Container[str]) -> Formula:
    """Returns `lower <= value <= upper`, as an equation or with one bound where that says the same."""
    low, high = legal_number(lower, ids), legal_number(upper, ids)
    if lower == upper:
        return compare("==", value, high)
    if lower == -math.inf:
        return compare("<=", value, high)
    return compare(">=", value, low) if upper == math.inf else compare("<=", low, value, high)
