"""Formulas that an importer builds are printed with their meaning, and legibly."""

import math

import pytest

from dsl.grammar import tree
from dsl.importers import formulas as f
from dsl.importers.document import model_text
from dsl.importers.legal_forms import legalised
from dsl.importers.statements import Section, definition, entry, time_span

A, B = f.reference("a"), f.reference("b")


def printed(value, declared=()):
    statements = [time_span(1), *(definition(tree.Let, id, f.ONE) for id in declared), definition(tree.Let, "y", value)]
    sections, _ = legalised([Section("", list(map(entry, statements)))])
    return model_text(["A title."], sections).splitlines()[-1].removeprefix("let y = ")


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (f.multiply(f.ONE, f.divide(A, B), A), "a / b * a"),
        (f.divide(A, f.multiply(B, A)), "a / (b * a)"),
        (f.subtract(A, f.subtract(B, A)), "a - (b - a)"),
        (f.substituted(f.add(A, B), {"b": f.negate(f.multiply(A, A))}), "a - a * a"),
        (f.power(f.number(-2), f.number(-1)), "(-2)^(-1)"),
        (f.logical_not(f.compare("<", A, B)), "not (a < b)"),
        (f.delay(A, f.add(B, f.ONE)), "a(t - (b + 1))"),
        (f.divide(A, f.NAN), "a / (0 / 0)"),
    ],
)
def test_formulas(value, text):
    assert printed(value) == text


def test_an_id_is_kept_apart_from_the_language_s_name_of_the_same_spelling():
    ids = ("t", "exp", "sin", "inf")
    value = f.add(*map(f.reference, ids), f.built_in("exp", f.TIME), f.number(math.inf))
    assert printed(value, ids) == "t_ + exp_ + sin + inf + exp(t) + 1 / 0"


def test_formulas_that_are_built_alike_have_one_structure():
    assert f.structure(f.add(A, f.ONE)) == f.structure(f.add(f.reference("a"), f.number(1)))
    assert f.structure(f.TIME) != f.structure(f.reference("t"))
