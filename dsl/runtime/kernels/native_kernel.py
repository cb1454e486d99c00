"""This module calls one piece of machine code, and repeats the runs whose delays outgrow their ring buffer."""

from dsl.codegen.abi import CompiledKernel, RunStatus
from dsl.codegen.retries import ring_capacities
from dsl.ir.indices import Reals
from dsl.native.target import Target
from dsl.runtime.kernels.kernel import Call, Kernel, Output
from dsl.runtime.kernels.prepared_call import LoadedCode, PreparedCall


class NativeKernel(Kernel):
    """A NativeKernel runs one compiled kernel, and keeps prepared the calls that are likely to be repeated."""

    def __init__(self, compiled: CompiledKernel, constants: Reals, target: Target) -> None:
        self.compiled = compiled
        self._code = LoadedCode(compiled, constants, target)
        self._capacities = ring_capacities(compiled.sizes)
        self._capacity = self._capacities[0]
        self._idle: list[PreparedCall] = []  # `pop` and `append` are atomic, so no two threads get the same one

    def run(self, call: Call) -> Output:
        tried = self._capacity
        output = self._attempt(call, tried)
        if not len(output.unfinished):
            return output
        # How many steps the longest delay spans shows only in the run. The ring then stays as large for later calls.
        for capacity in (rows for rows in self._capacities if rows > tried):
            if not len(lost := output.members_with(RunStatus.HISTORY_LOST)):
                break
            self._capacity = max(capacity, self._capacity)
            if len(lost) == len(call.varied):
                del output  # it holds the short ring
                output = self._attempt(call, capacity)
            else:
                output = output.amended(lost, self._attempt(call.for_members(lost), capacity))
        return output

    def release_memory(self) -> None:
        """Frees the workspaces that are kept for later calls."""
        self._idle.clear()
        self._code.workspaces.clear()

    def _attempt(self, call: Call, capacity: int) -> Output:
        prepared = self._reusable(call, capacity) or PreparedCall(self._code, call, capacity)
        output = prepared.run(call.arguments)
        if call.results_only:
            self._idle.append(prepared)
        else:  # the output has taken over its arrays
            prepared.release()
        return output

    def _reusable(self, call: Call, capacity: int) -> PreparedCall | None:
        """Returns an idle prepared call that serves this call. One that does not gives up its workspace instead."""
        try:
            prepared = self._idle.pop() if self._idle else None
        except IndexError:  # another thread was quicker
            return None
        if prepared is None or (call.results_only and prepared.serves(call, capacity)):
            return prepared
        prepared.release()
        return None
