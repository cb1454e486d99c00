"""This module makes an `Instance` picklable, by storing its model as the content of a `.mdlc` file.

Machine code cannot be pickled once it is loaded, and the analysis is of use only to the same version of dslc.
"""

import copyreg
from collections.abc import Mapping, Sequence
from typing import Any

from dsl.api.storage import mdlc
from dsl.api.storage.sources import AnalysedModel
from dsl.ir.bounds import Bounds
from dsl.ir.indices import Reals
from dsl.ir.settings import Setting
from dsl.runtime.instance import Instance
from dsl.runtime.kernels.kernel_cache import KernelCache


class PicklableKernelCache(KernelCache):
    """A PicklableKernelCache knows its model's source, and pickles as a `.mdlc` file.

    All instances of a model share one, so a pickle holds the model once.
    """

    def __init__(self, analysed: AnalysedModel, settings: Sequence[Setting], saved: Mapping[str, bytes]) -> None:
        super().__init__(analysed.system.equations, analysed.digest, analysed.system.constants, saved)
        self.analysed = analysed
        self._settings = settings

    def __reduce__(self) -> tuple[Any, ...]:
        content = mdlc.write(mdlc.SavedModel(self.analysed, self._settings, self.to_save()))
        return _restored_kernel_cache, (self.analysed.system.name, content)


def _restored_kernel_cache(name: str, content: bytes) -> PicklableKernelCache:
    saved = mdlc.read(name, content)
    return PicklableKernelCache(saved.analysed, saved.settings, saved.kernels)


def _reduce_instance(instance: Instance) -> tuple[Any, ...]:
    return _restored_instance, (instance.kernels, instance.settings, instance.inputs, instance.bounds)


def _restored_instance(
    kernels: PicklableKernelCache, settings: Sequence[Setting], inputs: Reals, bounds: tuple[Bounds, ...]
) -> Instance:
    # An array that comes from the network may lie unaligned in a larger buffer.
    return Instance(kernels.analysed.system, kernels, settings, inputs.copy(), bounds)


copyreg.pickle(Instance, _reduce_instance)
