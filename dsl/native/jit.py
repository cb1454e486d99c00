"""This module compiles LLVM IR to machine code, and loads machine code as functions that Python can call."""

import ctypes
import threading
import weakref
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager

import llvmlite.binding as llvm

from dsl.native.forking import hold_during_forks
from dsl.native.target import Target

# llvmlite locks each call, but a sequence of calls shares LLVM's global context. Its own lock is private, but only that
# one also covers its finalisers, and other users such as Numba.
_LOCK: AbstractContextManager[object] = getattr(llvm.ffi.lib, "_lock", None) or threading.RLock()
hold_during_forks(_LOCK)


def compile_object(ir: str, target: Target) -> bytes:
    """Optimises and compiles a module to an object file for `NativeCode`."""
    with _LOCK:
        machine = _machine(target)
        with _optimised(ir, machine) as module:
            return bytes(machine.emit_object(module))


def compile_assembly(ir: str, target: Target) -> str:
    """Optimises and compiles a module to assembly text."""
    with _LOCK:
        machine = _machine(target)
        with _optimised(ir, machine) as module:
            return str(machine.emit_assembly(module))


def compile_linkable(ir: str, target: Target, exported: Collection[str]) -> bytes:
    """Compiles a module to a position-independent object for a linker, whose only global symbols are `exported`."""
    with _LOCK:
        machine = _architecture(target).create_target_machine(
            target.cpu, _tuned(target), opt=2, reloc="pic", codemodel="small"
        )
        with _optimised(ir, machine, exported) as module:
            return bytes(machine.emit_object(module))


def _architecture(target: Target) -> llvm.Target:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    return llvm.Target.from_triple(target.triple)


def _machine(target: Target) -> llvm.TargetMachine:
    # The JIT's default code model reaches its constants and the C library wherever they are mapped.
    return _architecture(target).create_target_machine(target.cpu, _tuned(target), opt=2, jit=True)


def _tuned(target: Target) -> str:
    """Returns the target's features without gathers and scatters, as on most x86 processors single accesses
    are faster.
    """
    tuning = ("+prefer-no-gather", "+prefer-no-scatter") if target.triple.startswith("x86_64") else ()
    return ",".join(filter(None, (target.features, *tuning)))


@contextmanager
def _optimised(
    ir: str, machine: llvm.TargetMachine, exported: Collection[str] | None = None
) -> Iterator[llvm.ModuleRef]:
    # LLVM's global context would keep every constant for good.
    with llvm.create_context() as context, llvm.parse_assembly(ir, context) as module:
        module.data_layout = str(machine.target_data)
        if exported is not None:
            for symbol in (*module.functions, *module.global_variables):
                if not symbol.is_declaration and symbol.name not in exported:
                    symbol.linkage = "internal"
        module.verify()
        _optimise(module, machine)
        yield module


def _optimise(module: llvm.ModuleRef, machine: llvm.TargetMachine) -> None:
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = True
    # These multiply the compile time and gain little: lanes vectorise straight code, and the loops that are
    # worth unrolling ask for it.
    tuning.slp_vectorization = tuning.loop_unrolling = tuning.loop_interleaving = False
    passes = llvm.create_pass_builder(machine, tuning)
    manager = passes.getModulePassManager()
    try:
        manager.run(module, passes)
    finally:
        _free(manager)


def _free(manager: llvm.ModulePassManager) -> None:
    """Frees a pass manager. In llvmlite an empty `_dispose` hides the real one, so `close` would leak 400 kB."""
    bases = (base for base in type(manager).__mro__ if base.__name__ == "NewPassManager")
    if dispose := getattr(next(bases, None), "_dispose", None):
        dispose(manager)
        manager.detach()
    else:  # both names are private, and may go
        manager.close()


class NativeCode:
    """A NativeCode is a loaded object file. Its functions take pointers, return an integer, and release the GIL."""

    def __init__(self, object_code: bytes, target: Target) -> None:
        with _LOCK:
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine(target))
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(object_code))
            self._engine.finalize_object()
        # The object file points into these bytes without copying them.
        weakref.finalize(self, _unload, self._engine, object_code).atexit = False

    def address(self, name: str) -> int:
        """Returns the address of a function, which holds for as long as this object lives."""
        with _LOCK:
            found: int = self._engine.get_function_address(name)
        assert found, f"the machine code has no function `{name}`"
        return found

    def function(self, name: str, arity: int) -> Callable[..., int]:
        """Returns a function of so many pointers as a Python callable, which keeps the code alive."""
        function = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * arity)(self.address(name))
        function.code = self  # type: ignore[attr-defined]
        return function


def _unload(engine: llvm.ExecutionEngine, _object_code: bytes) -> None:
    with _LOCK:
        engine.close()
