"""Small SBML files for tests. Formulas are in libSBML's infix syntax."""

from xml.sax.saxutils import quoteattr

import libsbml

LISTS = {
    "functionDefinition": "listOfFunctionDefinitions",
    "compartment": "listOfCompartments",
    "species": "listOfSpecies",
    "parameter": "listOfParameters",
    "initialAssignment": "listOfInitialAssignments",
    "assignmentRule": "listOfRules",
    "rateRule": "listOfRules",
    "algebraicRule": "listOfRules",
    "constraint": "listOfConstraints",
    "reaction": "listOfReactions",
    "event": "listOfEvents",
}


def tag(kind, /, *children, **attributes):
    written = {key: str(x).lower() if isinstance(x, bool) else str(x) for key, x in attributes.items() if x is not None}
    return f"<{kind}{''.join(f' {key}={quoteattr(x)}' for key, x in written.items())}>{''.join(children)}</{kind}>"


def math(formula):
    parsed = libsbml.parseL3Formula(str(formula))
    assert parsed is not None, libsbml.getLastParseL3Error()
    return " ".join(libsbml.writeMathMLToString(parsed).partition("?>")[2].split())


def sbml(*parts, level=3, version=2, root=None, **attributes):
    """Each part is on a line of its own."""
    lists = {name: [] for name in LISTS.values()}
    for part in parts:
        lists[LISTS[part[1:].replace(">", " ").partition(" ")[0]]].append(f"\n{part}")
    model = tag("model", *(tag(name, *items, "\n") for name, items in lists.items() if items), **attributes)
    namespace = f"http://www.sbml.org/sbml/level{level}/version{version}" + "/core" * (level == 3)
    document = tag("sbml", model, xmlns=namespace, level=level, version=version, **root or {})
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{document}\n'


def function(id, formula):
    return tag("functionDefinition", math(formula), id=id)


def compartment(id, size=None, **attributes):
    return tag("compartment", id=id, size=size, constant=False, **attributes)


def parameter(id, value=None, constant=False, **attributes):
    return tag("parameter", id=id, value=value, constant=constant, **attributes)


def species(id, inside, concentration=None, amount=None, **attributes):
    flags = {"hasOnlySubstanceUnits": False, "boundaryCondition": False, "constant": False} | attributes
    return tag("species", id=id, compartment=inside, initialConcentration=concentration, initialAmount=amount, **flags)


def initially(id, formula):
    return tag("initialAssignment", math(formula), symbol=id)


def rule(id, formula):
    return tag("assignmentRule", math(formula), variable=id)


def rate(id, formula):
    return tag("rateRule", math(formula), variable=id)


def reaction(id, reactants, products, law, local=None, **attributes):
    """A side maps each species to its stoichiometry, or to the id of that."""

    def side(name, members):
        given = {x: {"id" if isinstance(n, str) else "stoichiometry": n} for x, n in members.items()}
        references = (tag("speciesReference", species=x, constant="id" not in n, **n) for x, n in given.items())
        return tag(name, *references) if members else ""

    parameters = [tag("localParameter", id=name, value=value) for name, value in (local or {}).items()]
    kinetics = law and tag("kineticLaw", math(law), tag("listOfLocalParameters", *parameters) if local else "")
    sides = side("listOfReactants", reactants), side("listOfProducts", products)
    return tag("reaction", *sides, kinetics or "", id=id, reversible=False, **attributes)


def event(id, trigger, assignments, delay=None, priority=None, initial=False, persistent=True, early=False):
    parts = [tag("trigger", math(trigger), initialValue=not initial, persistent=persistent)]
    parts += [tag(name, math(x)) for name, x in (("delay", delay), ("priority", priority)) if x is not None]
    actions = (tag("eventAssignment", math(value), variable=target) for target, value in assignments.items())
    return tag("event", *parts, tag("listOfEventAssignments", *actions), id=id, useValuesFromTriggerTime=early)
