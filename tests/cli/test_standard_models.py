from pathlib import Path

from dsl.formats.standard_models import standard_models


def test_each_model_is_listed_with_what_it_is(dslc):
    entries = dict(line.split(maxsplit=1) for line in dslc("models").out.splitlines() if line[:1].islower())
    assert list(entries) == list(standard_models())
    assert entries["lotka_volterra"] == "Prey and predators, whose numbers cycle."


def test_a_printed_model_runs_as_the_original_does(dslc):
    Path("mine.mdl").write_text(dslc("models", "two_compartment").out, encoding="utf-8")
    assert dslc("simulate", "mine.mdl", "--json").out == dslc("simulate", "two_compartment", "--json").out


def test_a_misspelt_name_gets_a_suggestion(dslc):
    said = dslc("models", "lorentz")
    assert said.code == 2
    assert "did you mean `lorenz`?" in said.err
