"""This module finds a model's kernels: in memory, in its `.mdlc` file, in the cache on disk, or by compiling them."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from dsl.codegen.abi import CompiledKernel
from dsl.codegen.kernel_spec import KernelSpec
from dsl.codegen.retries import methods_to_try
from dsl.formats import cache
from dsl.ir.gc_pause import gc_paused
from dsl.ir.indices import Reals
from dsl.ir.system import Equations
from dsl.native.forking import ProcessLock
from dsl.native.target import host
from dsl.runtime.kernels.kernel import Kernel
from dsl.runtime.kernels.nan_fallback import NanFallback
from dsl.runtime.kernels.native_kernel import NativeKernel
from dsl.runtime.kernels.stiffness_switch import StiffnessSwitch

Fact = TypeVar("Fact")


class KernelCache:
    """A KernelCache maps kernel specs to the kernels of one model, each of which is loaded when it is first needed."""

    def __init__(self, equations: Equations, digest: str, constants: Reals, saved: Mapping[str, bytes]) -> None:
        """`saved` holds the kernels that came with a `.mdlc` file."""
        self.equations = equations
        self.digest = digest
        self.target = host()
        self._constants = constants
        self._saved = saved
        self._loaded: dict[KernelSpec, NativeKernel] = {}
        self._chosen: dict[KernelSpec, Kernel] = {}
        self._locks: dict[KernelSpec, ProcessLock] = {}
        self._facts: dict[Hashable, Any] = {}

    def __getitem__(self, spec: KernelSpec) -> Kernel:
        if (kernel := self._chosen.get(spec)) is None:
            kernel = self._chosen.setdefault(spec, self._choose(spec))
        return kernel

    def memoised(self, key: Hashable, compute: Callable[[], Fact]) -> Fact:
        """Returns a fact about the model that no value of a param changes, and computes it only the first time."""
        fact: Fact = self._facts[key] if key in self._facts else self._facts.setdefault(key, compute())
        return fact

    def _choose(self, spec: KernelSpec) -> Kernel:
        """Returns the kernel for a spec, which may be a pair whose second is compiled only if the first will not do."""
        if spec.method and len(methods := methods_to_try(self.equations, spec.method)) > 1:
            explicit, implicit = (replace(spec, method=method) for method in methods)
            states = self.equations.state_layout.size
            return StiffnessSwitch(self[explicit], partial(self._kernel, implicit), states)
        if spec.can_be_unguarded:
            return NanFallback(self._kernel(replace(spec, is_unguarded=True)), partial(self._kernel, spec))
        return self._kernel(spec)

    def _kernel(self, spec: KernelSpec) -> NativeKernel:
        if (kernel := self._loaded.get(spec)) is None:
            with self._locks.setdefault(spec, ProcessLock()).held():
                if (kernel := self._loaded.get(spec)) is None:
                    kernel = self._loaded[spec] = NativeKernel(self._compiled(spec), self._constants, self.target)
        return kernel

    def to_save(self) -> dict[str, bytes]:
        """Returns the packed code of every kernel that is loaded or came with the model, by its key."""
        loaded = self._loaded.copy()
        return {**self._saved, **{self._key(x): kernel.compiled.to_bytes() for x, kernel in loaded.items()}}

    def _key(self, spec: KernelSpec) -> str:
        return cache.key(self.target.identity, self.digest, repr(spec)) + ".kernel"

    @gc_paused()
    def _compiled(self, spec: KernelSpec) -> CompiledKernel:
        key = self._key(spec)
        if packed := self._saved.get(key) or cache.load(key):
            return CompiledKernel.from_bytes(packed)
        from dsl.codegen.kernel import compile_kernel
        from dsl.codegen.plan.kernel_plan import plan_for

        compiled = compile_kernel(plan_for(self.equations, spec), self.target)
        cache.store(key, compiled.to_bytes())
        return compiled
