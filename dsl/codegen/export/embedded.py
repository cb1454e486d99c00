"""This module puts a model's data and kernels into an object file, and emits the calls of those kernels."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from dsl.codegen.abi import PORTS, Control, initial_control
from dsl.codegen.export.interface import Interface
from dsl.codegen.export.library_builder import LibraryBuilder
from dsl.codegen.kernel import emit_kernel
from dsl.codegen.plan.kernel_plan import Plan
from dsl.native import team
from dsl.native.values import INTEGER, Buffer, Value

_STEPS_PER_CALL = 10_000  # enough that saving the state for a pause costs nothing


class EmbeddedModel:
    """An EmbeddedModel holds the constants and default inputs that all kernels of an object file read."""

    def __init__(self, builder: LibraryBuilder, interface: Interface) -> None:
        self.builder = builder
        self.interface = interface
        self.constants = builder.embed(interface.constants)
        self.slots = builder.embed(interface.slots)
        self._inputs = builder.embed(interface.inputs)

    @contextmanager
    def scratch(self, p: Value, *sizes: Value | int) -> Iterator[list[Buffer]]:
        """Yields the inputs under the params `p`, which may be null, and then zeroed buffers of these sizes."""
        builder, size = self.builder, len(self.interface.inputs)
        with builder.scratch(size, *sizes) as (inputs, *others):
            builder.copy(self._inputs, inputs, size)
            with builder.when(builder.is_given(p)), builder.loop(0, len(self.interface.slots)) as number:
                inputs[self.slots[number]] = Buffer(p)[number]
            yield [inputs, *others]


class EmbeddedKernel:
    """An EmbeddedKernel is a kernel inside an object file, together with its index tables."""

    def __init__(self, model: EmbeddedModel, plan: Plan, name: str) -> None:
        self._builder = builder = model.builder
        self._name = f"kernel.{name}"
        self.sizes = emit_kernel(builder, self._name, plan)
        self._data = {"tables": builder.embed(plan.flat_tables), "constants": model.constants}

    @contextmanager
    def called(
        self, given: Mapping[str, Buffer], instants: Value | int = 0, capacity: Value | int = 0, continues: bool = False
    ) -> Iterator[None]:
        """Emits a call that takes one member to its end, on the caller's thread.

        `given` holds ports by name, and the others are null. The block follows, unless there was no memory.
        """
        builder, sizes = self._builder, self.sizes
        control, alone = builder.local(len(Control), INTEGER), builder.local(team.SEAT, INTEGER)
        for field, word in enumerate(initial_control(1, instants, capacity, _STEPS_PER_CALL, continues)):
            control[field] = word
        alone[team.SIZE] = 1
        ring = capacity * sizes.history_row if sizes.history_row else 0
        with builder.scratch(sizes.work, sizes.checkpoint, ring) as (work, checkpoint, history):
            own = {"control": control, "work": work, "checkpoint": checkpoint, "history": history, "team": alone}
            ports = {**own, **self._data, **given}
            pointers = [ports[port].address() if port in ports else builder.null for port in PORTS]
            with builder.repeat() as go_on_while:
                control[Control.BUDGET] = _STEPS_PER_CALL
                has_paused = builder.call_kernel(self._name, pointers).differs(0)
                go_on_while(has_paused)
            yield
