"""This module defines `Model`, and the functions `compile`, `load` and `read_mps` that open one."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from datetime import date
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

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
from dsl.api.tasks.instants import dates_from
from dsl.api.tasks.simulate import run_once
from dsl.api.tasks.solve import optimise, problem_of, require_objective
from dsl.api.tasks.solver_request import SearchProgress, SolverRequest
from dsl.diagnostics import Code, Diagnostic, error, listing, not_available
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

Values = Mapping[str, ArrayLike | date]


def compile(
    model: PathLike | None = None,
    *,
    source: str | None = None,
    data: Mapping[str, Any] | None = None,
    values: Values | None = None,
) -> Model:
    """Reads and checks a model, and returns it ready to be simulated, fitted or solved.

    Machine code is generated when it is first needed, and cached on disk. Errors in the model raise `ModelError`.

    Args:
        model: The path of a `.mdl` or `.mdlc` file, or the name of a standard model such as `"sir"`.
        source: The model's text, in place of `model`.
        data: Replacements for the files of `data` lines, by name: paths, data frames, dicts of columns or arrays.
        values: Values of parameters, and initial guesses of vars and controls, by name or by element.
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
    settings = read_settings(values, dates_from(main.origin))
    return Model(analyse_or_load(main.with_data(data), settings), settings, {})


def load(path: PathLike, *, data: Mapping[str, Any] | None = None, values: Values | None = None) -> Model:
    """Opens a compiled `.mdlc` file, with `data` and `values` as for `compile`.

    The file holds machine code, so open only those that you trust.
    """
    return _restored(os.fspath(path), read_bytes(path), data, values)


def read_mps(path: PathLike) -> MpsModel:
    """Reads a linear or mixed-integer program from an MPS file: fixed or free form, plain or gzipped."""
    return MpsModel(os.fspath(path), read_bytes(path))


def _restored(path: str, content: bytes, data: Mapping[str, Any] | None = None, values: Values | None = None) -> Model:
    """Returns the model in the content of a `.mdlc` file. Pickles of every release call this function by name."""
    saved = mdlc.read(path, content)
    added = read_settings(values, dates_from(saved.analysed.system.origin))
    analysed, settings = saved.analysed, (*saved.settings, *added)
    if (source := analysed.source.with_data(data)) is not analysed.source or analysed.is_structure_changed_by(added):
        analysed = analyse_or_load(source, settings)
    return Model(analysed, settings, saved.kernels)


class Model:
    """A Model is a checked model that can be simulated, fitted and solved. `dsl.compile` makes one.

    It is immutable, can be pickled, and can be called from several threads at once.

    Its methods share these arguments:
        values: Values of parameters, and initial guesses of vars and controls, for this call alone. A key is a name, or
            one element such as `"N[child]"`. A date, or a text such as `"2020-03-23"`, stands for its instant.
        method: The integrator, such as `"stiff"` or `"rk4"`, in place of the file's `integrate with`.
        rtol, atol, dt, max_steps, longest_step, threads: The integrator's tolerances and other options.

    Bad input raises `ModelError`. A run or a solver that does not succeed returns a result with a `status` and a
    `message`, and issues a `ModelWarning`.
    """

    def __init__(
        self, analysed: AnalysedModel, settings: Sequence[Setting], saved_kernels: Mapping[str, bytes]
    ) -> None:
        self._analysed = analysed
        self._saved_kernels = saved_kernels
        self._instance = Instance.of(analysed.system, PicklableKernelCache(analysed, settings, saved_kernels), settings)

    @property
    def name(self) -> str:
        """Returns the model's name, which comes from that of its file."""
        return self._analysed.system.name

    @property
    def files(self) -> list[str]:
        """Returns the paths of the files that the model was read from, its own first."""
        return list(self._analysed.source.files)

    @property
    def origin(self) -> str:
        """Returns the date of t = 0, or an empty string if `time` has no `from`."""
        return self._analysed.system.origin

    @property
    def warnings(self) -> list[Diagnostic]:
        """Returns the compiler's warnings about the model and its values."""
        return self._instance.warnings

    @cached_property
    def kernels(self) -> Kernels:
        """Returns the right-hand side of the differential equations and its derivatives, for use with another
        integrator.
        """
        if not self._analysed.system.equations.states:
            raise error(Code.WRONG_TASK, "this model has no states, and so no right-hand side", hint="use `problem()`")
        if self._analysed.system.equations.has_delays:
            message = "with a delay, the rates do not follow from the present states alone"
            raise error(Code.WRONG_TASK, message, hint="use `simulate`")
        return Kernels(self._instance)

    def shape(self, key: str) -> tuple[int, ...]:
        """Returns the array shape of a named value, or of one element such as `"N[child]"`."""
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
        """Integrates the model once, and returns the states and other outputs over time.

        Args:
            values: Values of parameters, vars and controls for this run.
            t: The output times, in any order. They never move the start, and extend the end if needed.
            outputs: The lets, flows, controls and parameters to record beside the states.
            span: `(start, end)` or `(start, end, step)`, in place of the file's `time`.
            method, options: The integrator and its options, such as `rtol`, `atol` and `dt`.
        """
        instance = self._instance_with(self._settings(values))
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
        """Simulates the model for many sets of values at once, as in a parameter sweep.

        Args:
            values: As for `simulate`. A value with one more axis, in front, differs between the members.
            t, outputs, span, method, options: As for `simulate`.
            threads: The most threads to use; all by default. No result depends on it.
            progress: A function that is called with each number of members that has finished.
            executor: A `concurrent.futures.Executor` or a Dask client, whose workers then run the members.
            out: A `.npz` or `.csv` file to write. With it, a large ensemble stays on disk, and can exceed memory.
        """
        from dsl.api.tasks.ensemble import check_out, run_ensemble

        settings = self._settings(values)
        # Only the shapes under the new sizes tell which values have an axis of members.
        sizes = [x for x in settings if not x.value.ndim and self._analysed.is_structure_changed_by([x])]
        shared, varying = arguments.split_varying(self._instance_with(sizes).system, settings)
        instance = self._instance_with(shared)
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
        """Optimises the objective subject to the constraints, or without an objective finds a feasible point.

        Args:
            values: Values of parameters, and initial guesses of vars and controls.
            solver: The solver's name. By default it is the file's `solve with`, or follows from the problem.
            options: The solver's options, such as `max_iterations`, `time_limit` or `tol`.
            seed: The seed of a random method.
            trace: A function that is called with each iteration.
            starts: The number of starting points of a multistart.
            threads: The most threads to use, as for the population of a global search.
            progress: A function that is called with the fraction of a global search that is done.
            executor: As for `ensemble`. Its workers take the starts and the populations.
            method, integration: The integrator and its options, such as `rtol`, `atol` and `memory`.
        """
        request = SolverRequest(solver, options, seed, trace, starts, threads, progress)
        return self._optimise(self._settings(values), request, executor, method, integration)

    def fit(
        self,
        values: Values | None = None,
        *,
        until: float | str | date | None = None,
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
        """Estimates the vars from the `observe` lines, by least squares or maximum likelihood.

        The result also has standard errors, confidence intervals, correlations and the AIC, and computes profile
        likelihoods on request.

        Args:
            until: A date or an instant. Later rows are held out of the fit.
            values, solver, options, seed, trace, starts, threads, progress, executor: As for `solve`.
            method, integration: As for `solve`.
        """
        require_observations(self._analysed.system)
        request, settings = (
            SolverRequest(solver, options, seed, trace, starts, threads, progress),
            self._settings(values),
        )
        if until is None:
            return self._optimise(settings, request, executor, method, integration)
        source = replace(self._analysed.source, until=arguments.until(self._analysed.system, until))
        whole = self._instance_with(settings)
        shortened = Model(analyse_or_load(source, whole.settings), whole.settings, self._saved_kernels)
        return shortened._optimise((), request, executor, method, integration, whole)

    def _optimise(
        self,
        settings: Sequence[Setting],
        request: SolverRequest,
        executor: object,
        method: str | None,
        integration: Mapping[str, float | None],
        whole: Instance | None = None,
    ) -> Result:
        instance = self._instance_with(settings)
        require_objective(instance.system)
        chosen = _integration(instance, method, integration)
        with self._workers(executor, instance, settings, partial(problem_of, integration=chosen)) as workers:
            return warn_of_message(optimise(instance, request, _on_threads(chosen, request.threads), workers, whole))

    def problem(self, values: Values | None = None, *, method: str | None = None, **options: float | None) -> Problem:
        """Returns the objective and the constraints on flat vectors, with exact derivatives, for any optimiser."""
        instance = self._instance_with(self._settings(values))
        return problem_of(instance, _integration(instance, method, options))

    def summary(self) -> dict[str, Any]:
        """Returns what `dslc check` shows: the model's sizes, its problem class, its solver and its integrator."""
        return describe_model(self._instance)

    def save(self, path: PathLike) -> None:
        """Writes a `.mdlc` file with the source, its data, and machine code for simulating, fitting and solving."""
        from dsl.api.tasks.precompile import precompile

        check_target(path, self.files)
        precompile(self._instance)
        write_bytes(path, self._to_bytes())

    def emit(self, form: str) -> str | bytes:
        """Returns the model's generated code or its equations.

        `form` is `"llvm"` for LLVM IR, `"asm"` for assembly, `"header"` for a C header, `"object"` for the bytes of the
        object file that goes with that header, or `"latex"`. The compiler's earlier stages are `"tree"`, `"names"`,
        `"ir"` and `"plan"`.
        """
        if form in ("object", "header"):
            from dsl.api.tasks.c_export import export

            return export(self._instance, form)
        if form == "latex":
            from dsl.report.paper.latex_document import latex_document

            return latex_document(self.manuscript())
        from dsl.api.tasks.emit import LATER_STAGES, SOURCE_STAGES, source_stage

        if form in SOURCE_STAGES:
            return source_stage(form, self._analysed.source.path, self._analysed.source.files)
        if form not in LATER_STAGES:
            hint = (
                f"choose `object`, `header` or `latex`, or the stage {listing((*SOURCE_STAGES, *LATER_STAGES), 'or')}"
            )
            raise not_available(f"emitting `{form}`", hint=hint)
        return LATER_STAGES[form](self._instance)

    def expand(self) -> str:
        """Returns the model as the text of one plain file, with `use`, `stratify`, `*=` and `stages` written out."""
        from dsl.report.plain_model import plain_model

        source = self._analysed.source
        return plain_model(source.path, source.files, source.data, self._instance.settings)

    def manuscript(self) -> Manuscript:
        """Returns the model's statements and comments in the form from which LaTeX and reports are typeset."""
        from dsl.report.paper.manuscript import read_manuscript

        source = self._analysed.source
        return read_manuscript(
            source.path, source.files, source.data, self._instance.settings, self._instance.system.equations.flows
        )

    def _repr_html_(self) -> str:
        from dsl.report.page.views import model_fragment

        return model_fragment(self.name, self.manuscript())

    def __reduce__(self) -> tuple[Callable[..., Model], tuple[str, bytes]]:
        return _restored, (self.name, self._to_bytes())

    def __repr__(self) -> str:
        return f"<dsl.Model {self.name}>"

    def _settings(self, values: Values | None) -> tuple[Setting, ...]:
        return read_settings(values, dates_from(self.origin))

    def _to_bytes(self) -> bytes:
        return mdlc.write(mdlc.SavedModel(self._analysed, self._instance.settings, self._instance.kernels.to_save()))

    def _workers(
        self, executor: object, instance: Instance, added: Sequence[Setting], hold: Callable[[Instance], Held]
    ) -> AbstractContextManager[Workers[Held, Any] | None]:
        """Returns a context with the executor's workers, or with `None` if there is no executor.

        Each worker rebuilds `instance` from this model and the added settings, and keeps what `hold` makes of it.
        """
        if executor is None:
            return nullcontext()

        def pack() -> Callable[[], Held]:
            content = mdlc.write(mdlc.SavedModel(self._analysed, self._instance.settings, instance.kernels.to_save()))
            return partial(_held_by_worker, self.name, content, added, hold)

        return arguments.workers_of(executor, pack)

    def _instance_with(self, added: Sequence[Setting]) -> Instance:
        """Returns the instance with more settings, and analyses the model again if one of them is structural."""
        if not added:
            return self._instance
        if not self._analysed.is_structure_changed_by(added):
            return self._instance.with_values(added)
        settings = (*self._instance.settings, *added)
        return Model(analyse_or_load(self._analysed.source, settings), settings, self._saved_kernels)._instance


def _held_by_worker(name: str, content: bytes, added: Sequence[Setting], hold: Callable[[Instance], Held]) -> Held:
    return hold(_restored(name, content)._instance_with(added))


def _itself(instance: Instance) -> Instance:
    return instance


def _on_threads(integration: Integration, threads: int | None) -> Integration:
    return integration if threads is None else replace(integration, threads=arguments.thread_count(threads))


def _integration(instance: Instance, method: str | None, options: Mapping[str, float | None]) -> Integration:
    return instance.system.integration.updated(method, options)
