"""Formulas as text, with no more brackets than keep their meaning."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum, auto

from dsl.importers.mdl.formulas import (
    TIME,
    BuiltIn,
    Call,
    Cell,
    Delay,
    Element,
    Formula,
    Index,
    Loop,
    Name,
    Number,
    Operation,
    Rate,
    Time,
)


class Binding(IntEnum):
    """The levels of the grammar, loosest first."""

    CHOICE = auto()
    OR = auto()
    AND = auto()
    NOT = auto()
    COMPARISON = auto()
    SUM = auto()
    PRODUCT = auto()
    SIGN = auto()
    POWER = auto()
    ATOM = auto()


COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_LEFT_BINDING = {"or": Binding.OR, "and": Binding.AND, "*": Binding.PRODUCT, "/": Binding.PRODUCT}


def number_text(value: float) -> str:
    """The shortest text that reads back as the same finite number."""
    mantissa, _, exponent = repr(float(value) + 0.0).partition("e")
    return mantissa.removesuffix(".0") + (f"e{int(exponent)}" if exponent else "")


@dataclass(frozen=True)
class Printer:
    declared: Collection[str]
    respelt: Mapping[str, str]
    indexed: Collection[str] = ()
    """The ids that have one element for each copy of the model."""
    index: str = ""

    def name(self, id: str) -> str:
        return self.respelt.get(id, id)

    def element(self, id: str) -> str:
        return f"{self.name(id)}[{self.index}]" if id in self.indexed else self.name(id)

    def text(self, formula: Formula, loosest: Binding = Binding.CHOICE) -> str:
        text, binding = self._printed(formula)
        return text if binding >= loosest else f"({text})"

    def listed(self, formulas: Iterable[Formula]) -> str:
        return ", ".join(map(self.text, formulas))

    def _printed(self, formula: Formula) -> tuple[str, Binding]:
        match formula:
            case Number(value):
                return self._number(value)
            case Operation(operator, operands):
                return self._operation(operator, operands)
        return self._atom(formula), Binding.ATOM

    def _atom(self, formula: Formula) -> str:
        match formula:
            case Name(id):
                return self.element(id)
            case Rate(id):
                return f"{self.element(id)}'"
            case Time():
                return "t"
            case Index(name):
                return name
            case Loop(index, (body, first, last)):
                return f"{self.text(body)} for {index} in {self.text(first)}..{self.text(last)}"
            case Cell(table, column):
                return f"{self.name(table)}.{column}"
            case BuiltIn(function, arguments):
                return f"{function}({self.listed(arguments)})"
            case Call(function, arguments):
                return f"{self.name(function)}({self.listed(arguments)})"
            case Element(array, positions):
                return f"{self.name(array)}[{self.listed(positions)}]"
            case Delay(_, (Name(id), lag)):
                return f"{self.element(id)}({self.text(TIME - lag)})"
        raise AssertionError(f"the language has no form for {formula}")

    def _number(self, value: float) -> tuple[str, Binding]:
        """A model may have its own `pi` or `inf`, which hides the constant."""
        if math.isnan(value):
            return "0 / 0", Binding.PRODUCT
        if math.isinf(value) and "inf" in self.declared:
            return f"{math.copysign(1, value):g} / 0", Binding.PRODUCT
        text = "pi" if value == math.pi and "pi" not in self.declared else number_text(value)
        return text, Binding.SIGN if value < 0 else Binding.ATOM

    def _operation(self, operator: str, operands: tuple[Formula, ...]) -> tuple[str, Binding]:
        first, *others = operands
        match operator, others:
            case "if", [then, otherwise]:
                is_chained = isinstance(otherwise, Operation) and otherwise.head == "if"
                last = self.text(otherwise, Binding.CHOICE if is_chained else Binding.SUM)
                return (
                    f"if {self.text(first, Binding.OR)} then {self.text(then, Binding.SUM)} else {last}",
                    Binding.CHOICE,
                )
            case "not", []:
                return f"not {self.text(first, Binding.SUM)}", Binding.NOT
            case "-", []:
                return f"-{self.text(first, Binding.POWER)}", Binding.SIGN
            case "^", [exponent]:
                return f"{self.text(first, Binding.ATOM)}^{self.text(exponent, Binding.ATOM)}", Binding.POWER
            case "+", _:
                return " ".join([self.text(first, Binding.SUM), *map(self._term, others)]), Binding.SUM
        if operator in COMPARISONS:
            return f" {operator} ".join(self.text(operand, Binding.SUM) for operand in operands), Binding.COMPARISON
        binding = _LEFT_BINDING[operator]
        texts = [self.text(first, binding), *(self.text(other, Binding(binding + 1)) for other in others)]
        return f" {operator} ".join(texts), binding

    def _term(self, term: Formula) -> str:
        match term:
            case Operation("-", (negated,)):
                return f"- {self.text(negated, Binding.PRODUCT)}"
            case Number(value) if value < 0:
                return f"- {self.text(-term, Binding.PRODUCT)}"
        return f"+ {self.text(term, Binding.PRODUCT)}"
