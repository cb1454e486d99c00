"""This module compiles and caches machine code that belongs to no model, such as a solver's inner loop."""

import functools
from collections.abc import Callable

from dsl.formats import cache
from dsl.native.jit import NativeCode, compile_object
from dsl.native.target import Target


@functools.cache
def load_support_kernel(module: Callable[[Target], str], target: Target) -> NativeCode:
    """Returns the loaded code of an LLVM module. `module` writes its IR, and is called only if no cache has it."""
    key = cache.key(target.identity, module.__module__, module.__qualname__) + ".code"
    if (object_code := cache.load(key)) is None:
        object_code = compile_object(module(target), target)
        cache.store(key, object_code)
    return NativeCode(object_code, target)
