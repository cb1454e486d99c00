"""This module sorts a model's statements into the sections of a paper: the equations first, and the numbers last."""

from collections import defaultdict
from collections.abc import Iterator

from dsl.grammar import tree
from dsl.report.paper.changes import changes
from dsl.report.paper.lines import Line, Section, wrapped
from dsl.report.paper.manuscript import Manuscript
from dsl.report.paper.rates import rates
from dsl.report.paper.statements import StatementTypesetter

_DYNAMICS, _PARAMETERS, _OTHERS = "Dynamics", "Parameters", "Settings"
_KINDS: dict[str, tuple[type[tree.Node], ...]] = {
    _DYNAMICS: (),
    "Objective": (tree.Objective,),
    "Constraints": (tree.Constraint,),
    "Definitions": (tree.Let, tree.Function, tree.Flow),
    "Events": (tree.TimedEvent, tree.StateEvent),
    "Boundary conditions": (tree.Boundary,),
    "Initial values": (tree.State, tree.History),
    "Observations": (tree.Observe,),
    "Unknowns": (tree.Var, tree.Control),
    _PARAMETERS: (tree.Param, tree.Data),
    "Domain": (tree.Time, tree.Set, tree.Grid, tree.Mask),
    _OTHERS: (tree.Node,),
}


def sections(manuscript: Manuscript) -> list[Section]:
    """Returns the typeset sections of a model, leaving out those that are empty."""
    typesetter = StatementTypesetter(manuscript)
    lines: dict[str, list[Line]] = {title: [] for title in _KINDS}
    lines[_DYNAMICS] += _derivatives(manuscript, typesetter)
    for statement in _not_in_derivatives(manuscript):
        title = next(title for title, kinds in _KINDS.items() if isinstance(statement, kinds))
        lines[title] += typesetter.lines(statement)
    lines[_PARAMETERS] += (
        typesetter.element_setting(*element_setting) for element_setting in manuscript.element_settings
    )
    return [Section(title, [x for line in whole for x in wrapped(line)]) for title, whole in lines.items() if whole]


def _derivatives(manuscript: Manuscript, typesetter: StatementTypesetter) -> Iterator[Line]:
    by_state = defaultdict(list)
    for change in changes(manuscript):
        by_state[change.target.text].append(change)
    for state in manuscript.of_kind(tree.State):
        for rate in rates(state, by_state[state.name.text], manuscript):
            yield typesetter.rate(rate, is_field=state.grid is not None)


def _not_in_derivatives(manuscript: Manuscript) -> Iterator[tree.Node]:
    """Yields the statements that the differential equations do not show, and the flows that are read by name."""
    labels = {x.name for x in manuscript.statements if isinstance(x, tree.Flow | tree.Constraint | tree.Objective)}
    parts = (part for statement in manuscript.statements for part in statement.walk())
    read = {part.text for part in parts if isinstance(part, tree.Name) and part not in labels}
    for statement in manuscript.statements:
        if isinstance(statement, tree.Flow):
            if statement.name and statement.name.text in read:
                yield statement
        elif not isinstance(statement, tree.Derivative):
            yield statement
