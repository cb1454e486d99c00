"""A hasty kernel's results hold if they are finite. Once they are not, a careful one is compiled and takes over."""

from collections.abc import Callable

import numpy as np

from dsl.runtime.kernels.kernel import Call, Kernel, NativeKernel, Output


class NanFallback(Kernel):
    def __init__(self, hasty: NativeKernel, careful: Callable[[], Kernel]) -> None:
        self.compiled = hasty.compiled
        self._hasty = hasty
        self._careful = careful
        self._is_trusted = True

    def run(self, call: Call) -> Output:
        if self._is_trusted:
            output = self._hasty.run(call)
            if len(output.unfinished) or np.isfinite(output.results).all():
                return output
            self._is_trusted = False
            self._hasty.release_memory()
        return self._careful().run(call)
