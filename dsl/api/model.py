"""`dsl.compile`, `dsl.load`, and the `Model` that they return."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, TypeVar, cast

from numpy.typing import ArrayLike

from dsl.api.mps_model import MpsModel, is_mps
from dsl.api.results.base import warn_of_message
from dsl.api.results.runs import Ensemble, Run
from dsl.api.results.solution import Result
from dsl.api.storage import mdlc
from dsl.api.storage.pickling import PicklableKernelCache
from dsl.api.storage.sources import AnalysedModel, ModelSource, analyse_or_load
from dsl.api.tasks import arguments
from dsl.api.tasks.describe import describe_model
from dsl.api.tasks.fit import require_observations
from dsl.api.tasks.simulate import run_once
from dsl.api.tasks.solve import optimise, problem_of, require_objective
from dsl.api.tasks.solver_request import SearchProgress, SolverRequest
from dsl.diagnostics import Code, Diagnostic, error, not_available
from dsl.formats.files import PathLike, check_target, read_bytes, write_bytes
from dsl.ir.methods import Integration
from dsl.ir.settings import Setting, bad_setting, locate, named_symbol, read_settings
from dsl.problems.interface import Problem
from dsl.runtime.instance import Instance
from dsl.runtime.rate_kernels import Kernels
from dsl.runtime.threads.teams import Progress
from dsl.solvers.loop import Observer

if TYPE_CHECKING:
    from dsl.report.paper.manuscript import Manuscript
    from dsl.runtime.workers.interface import Held, Workers

Values = Mapping[str, ArrayLike]
Method = TypeVar("Method", bound=Callable[..., Any])


def compile(
    model: PathLike | None = None,
    *,
    source: str | None = None,
    data: Mapping[str, Any] | None = None,
    values: Values | None = None,
) -> Model:
    """Check a model: a `.mdl` or `.mdlc` file, the name of a standard model, or the text in `source`.

    `data` replaces the files of its `data` lines by paths, data frames or arrays, and `values` sets params and
    the starts of vars. Machine code is generated when it is first needed, and cached.
    """
    if isinstance(source, str) and model is None:
        main = ModelSource.of_text(source)
    elif isinstance(model, str | os.PathLike) and source is None:
        main = ModelSource.of_path(model)
    else:
        raise bad_setting("`compile` needs either a path or a standard model's name, or text as `source=`")
    if is_mps(main.path):
        raise error(Code.WRONG_TASK, f"`{main.path}` is an MPS file", hint="use `dslc solve`, or `dsl.read_mps`")
    if mdlc.is_mdlc(main.path, content := main.files.get(main.path, b"")):
        return _restored(main.path, content, data, values)
    settings = read_settings(values)
    return Model(analyse_or_load(main.with_data(data), settings), settings, {})


def load(path: PathLike, *, data: Mapping[str, Any] | None = None, values: Values | None = None) -> Model:
    """Open a `.mdlc` file. It holds machine code, so open only those that you trust."""
    return _restored(os.fspath(path), read_bytes(path), data, values)


def read_mps(path: PathLike) -> MpsModel:
    """Open a linear or mixed-integer program in MPS form: fixed or free, plain or gzipped."""
    return MpsModel(os.fspath(path), read_bytes(path))


def _restored(path: str, content: bytes, data: Mapping[str, Any] | None = None, values: Values | None = None) -> Model:
    saved, added = mdlc.read(path, content), read_settings(values)
    analysed, settings = saved.analysed, (*saved.settings, *added)
    if (source := analysed.source.with_data(data)) is not analysed.source or analysed.is_reshaped_by(added):
        analysed = analyse_or_load(source, settings)
    return Model(analysed, settings, saved.kernels)


def _takes_arguments_of(method: Method) -> Callable[[Callable[..., Any]], Method]:
    """Gives a method that passes its arguments on the signature of `method`, for `help` and for type checkers."""

    def decorate(forwarding: Callable[..., Any]) -> Method:
        vars(forwarding)["__signature__"] = inspect.signature(method)
        return cast(Method, forwarding)

    return decorate


class Model:
    """A checked model. It is immutable, can be pickled, and can be called from several threads at once.

    `values` maps params and vars, or single elements such as `"N[child]"`, to what they are for one call.
    `method` and its options, such as `rtol` or `dt`, override the file's `integrate with`.
    """

    def __init__(
        self, analysed: AnalysedModel, settings: Sequence[Setting], saved_kernels: Mapping[str, bytes]
    ) -> None:
        self._analysed = analysed
        self._saved_kernels = saved_kernels
        self._instance = Instance.of(analysed.system, PicklableKernelCache(analysed, settings, saved_kernels), settings)

    @property
    def name(self) -> str:
        return self._analysed.system.name

    @property
    def files(self) -> list[str]:
        """The paths that it was read from, its own first."""
        return list(self._analysed.source.files)

    @property
    def warnings(self) -> list[Diagnostic]:
        return self._instance.warnings

    @cached_property
    def kernels(self) -> Kernels:
        """The right-hand side and its derivatives, for any integrator."""
        if not self._analysed.system.equations.states:
            raise error(Code.WRONG_TASK, "this model has no states, and so no right-hand side", hint="use `problem()`")
        if self._analysed.system.equations.has_delays:
            message = "with a delay, the rates do not follow from the present states alone"
            raise error(Code.WRONG_TASK, message, hint="use `simulate`")
        return Kernels(self._instance)

    def shape(self, key: str) -> tuple[int, ...]:
        """Of a named value, or of one element."""
        return locate(key, named_symbol(self._analysed.system.symbols, key))[1]

    def simulate(
        self,
        values: Values | None = None,
        *,
        t: ArrayLike | None = None,
        outputs: Iterable[str] = (),
        span: Sequence[float] | None = None,
        method: str | None = None,
        **options: float | None,
    ) -> Run:
        """Run the model once.

        `t` picks the instants of the output, and `outputs` adds lets, flows, controls and params to the states.
        `span` replaces the file's `time` by `(start, end)` or `(start, end, step)`.
        """
        instance = self._with(read_settings(values))
        timing = arguments.timing(instance.system, t, span, _integration(instance, method, options))
        return warn_of_message(run_once(instance, arguments.outputs(instance.system, outputs), timing))

    def ensemble(
        self,
        values: Values,
        *,
        t: ArrayLike | None = None,
        outputs: Iterable[str] = (),
        span: Sequence[float] | None = None,
        threads: int | None = None,
        progress: Progress | None = None,
        executor: object = None,
        out: PathLike | None = None,
        method: str | None = None,
        **options: float | None,
    ) -> Ensemble:
        """Run the model once for each member. A value with one more axis, in front, differs between members.

        `executor` is a `concurrent.futures.Executor` or a Dask client, whose workers then run the members. `out` is a
        `.npz` or `.csv` file to write them to; with it, a large ensemble stays on disk, and can be larger than memory.
        """
        from dsl.api.tasks.ensemble import check_out, run_ensemble

        settings = read_settings(values)
        # Only the shapes under the new sizes tell which values have an axis of members.
        sizes = [x for x in settings if not x.value.ndim and self._analysed.is_reshaped_by([x])]
        shared, varying = arguments.split_varying(self._with(sizes).system, settings)
        instance = self._with(shared)
        integration = _on_threads(_integration(instance, method, options), threads)
        timing = arguments.timing(instance.system, t, span, integration)
        symbols = arguments.outputs(instance.system, outputs)
        if not (progress is None or callable(progress)):
            raise bad_setting("`progress` must be a function")
        if out is not None:
            check_out(out, self.files)
        threads = arguments.thread_count(threads)
        with self._workers(executor, instance, shared, _itself) as workers:
            return warn_of_message(run_ensemble(instance, varying, symbols, timing, threads, progress, workers, out))

    def solve(
        self,
        values: Values | None = None,
        *,
        solver: str | None = None,
        options: Mapping[str, object] | None = None,
        seed: int = 0,
        trace: Observer | None = None,
        starts: int | None = None,
        threads: int | None = None,
        progress: SearchProgress | None = None,
        executor: object = None,
        method: str | None = None,
        **integration: float | None,
    ) -> Result:
        """Optimise the objective; without one, find a point that meets the constraints.

        `options` go to the solver, and `trace` is called with each of its steps. `starts` runs a local solver from
        that many points. A population is evaluated on `threads`, and a search tells `progress` the fraction done.
        With an `executor`, as for `ensemble`, its workers take the starts and the populations.
        """
        settings = read_settings(values)
        instance = self._with(settings)
        request = SolverRequest(solver, options, seed, trace, starts, threads, progress)
        require_objective(instance.system)
        chosen = _integration(instance, method, integration)
        with self._workers(executor, instance, settings, partial(problem_of, integration=chosen)) as workers:
            return warn_of_message(optimise(instance, request, _on_threads(chosen, threads), workers))

    @_takes_arguments_of(solve)
    def fit(self, *args: Any, **kwargs: Any) -> Result:
        """Estimate the vars from the `observe` lines. It takes what `solve` does."""
        require_observations(self._analysed.system)
        return self.solve(*args, **kwargs)

    def problem(self, values: Values | None = None, *, method: str | None = None, **options: float | None) -> Problem:
        """The objective and the constraints on flat vectors, with exact derivatives, for any optimiser."""
        instance = self._with(read_settings(values))
        return problem_of(instance, _integration(instance, method, options))

    def summary(self) -> dict[str, Any]:
        """Its sizes, its problem class, and the solver that it would get."""
        return describe_model(self._instance)

    def save(self, path: PathLike) -> None:
        """Write a `.mdlc` file: the source, its data, and the machine code of the usual tasks."""
        from dsl.api.tasks.precompile import compile_ahead

        check_target(path, self.files)
        compile_ahead(self._instance)
        write_bytes(path, self._to_bytes())

    def emit(self, form: str) -> str | bytes:
        """The code as `"llvm"` or `"asm"`, a C `"header"`, the bytes of its `"object"`, or equations as `"latex"`."""
        if form in ("object", "header"):
            from dsl.api.tasks.c_export import export

            return export(self._instance, form)
        if form == "latex":
            from dsl.report.paper.latex_document import latex_document

            return latex_document(self.manuscript())
        from dsl.api.tasks.precompile import listed_plans
        from dsl.codegen import listing

        writers = {"llvm": listing.llvm_ir, "asm": listing.assembly}
        if form not in writers:
            raise not_available(f"emitting `{form}`", hint="choose `llvm`, `asm`, `object`, `header` or `latex`")
        return writers[form](listed_plans(self._instance), self._instance.kernels.target)

    def manuscript(self) -> Manuscript:
        """Its statements, from which LaTeX and reports are made."""
        from dsl.report.paper.manuscript import read_manuscript

        source = self._analysed.source
        return read_manuscript(source.path, source.files, source.data, self._instance.settings)

    def _repr_html_(self) -> str:
        from dsl.report.page.views import model_fragment

        return model_fragment(self.name, self.manuscript())

    def __reduce__(self) -> tuple[Callable[..., Model], tuple[str, bytes]]:
        return _restored, (self.name, self._to_bytes())

    def __repr__(self) -> str:
        return f"<dsl.Model {self.name}>"

    def _to_bytes(self) -> bytes:
        return mdlc.write(mdlc.SavedModel(self._analysed, self._instance.settings, self._instance.kernels.to_save()))

    def _workers(
        self, executor: object, instance: Instance, added: Sequence[Setting], hold: Callable[[Instance], Held]
    ) -> AbstractContextManager[Workers[Held, Any] | None]:
        """Each makes its own `instance` from this model and the added settings, and keeps what `hold` makes of it."""
        if executor is None:
            return nullcontext()

        def pack() -> Callable[[], Held]:
            content = mdlc.write(mdlc.SavedModel(self._analysed, self._instance.settings, instance.kernels.to_save()))
            return partial(_held_by_worker, self.name, content, added, hold)

        return arguments.workers_of(executor, pack)

    def _with(self, added: Sequence[Setting]) -> Instance:
        if not added:
            return self._instance
        if not self._analysed.is_reshaped_by(added):
            return self._instance.with_values(added)
        settings = (*self._instance.settings, *added)
        return Model(analyse_or_load(self._analysed.source, settings), settings, self._saved_kernels)._instance


def _held_by_worker(name: str, content: bytes, added: Sequence[Setting], hold: Callable[[Instance], Held]) -> Held:
    return hold(_restored(name, content)._with(added))


def _itself(instance: Instance) -> Instance:
    return instance


def _on_threads(integration: Integration, threads: int | None) -> Integration:
    return integration if threads is None else replace(integration, threads=arguments.thread_count(threads))


def _integration(instance: Instance, method: str | None, options: Mapping[str, float | None]) -> Integration:
    return instance.system.integration.updated(method, options)
