"""This module finds a model's kernels: in memory, in its `.mdlc` file, in the cache on disk, or by compiling them."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from dsl.codegen.abi import Compiled
from dsl.codegen.kernel_spec import Recipe
from dsl.codegen.retries import methods_to_try
from dsl.formats import cache
from dsl.ir.gc_pause import uncollected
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
    """A KernelCache maps recipes to the kernels of one model, each of which is loaded when it is first needed."""

    def __init__(self, equations: Equations, digest: str, constants: Reals, saved: Mapping[str, bytes]) -> None:
        """`saved` holds the kernels that came with a `.mdlc` file."""
        self.equations = equations
        self.digest = digest
        self.target = host()
        self._constants = constants
        self._saved = saved
        self._loaded: dict[Recipe, NativeKernel] = {}
        self._chosen: dict[Recipe, Kernel] = {}
        self._locks: dict[Recipe, ProcessLock] = {}
        self._facts: dict[Hashable, Any] = {}

    def __getitem__(self, recipe: Recipe) -> Kernel:
        if (kernel := self._chosen.get(recipe)) is None:
            kernel = self._chosen.setdefault(recipe, self._choose(recipe))
        return kernel

    def memoised(self, key: Hashable, compute: Callable[[], Fact]) -> Fact:
        """Returns a fact about the model that no value of a param changes, and computes it only the first time."""
        fact: Fact = self._facts[key] if key in self._facts else self._facts.setdefault(key, compute())
        return fact

    def _choose(self, recipe: Recipe) -> Kernel:
        """Some recipes stand for two kernels, of which the second is compiled only if the first will not do."""
        if len(methods := methods_to_try(self.equations, recipe.method)) > 1:
            explicit, implicit = (replace(recipe, method=method) for method in methods)
            states = self.equations.state_layout.size
            return StiffnessSwitch(self[explicit], partial(self._kernel, implicit), states)
        if recipe.can_be_hasty:
            return NanFallback(self._kernel(replace(recipe, is_hasty=True)), partial(self._kernel, recipe))
        return self._kernel(recipe)

    def _kernel(self, recipe: Recipe) -> NativeKernel:
        if (kernel := self._loaded.get(recipe)) is None:
            with self._locks.setdefault(recipe, ProcessLock()).held():
                if (kernel := self._loaded.get(recipe)) is None:
                    kernel = self._loaded[recipe] = NativeKernel(self._compiled(recipe), self._constants, self.target)
        return kernel

    def to_save(self) -> dict[str, bytes]:
        """Returns the packed code of every kernel that is loaded or came with the model, by its key."""
        loaded = self._loaded.copy()
        return {**self._saved, **{self._key(x): kernel.compiled.to_bytes() for x, kernel in loaded.items()}}

    def _key(self, recipe: Recipe) -> str:
        return cache.key(self.target.identity, self.digest, repr(recipe)) + ".kernel"

    @uncollected()
    def _compiled(self, recipe: Recipe) -> Compiled:
        key = self._key(recipe)
        if packed := self._saved.get(key) or cache.load(key):
            return Compiled.from_bytes(packed)
        from dsl.codegen.kernel import compile_kernel
        from dsl.codegen.plan.kernel_plan import plan_for

        compiled = compile_kernel(plan_for(self.equations, recipe), self.target)
        cache.store(key, compiled.to_bytes())
        return compiled
