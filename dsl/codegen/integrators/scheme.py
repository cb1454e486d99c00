"""This module defines what a family of integration methods has to supply: its integrator, and the adjoint of a step."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, TypeVar

from dsl.codegen.emit.routines import Routine, Routines
from dsl.codegen.integrators.step_adjoint import RatesAdjoint, StepAdjoint
from dsl.codegen.integrators.step_control import FixedSteps, PiControl, StepControl
from dsl.codegen.integrators.stepper import Stepper
from dsl.codegen.integrators.stiffness_detection import StiffnessDetector
from dsl.codegen.integrators.tolerance import Tolerance
from dsl.dynamics.sensitivity.adjoint_setup import AdjointSetup
from dsl.ir.methods import Method
from dsl.native.values import Buffer

Family = TypeVar("Family", bound=Method)


@dataclass(frozen=True)
class Integrator:
    """An Integrator is a stepper together with what chooses and judges its steps."""

    stepper: Stepper
    control: StepControl
    tolerance: Tolerance
    stiffness: StiffnessDetector | None = None
    """The stiffness detector, which only an adaptive explicit method has."""


class Scheme(ABC, Generic[Family]):
    """A Scheme emits the code of one family of methods, from a member's coefficients in `dsl.ir.methods`."""

    def __init__(self, routines: Routines, method: Family) -> None:
        self._routines, self._frame, self._method = routines, routines.frame, method

    @abstractmethod
    def integrator(self, rates: Routine, tolerance: Tolerance) -> Integrator:
        """Builds the method's stepper for some rates, and its step size control."""

    @abstractmethod
    def step_adjoint(self, adjoint_setup: AdjointSetup, adjoint: Buffer, rates: RatesAdjoint) -> StepAdjoint:
        """Builds the discrete adjoint of one step, which updates the `adjoint` of the states in place."""

    def _usual_control(self, stepper: Stepper, tolerance: Tolerance) -> StepControl:
        return (PiControl if self._method.is_adaptive else FixedSteps)(self._routines, stepper, tolerance)
