"""dslc compiles models of differential equations and optimisation problems, and simulates, fits or solves them.

    model = dsl.compile("sir")
    run = model.simulate({"beta": 0.4})
    print(run["I"].max())

`compile` and `load` return a `Model`, whose methods return a `Run`, an `Ensemble` or a `Result`. Bad input raises
`ModelError`.
"""

import importlib
from typing import TYPE_CHECKING

from dsl import moved as _moved
from dsl.native import forking as _forking  # noqa: F401  a fork has to wait for the imports below too
from dsl.version import VERSION

__version__ = VERSION
_moved.install()

# Each name is imported when it is first used, so that the command is ready for Ctrl-C before NumPy and LLVM load.
_MODULES = {
    "Diagnostic": "diagnostics",
    "Ensemble": "api.results.runs",
    "Imported": "api.importing",
    "Kernels": "runtime.rate_kernels",
    "Model": "api.model",
    "ModelError": "diagnostics",
    "ModelWarning": "diagnostics",
    "Problem": "problems.interface",
    "Result": "api.results.solution",
    "Run": "api.results.runs",
    "compile": "api.model",
    "import_model": "api.importing",
    "load": "api.model",
    "read_mps": "api.model",
}

if TYPE_CHECKING:
    from dsl.api.importing import Imported as Imported
    from dsl.api.importing import import_model as import_model
    from dsl.api.model import Model as Model
    from dsl.api.model import compile as compile
    from dsl.api.model import load as load
    from dsl.api.model import read_mps as read_mps
    from dsl.api.results.runs import Ensemble as Ensemble
    from dsl.api.results.runs import Run as Run
    from dsl.api.results.solution import Result as Result
    from dsl.diagnostics import Diagnostic as Diagnostic
    from dsl.diagnostics import ModelError as ModelError
    from dsl.diagnostics import ModelWarning as ModelWarning
    from dsl.problems.interface import Problem as Problem
    from dsl.runtime.rate_kernels import Kernels as Kernels
else:
    __all__ = list(_MODULES)

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'dsl' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f"dsl.{_MODULES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *_MODULES})
