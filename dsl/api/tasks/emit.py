"""This module writes what `Model.emit` returns for each stage of the compiler, from the syntax tree to assembly."""

from collections.abc import Callable, Mapping

from dsl.api.tasks.precompile import listed_plans
from dsl.codegen import listing
from dsl.diagnostics import Collector
from dsl.formats.files import Files
from dsl.ir.printer import equations_text
from dsl.runtime.instance import Instance

SOURCE_STAGES = ("tree", "names")
"""The stages that need the model's files, which are parsed again."""

LATER_STAGES: dict[str, Callable[[Instance], str]] = {
    "ir": lambda instance: equations_text(instance.system.equations),
    "plan": lambda instance: listing.plans_text(listed_plans(instance)),
    "llvm": lambda instance: listing.llvm_ir(listed_plans(instance), instance.kernels.target),
    "asm": lambda instance: listing.assembly(listed_plans(instance), instance.kernels.target),
}


def source_stage(stage: str, path: str, files: Mapping[str, bytes]) -> str:
    """Returns the syntax tree or the resolved names of a model that has no mistakes."""
    from dsl.analysis.composition.expansion import expand_file
    from dsl.analysis.resolve.listing import names_text, tree_text

    return (tree_text if stage == "tree" else names_text)(expand_file(path, Files(files), Collector()))
