"""This module runs an adjoint without NaN guards in its chain rule, and falls back to the guarded one if it must."""

from collections.abc import Callable

import numpy as np

from dsl.runtime.kernels.kernel import Call, Kernel, Output
from dsl.runtime.kernels.native_kernel import NativeKernel


class NanFallback(Kernel):
    """A NanFallback runs the unguarded kernel until a result is not finite, and from then on the guarded one.

    Finite results of the two kernels are the same. The guarded one is compiled only when it is first needed.
    """

    def __init__(self, unguarded: NativeKernel, load_guarded: Callable[[], Kernel]) -> None:
        self.compiled = unguarded.compiled
        self._unguarded = unguarded
        self._load_guarded = load_guarded
        self._tries_unguarded = True

    def run(self, call: Call) -> Output:
        if self._tries_unguarded:
            output = self._unguarded.run(call)
            if len(output.unfinished) or np.isfinite(output.results).all():
                return output
            self._tries_unguarded = False
            self._unguarded.release_memory()
        return self._load_guarded().run(call)
