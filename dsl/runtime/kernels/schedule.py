"""This module packs a run's options and output instants as a kernel's ports take them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from dsl.codegen.abi import Option
from dsl.codegen.limits import MOST_FIXED_STEPS
from dsl.codegen.retries import patience
from dsl.diagnostics import Code, error
from dsl.ir.indices import Reals
from dsl.ir.methods import Integration
from dsl.ir.system import TimeSpan

_NEVER = np.array([np.inf])


@dataclass(frozen=True)
class Schedule:
    """A Schedule tells a kernel how to integrate a model, and at which instants to record it."""

    options: Reals
    instants: Reals
    """The output instants, packed for the port `instants`."""
    count: int
    memory: float = math.inf
    """How many doubles the tape of an adjoint and its checkpoints may take."""
    threads: int = 0
    """How many threads may share the long loops of a single run; 0 for all that there are."""
    _with_patience: dict[int, Schedule] = field(default_factory=dict, init=False, repr=False, compare=False)

    @staticmethod
    def of(start: float, end: float, instants: Reals, integration: Integration) -> Schedule:
        """Returns the schedule of a run whose instants increase and lie in its span."""
        if not integration.is_adaptive and (end - start) / (integration.dt or 0) > MOST_FIXED_STEPS:
            message = f"`dt` = {integration.dt:g} would take more than {MOST_FIXED_STEPS:.0e} steps"
            raise error(Code.TOO_LARGE, message, hint="use a larger `dt`, or `dopri5`")
        options = {  # in their order
            Option.START: start,
            Option.END: end,
            Option.RESOLUTION: TimeSpan(start, end).resolution,
            Option.RTOL: integration.rtol,
            Option.ATOL: integration.atol,
            Option.DT: integration.dt,
            Option.MAX_STEPS: integration.max_steps,
            Option.LONGEST_STEP: integration.longest_step,
            Option.PATIENCE: math.inf,
        }
        return Schedule(
            np.array([*options.values()], float),
            np.concatenate((instants, _NEVER)),
            len(instants),
            integration.memory * 1e6 / 8,
            int(integration.threads or 0),
        )

    @staticmethod
    def of_samples(start: float, end: float, instants: Reals, integration: Integration) -> Schedule:
        """Returns the schedule for instants in any order, with the ranks by which a kernel finds each sample."""
        order = np.argsort(instants, kind="stable")
        schedule = Schedule.of(start, end, instants[order], integration)
        return replace(schedule, instants=np.concatenate([schedule.instants, np.argsort(order), order]))

    def with_patience(self, states: int) -> Schedule:
        """Returns this schedule for an explicit kernel that is to give up on stiff runs of so many states."""
        if states not in self._with_patience:
            options = self.options.copy()
            options[Option.PATIENCE] = patience(states, options.item(Option.MAX_STEPS), min)
            self._with_patience[states] = Schedule(options, self.instants, self.count, self.memory, self.threads)
        return self._with_patience[states]


NO_RUN = Schedule(np.empty(0), _NEVER, 0)
