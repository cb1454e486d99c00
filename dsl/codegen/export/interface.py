"""This module describes what an exported model offers. Its header and its object both follow that, and so agree."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum, auto

from dsl.codegen.abi import Option, RunStatus
from dsl.codegen.export.escaping import identifier
from dsl.codegen.plan.kernel_plan import Plan
from dsl.ir.indices import Integers, Reals
from dsl.native.target import Target


class Status(IntEnum):
    """A Status is what an exported function returns. C programs rely on these names and numbers."""

    OK = RunStatus.DONE
    NOT_FINITE = RunStatus.NOT_FINITE
    STEP_TOO_SMALL = RunStatus.STEP_TOO_SMALL
    TOO_MANY_STEPS = RunStatus.TOO_MANY_STEPS
    UNSOLVED = RunStatus.UNSOLVED
    PILED_UP = RunStatus.PILED_UP
    LOOKS_AHEAD = RunStatus.LOOKS_AHEAD
    PAST_LOST = RunStatus.HISTORY_LOST
    UNDERFLOW = RunStatus.UNDERFLOW
    BAD_TIMES = 100
    BAD_OPTIONS = auto()
    OUT_OF_MEMORY = auto()


@dataclass(frozen=True)
class NamedVector:
    """A NamedVector holds the names and default values of the states or the params, end to end."""

    names: list[str]
    defaults: Reals
    places: Mapping[str, range]
    """The places of each symbol's numbers in the vector."""


@dataclass(frozen=True)
class Simulation:
    """A Simulation holds the plans and the default options of the exported function `simulate`."""

    plan: Plan
    fallback: Plan | None
    """Under `auto`: the implicit method, unless the model is too large for it."""
    options: Reals
    """The model's own options, packed for the port `options`."""

    @property
    def method(self) -> str:
        """Returns the name of the integration method, as the user would write it."""
        return "auto" if self.fallback else str(self.plan.spec.method)

    @property
    def fields(self) -> tuple[Option, ...]:
        """Returns the options that the caller can set, in the order of their struct."""
        adaptive = (Option.RTOL, Option.ATOL, Option.MAX_STEPS, Option.LONGEST_STEP)
        return (Option.START, Option.END, *(adaptive if self.plan.method.is_adaptive else (Option.DT,)))


@dataclass(frozen=True)
class Interface:
    """An Interface holds the vectors, the data and the functions of an exported model."""

    name: str
    target: Target
    states: NamedVector
    params: NamedVector
    inputs: Reals
    slots: Integers
    """Where each of the params goes among the inputs."""
    constants: Reals
    functions: Mapping[str, Plan]
    """Those of `initial`, `residual`, `jacobian` and `adjoint` that exist."""
    simulation: Simulation | None
    left_out: Mapping[str, str]
    """For each function that does not exist, the reason."""

    @property
    def prefix(self) -> str:
        """Returns the C identifier with which every exported name starts.

        C reserves names with a leading underscore and C++ those with two in a row. None starts with a digit.
        """
        words = [word for word in identifier(self.name).split("_") if word]
        return "_".join(words if words and words[0][0].isalpha() else ["model", *words])
