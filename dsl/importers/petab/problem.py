"""This module reads and validates the files of a PEtab problem.

petab's own loader would follow URLs, so the files are read here, and petab checks what is in memory.
"""

import os
import re
from dataclasses import dataclass
from typing import Any

import jsonschema
import petab.v1 as petab
import yaml
from petab.v1.models.sbml_model import SbmlModel

from dsl.diagnostics import Code, ModelError, Source, Span, error, limits
from dsl.formats.files import Files
from dsl.formats.text import decode
from dsl.importers.petab.expressions import ids_in_formula
from dsl.importers.petab.tables import Row, Table, errors_located_at, read_table
from dsl.importers.sbml.parsing import SbmlFile, parse_sbml, unsupported

_URL = re.compile(r"[a-z][a-z0-9+.-]+://", re.IGNORECASE)


@dataclass(frozen=True)
class PetabProblem:
    """A PetabProblem holds a problem's SBML file and the rows of its four tables."""

    sbml: SbmlFile
    parameters: list[Row]
    conditions: dict[str, Row]
    observables: dict[str, Row]
    measurements: list[Row]

    @property
    def ids(self) -> tuple[str, ...]:
        """Returns the ids that the tables may add to the model's."""
        columns = {column for row in self.conditions.values() for column in row.cells}
        return (*(row[petab.PARAMETER_ID] for row in self.parameters), *columns, *self.observables)

    def measurements_of(self, observable: str) -> list[Row]:
        """Returns the rows of the measurement table that belong to one observable."""
        return [row for row in self.measurements if row[petab.OBSERVABLE_ID] == observable]


def read_problem(path: str, files: Files) -> PetabProblem:
    """Returns the problem that a YAML file names, after petab's own checks."""
    yaml_file = _YamlFile(Source(path, decode(files.read(path))), files)
    sbml = yaml_file.model()
    parameters, conditions, observables, measurements = map(
        yaml_file.table, (petab.PARAMETER_FILE, petab.CONDITION_FILES, petab.OBSERVABLE_FILES, petab.MEASUREMENT_FILES)
    )
    if not measurements.rows:
        hint = "import the SBML file alone to simulate it"
        raise error(Code.CANNOT_IMPORT, "this problem has no measurements", measurements.heading, hint)
    _check_overrides(conditions)
    _check(sbml, parameters, conditions, observables, measurements)
    return PetabProblem(
        sbml,
        parameters.rows,
        {row[petab.CONDITION_ID]: row for row in conditions.rows},
        {row[petab.OBSERVABLE_ID]: row for row in observables.rows},
        measurements.rows,
    )


def _check_overrides(conditions: Table) -> None:
    """Refuses formulas in the condition table, which petab would take for the ids of missing parameters."""
    for row in conditions.rows:
        for column in row.cells.keys() - {petab.CONDITION_ID, petab.CONDITION_NAME}:
            row.value(row[column])


def _without_arithmetic(observables: Table) -> Any:
    """Returns a frame in which each formula is the sum of its ids. petab needs no more, and would evaluate the rest."""
    frame = observables.frame.copy()
    for column in (petab.OBSERVABLE_FORMULA, petab.NOISE_FORMULA):
        if column in frame:
            frame[column] = [" + ".join(ids_in_formula(row, column)) or "1" for row in observables.rows]
    return frame


def _check(sbml: SbmlFile, parameters: Table, conditions: Table, observables: Table, measurements: Table) -> None:
    model = SbmlModel(sbml.document.getModel(), sbml_document=sbml.document, model_id="model")
    observable_frame = _without_arithmetic(observables)
    with errors_located_at(observables.heading):
        observable_df = petab.get_observable_df(observable_frame)
        petab.check_observable_df(observable_df)
    with errors_located_at(conditions.heading):
        condition_df = petab.get_condition_df(conditions.frame)
        petab.check_condition_df(condition_df, model, observable_df)
    with errors_located_at(measurements.heading):
        measurement_df = petab.get_measurement_df(measurements.frame)
        petab.check_measurement_df(measurement_df, observable_df)
        petab.assert_measurement_conditions_present_in_condition_table(measurement_df, condition_df)
    with errors_located_at(parameters.heading):
        parameter_df = petab.get_parameter_df(parameters.frame)
        petab.check_parameter_df(parameter_df, model, observable_df, measurement_df, condition_df)
        petab.assert_model_parameters_in_condition_or_parameter_table(model, condition_df, parameter_df)


class _YamlFile:
    """A _YamlFile is the validated main file of a problem, which names all the others."""

    def __init__(self, source: Source, files: Files) -> None:
        self._source = source
        self._files = files
        content = self._parsed()
        if (version := str(content[petab.FORMAT_VERSION])).partition(".")[0] != "1":
            raise unsupported(f"PEtab version {version}", self._span(petab.FORMAT_VERSION), "it reads version 1")
        if content.get(petab.EXTENSIONS):
            raise unsupported("extensions of PEtab", self._span(petab.EXTENSIONS), "state the problem without them")
        try:
            petab.validate_yaml_syntax(content | {petab.FORMAT_VERSION: 1})
        except jsonschema.ValidationError as failure:
            hint = "correct the file; `petablint` checks a whole problem"
            raise error(Code.CANNOT_IMPORT, f"invalid PEtab: {failure.message}", self._span(), hint) from None
        if len(problems := content[petab.PROBLEMS]) != 1:
            hint = "give each model a YAML file of its own"
            raise unsupported(f"a file of {len(problems)} problems", self._span(petab.PROBLEMS), hint)
        if problems[0].get("mapping_files"):
            raise unsupported("a mapping table", self._span("mapping_files"), "use the ids of the SBML model")
        self._entries: dict[str, Any] = problems[0] | {petab.PARAMETER_FILE: content[petab.PARAMETER_FILE]}

    def model(self) -> SbmlFile:
        """Reads and validates the problem's SBML file."""
        path, *others = self._paths(petab.SBML_FILES)
        if others:
            raise unsupported("a problem with several models", self._span(petab.SBML_FILES), "join them into one")
        return parse_sbml(self._files.read(path, self._span(petab.SBML_FILES)), path)

    def table(self, key: str) -> Table:
        """Reads the table whose files are listed under a key."""
        return read_table([Source(path, decode(self._files.read(path, self._span(key)))) for path in self._paths(key)])

    def _parsed(self) -> dict[str, Any]:
        try:
            self._check_size(yaml.compose(self._source.text, yaml.SafeLoader))
            content = yaml.safe_load(self._source.text)
        except ModelError:
            raise
        except (yaml.YAMLError, ValueError) as failure:
            place = mark.index if (mark := getattr(failure, "problem_mark", None)) else 0
            message = f"this is not valid YAML: {getattr(failure, 'problem', None) or str(failure).splitlines()[0]}"
            raise error(Code.CANNOT_IMPORT, message, Span(self._source, place, place), "correct it") from None
        if not (isinstance(content, dict) and petab.FORMAT_VERSION in content):
            hint = "give the YAML file that has `format_version` and names the tables"
            raise error(Code.CANNOT_IMPORT, "this file is not a PEtab problem", self._span(), hint)
        return content

    def _check_size(self, root: Any) -> None:
        """Refuses too many values. An alias repeats a whole list, so a few lines can stand for billions, or
        for no end.
        """
        pending, count = [root], 0
        while pending:
            if (count := count + 1) + len(pending) > limits.YAML_VALUES.maximum:
                raise limits.YAML_VALUES.exceeded("written out, this file has", self._span())
            if isinstance(node := pending.pop(), yaml.SequenceNode):
                pending += node.value
            elif isinstance(node, yaml.MappingNode):
                pending += (part for pair in node.value for part in pair)

    def _paths(self, key: str) -> list[str]:
        entry = self._entries[key]
        names = [entry] if isinstance(entry, str) else list(map(str, entry))
        if not names:
            raise error(Code.CANNOT_IMPORT, f"`{key}` names no file", self._span(key), "name one")
        for url in filter(_URL.match, names):
            raise unsupported(f"from the URL `{url}`", self._span(url), "download the file, and give its path")
        return [os.path.join(os.path.dirname(self._source.name), name) for name in names]

    def _span(self, word: str = "") -> Span:
        start = max(self._source.text.find(word), 0)
        return Span(self._source, start, start + len(word))
