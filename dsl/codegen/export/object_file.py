"""This module compiles the object file: kernels, their wrappers, and constant data, none of which is writable."""

import numpy as np

from dsl.codegen.export.embedded import EmbeddedModel
from dsl.codegen.export.interface import Interface, NamedVector
from dsl.codegen.export.library_builder import LibraryBuilder
from dsl.codegen.export.rates import define_rates
from dsl.codegen.export.simulation import define_simulate
from dsl.native.jit import compile_linkable
from dsl.native.values import INTEGER, POINTER


def object_file(interface: Interface) -> bytes:
    """Returns the bytes of the object file that defines an exported model."""
    builder = LibraryBuilder(interface.target, interface.prefix)
    _describe(builder, "state", interface.states)
    _describe(builder, "param", interface.params)
    if jacobian := interface.functions.get("jacobian"):
        for name, indices in zip(("row_starts", "columns"), jacobian.pattern, strict=True):
            builder.embed(indices.astype(np.int64), builder.export(f"jacobian_{name}"))
    model = EmbeddedModel(builder, interface)
    define_rates(model)
    if interface.simulation:
        define_simulate(model, interface.simulation)
    return compile_linkable(builder.module(), interface.target, builder.exported)


def _describe(builder: LibraryBuilder, kind: str, vector: NamedVector) -> None:
    """Emits a vector's defaults, and a function for its names. An array of those would need a relocation each."""
    builder.embed(vector.defaults, builder.export(f"default_{kind}s"))
    names = [name.encode(errors="backslashreplace") + b"\0" for name in vector.names]
    text, starts = builder.embed_bytes(b"".join(names)), builder.embed(np.cumsum([0, *map(len, names)], dtype=np.int64))
    index = builder.parameter("index", INTEGER)
    with builder.function(builder.export(f"{kind}_name"), [index], POINTER, "export"):
        with builder.when((index < 0) | (index >= len(names))):
            builder.leave(builder.null)
        builder.leave(builder.emit("getelementptr i8, {}, {}", (text, starts[index]), POINTER))
