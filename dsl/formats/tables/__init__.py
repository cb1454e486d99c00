"""This package reads tables and matrices from CSV and xlsx files as people save them, and writes results as CSV.

`delimited`, `spaced` or `workbook` makes a file a `Sheet` of text, `layout` finds the table in it, and `cells`,
`numbers`, `flags`, `dates`, `weeks` and `durations` say what a column's cells mean. Where the file leaves that
ambiguous, they raise an error.
"""

from dsl.formats.tables.cells import hint_for_text
from dsl.formats.tables.dates import days_since, read_date
from dsl.formats.tables.durations import read_duration
from dsl.formats.tables.headings import columns_named, plain_name
from dsl.formats.tables.layout import names_a_total
from dsl.formats.tables.matrix import Matrix, read_matrix
from dsl.formats.tables.numbers import read_number
from dsl.formats.tables.sources import SheetChoice, split_sheet
from dsl.formats.tables.stacking import passed_over, stacked, stacked_columns
from dsl.formats.tables.table import Table, read_table
from dsl.formats.tables.weeks import names_epidemiological_weeks, read_iso
from dsl.formats.tables.writing import to_bytes, write_table

__all__ = [
    "Matrix",
    "SheetChoice",
    "Table",
    "columns_named",
    "days_since",
    "hint_for_text",
    "names_a_total",
    "names_epidemiological_weeks",
    "passed_over",
    "plain_name",
    "read_date",
    "read_duration",
    "read_iso",
    "read_matrix",
    "read_number",
    "read_table",
    "split_sheet",
    "stacked",
    "stacked_columns",
    "to_bytes",
    "write_table",
]
