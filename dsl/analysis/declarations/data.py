"""This module finds the file of a `data` line, and lowers the lines that read a matrix."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dsl.analysis.lowering.context import Context
from dsl.analysis.resolve.loading import path_beside
from dsl.diagnostics import Code, error, listing
from dsl.formats.tables import (
    Matrix,
    SheetChoice,
    names_a_total,
    plain_name,
    read_matrix,
    read_number,
    split_sheet,
)
from dsl.grammar import tree
from dsl.ir.indices import Reals
from dsl.ir.sets import IndexSet
from dsl.ir.system import Kind, Symbol


def file_of(node: tree.Data, context: Context) -> tuple[bytes, str, SheetChoice]:
    """Returns the content, the path and the sheet of a line's file, or of the one that is given in its place."""
    written, written_sheet = split_sheet(path_beside(node.source)) if isinstance(node.source, tree.Text) else ("", "")
    path, given_sheet = split_sheet(context.lowering.external.data.get(node.name.text) or written)
    sheet = SheetChoice(required=given_sheet or written_sheet, preferred=node.name.text.rpartition(".")[2])
    return context.lowering.external.files.read(path, node.source.span), path, sheet


def check_is_plain_file(node: tree.Data) -> None:
    """Refuses what only a table can have in the line of a matrix or a raster."""
    kind = "a raster" if node.grid else "a matrix"
    hint = f"for a table, write `data {node.name.text} = …` without sets or a grid"
    for clause in node.clauses:
        raise error(Code.BAD_TABLE_CLAUSE, f"{kind} cannot take `{clause.word}`", clause.span, hint)
    if isinstance(node.source, tree.Name):
        hint = "put a file's path in quotes, or fill a `param` from the table's cells"
        raise error(Code.BAD_TABLE_CLAUSE, f"{kind} is read from a file", node.source.span, hint)


def define_matrix(node: tree.Data, axes: tuple[IndexSet, ...], context: Context) -> Symbol:
    """Reads a number for each member of some sets."""
    span, (raw, path, sheet) = node.source.span, file_of(node, context)
    values = _arranged(read_matrix(raw, path, span, sheet), axes, path, node)
    if np.isnan(values).any():
        raise error(Code.BAD_TABLE, f"`{path}` holds a NaN", span, "a matrix needs a number in every cell")
    return Symbol(node.name.text, Kind.DATA, context.builder.constant(values), axes, node.span)


def _arranged(matrix: Matrix, axes: tuple[IndexSet, ...], path: str, node: tree.Data) -> Reals:
    """Returns a matrix's values in the declared shape. Where the file has labels, they decide the order."""
    matrix = _without_totals(matrix, axes)
    values, labels, shape = matrix.values, [matrix.row_labels, matrix.column_labels], tuple(map(len, axes))
    if len(axes) == 1 and values.shape == (*shape, 2) and labels[1] and not labels[0]:  # labels that are numbers
        values, labels = values[:, 1:], [tuple(map(repr, values[:, 0].tolist())), None]
    if len(axes) == 1 and values.shape in ((*shape, 1), (1, *shape)):
        values, labels = values.reshape(shape), labels[:1] if values.shape[1] == 1 else labels[1:]
    if values.shape != shape:
        sizes = [" x ".join(map(str, extents)) or "1" for extents in (values.shape, shape)]
        message = f"`{path}` holds {sizes[0]} numbers, and `{node.name.text}` needs {sizes[1]}"
        raise error(Code.WRONG_SHAPE, message, node.source.span, "give one for each member of its sets")
    for dimension, (axis, written) in enumerate(zip(axes, labels, strict=False)):
        # Words above the members of a range are only a caption.
        if written and (axis.has_labels or read_number(written[0]) is not None):
            positions = _positions(written, axis)
            if sorted(positions) != list(range(len(axis))):
                message = f"the labels {listing(written)} in `{path}` are not those of {axis}"
                raise error(
                    Code.WRONG_SHAPE,
                    message,
                    node.source.span,
                    "spell them alike, or remove them from the file",
                )
            values = values.take(np.argsort(positions), axis=dimension)
    return np.ascontiguousarray(values)


def _without_totals(matrix: Matrix, axes: tuple[IndexSet, ...]) -> Matrix:
    """Drops a last row or column that is called a total, where the sets leave no room for it."""

    def ends_in_total(labels: tuple[str, ...], axis: IndexSet) -> bool:
        return len(labels) == len(axis) + 1 and names_a_total(labels[-1]) and _positions(labels[-1:], axis) == [-1]

    if (rows := matrix.row_labels) and ends_in_total(rows, axes[0]):
        matrix = replace(matrix, values=matrix.values[:-1], row_labels=rows[:-1])
    if (columns := matrix.column_labels) and ends_in_total(columns, axes[-1]):
        matrix = replace(matrix, values=matrix.values[:, :-1], column_labels=columns[:-1])
    return matrix


def _positions(labels: Sequence[str], axis: IndexSet) -> list[int]:
    """Returns the position of the member that each label names, exactly or in another spelling; or -1."""
    exact = [axis.find(label) for label in labels]
    alike: dict[str, int] = {}
    for place, member in enumerate(axis.members if -1 in exact else ()):
        name = plain_name(str(member))
        alike[name] = -1 if name in alike else place
    return [x if x >= 0 else alike.get(plain_name(label), -1) for x, label in zip(exact, labels, strict=True)]
