"""This module limits the size of inputs. Each limit lies well above real use, and `docs/limits.md` lists them all."""

from dataclasses import dataclass

from dsl.diagnostics.codes import Code
from dsl.diagnostics.diagnostic import ModelError, Span, error

_MIB = 2**20


@dataclass(frozen=True)
class Limit:
    """A Limit is the largest accepted amount of something, with its unit and a hint on how to stay below it."""

    maximum: int
    unit: str
    hint: str

    def check(self, amount: float, lead: str, span: Span | None = None, hint: str = "") -> None:
        """Raises the error "`lead` `amount` `unit`, and the limit is `maximum`" if the amount is too large."""
        if amount > self.maximum:
            shown = f"{amount:,.0f}" if amount < 1e15 else f"{amount:.3g}" if amount < 1e300 else "countless"
            message = f"{lead} {shown} {self.unit}, and the limit is {self.maximum:,}"
            raise error(Code.TOO_LARGE, message, span, hint or self.hint)

    def exceeded(self, lead: str, span: Span | None = None, hint: str = "") -> ModelError:
        """Returns the error for work that stops at the limit, and so never learns the whole amount."""
        return error(Code.TOO_LARGE, f"{lead} more than {self.maximum:,} {self.unit}", span, hint or self.hint)


# Models

MODEL_TEXT = Limit(64 * _MIB, "bytes", "loop over sets, and move the numbers into data files")
USE_DEPTH = Limit(50, "files deep", "join some of them")
NESTING = Limit(100, "levels deep", "name some of its parts with `let`")
EXPANSION = Limit(100_000, "terms", "give a part that is used several times a name, with `let`")
"""What writing out its functions and vectors may add to a model, besides what the length of its text allows."""
EXPANSION_PER_CHARACTER = 10
ELEMENTS = Limit(100_000_000, "elements", "use smaller sets")
LOOP_TURNS = Limit(10**12, "turns", "loop over smaller sets, or name an inner sum with `let`")
LARGEST_INDEX = 10**12
"""The bound on indices, which keeps offsets from overflowing."""
CONTROL_PIECES = Limit(1_000_000, "pieces", "use longer ones")
EVENTS = Limit(100_000_000, "events", "use a larger `step`, or a flow in their place")

# Runs

OUTPUT_ROWS = Limit(100_000_000, "rows of output", "use a larger `step`; it does not affect accuracy")
OUTPUT_NUMBERS = Limit(1_000_000_000, "numbers", "ask for fewer instants")
SWEEP_MEMBERS = Limit(100_000_000, "members", "vary fewer params at once, or sample them")

# Files

FILE = Limit(1024 * _MIB, "bytes", "keep only the rows and columns that the model needs")
UNPACKED = Limit(256 * _MIB, "bytes", "if that is right, save it without compression")
SHEET_CELLS = Limit(20_000_000, "cells", "remove what stands beside the table, and save it as CSV")
"""This counts the empty cells that short rows leave out, which cost memory though the file does not hold them."""
PIXELS = Limit(25_000_000, "pixels", "scale it down to one pixel for each cell")
XML_NESTING = Limit(400, "elements deep", "split the formula with assignment rules")
"""libSBML recurses on elements, and overflows its stack on some thousands."""
XML_OPERANDS = Limit(10_000, "operands", "split the formula with assignment rules")
"""This counts the operands of nested operators together, since libSBML nests a sum as deep as it is long."""
YAML_VALUES = Limit(10_000, "values", "write it without aliases, with just the names of the files")
