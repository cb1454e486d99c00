"""This module emits the tasks that follow a taped run: seed the adjoints, sweep the tape, and gather the gradient."""

from dsl.codegen.abi import Control, Task
from dsl.codegen.adjoint.reverse_sweep import ReverseSweep
from dsl.codegen.adjoint.routine_adjoints import RoutineAdjoints
from dsl.codegen.emit.batch import Batch
from dsl.codegen.emit.frame import Storage, views
from dsl.codegen.emit.routines import Routines
from dsl.codegen.emit.statements import emit_program
from dsl.codegen.plan.stages import Stages
from dsl.codegen.time_loop.tape import Tape
from dsl.dynamics.sensitivity.adjoint_setup import AdjointSetup
from dsl.ir.indices import Array, Layout
from dsl.ir.programs import backward_slice, dependents
from dsl.symbolic.adjoint import adjoint_of, reverse_sweep, seeds


class RunAdjoint:
    """A RunAdjoint lays out a run's adjoints, and emits the tasks that compute them.

    The adjoints that add up over a run lie behind the port `sums`, which a run from a checkpoint leaves alone.
    """

    def __init__(self, routines: Routines, stages: Stages, adjoint_setup: AdjointSetup) -> None:
        self._frame, self._plan, self._storage = routines.frame, routines.plan, routines.storage
        self._routines, self._stages, self._reversal = routines, stages, adjoint_setup
        self.tape = Tape(routines, adjoint_setup)
        plan, port = self._plan, self._frame.ports["sums"]
        self._active = sorted(dependents(stages.before, plan.spec.with_respect_to), key=lambda array: array.name)
        states = [state.value for state in adjoint_setup.states]
        ring = [adjoint_of(array) for array in adjoint_setup.active if array in plan.ring]
        held = (array for array in adjoint_setup.active if array not in plan.ring and array not in states)
        lasting = [*states, *self._active, *held, *(sample.values for sample in plan.samples)]
        fixed = Layout(map(adjoint_of, lasting))
        self._sums: Storage = views(fixed.offsets, port) | self._frame.ring(ring, port.after(fixed.size))
        self.sizes = {
            "results": stages.results.size + Layout(plan.spec.with_respect_to).size,
            "tape_entry": self.tape.entry_size,
            "sums": fixed.size,
            "sums_row": Layout(ring).size,
            "break_row": Layout(plan.run.history.break_columns).size if plan.run and plan.run.history else 0,
        }

    def emit_tasks(self, batch: Batch) -> None:
        """Emits the tasks `SEED`, `SWEEP` and `GATHER`, of which a call runs the one that it names."""
        frame = self._frame
        task = frame.ports["control"][Control.TASK]
        with frame.builder.when(task.equals(Task.SEED)):
            self._seed(batch)
        with frame.builder.when(task.equals(Task.SWEEP)):
            adjoints = RoutineAdjoints(self._routines, self._reversal, self._sums, self._active)
            ReverseSweep(self._routines, adjoints, self._reversal, self.tape, self._sums, frame.ports["sums"]).run()
        with frame.builder.when(task.equals(Task.GATHER)):
            self._gather()

    def _seed(self, batch: Batch) -> None:
        plan, stages, storage = self._plan, self._stages, self._storage | self._sums
        batch.load_samples(plan, storage)
        independents = [*self._active, *(sample.values for sample in plan.samples)]
        primal, reverse = reverse_sweep(stages.after, independents)
        emit_program(self._frame, (*primal, *seeds(plan.weights), *reverse), storage)
        batch.store(storage[stages.results], self._frame.ports["results"], stages.results.size)

    def _gather(self) -> None:
        frame, independents, storage = self._frame, self._plan.spec.with_respect_to, self._storage | self._sums
        finals: dict[Array, Array] = {state.initial: adjoint_of(state.value) for state in self._reversal.states}
        primal, reverse = reverse_sweep(self._stages.before, independents)
        reverse = backward_slice((*seeds(finals), *reverse), map(adjoint_of, independents))
        helpers = backward_slice(primal, (source for statement in reverse for source in statement.sources), storage)
        emit_program(frame, (*helpers, *reverse), storage)
        results = views(independents, frame.ports["results"].after(self._stages.results.size))
        for independent in independents:
            frame.copy(self._sums[adjoint_of(independent)], results[independent], independent.size)
