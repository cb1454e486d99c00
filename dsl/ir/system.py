"""This module defines a checked model, which analysis produces and everything after it consumes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property

import numpy as np

from dsl.diagnostics import Code, Diagnostic, Span, error, limits
from dsl.ir.evaluator import Evaluator
from dsl.ir.expressions import Expr, scalar
from dsl.ir.flows import Flow
from dsl.ir.grids import Grid, Pieces
from dsl.ir.indices import Array, Integers, Layout, Reals
from dsl.ir.methods import Integration
from dsl.ir.programs import Domain, Program, Statement, Update
from dsl.ir.rate_structure import HIGHEST_POWER, RateStructure
from dsl.ir.sets import IndexSet, element_name, element_names

TIME = Array("(t)")
STAGES_SUFFIX = ".stage"
"""A state `E.stage` holds the stages of `E`, and outputs show that total in its place."""

_DEFAULT_STEPS = 100
_MOST_STATES_FOR_HIGH_ORDER = 100  # larger models are mostly held back by their fastest decay


@dataclass(frozen=True)
class State:
    """A State is a variable `value` that starts at `initial` and changes at `rate`.

    The program reads the first array, and computes the other two.
    """

    value: Array
    initial: Array
    rate: Array


@dataclass(frozen=True)
class Quadrature:
    """A Quadrature is a state that only integrates something over time.

    No rate reads it, so a run leaves it out unless it is asked for.
    """

    state: State
    previous: Array
    """Its value at the previous output."""


@dataclass(frozen=True)
class Sample:
    """A Sample says that `values[k, ...]` is what `source` held at the instant `first + k` of `System.instants`."""

    source: Array
    values: Array
    first: int


@dataclass(frozen=True)
class Timetable:
    """A Timetable is the instants `first + k·step` up to `last`. A single one has an infinite step."""

    first: Expr
    step: Expr
    last: Expr
    listed: Array | None = None
    """If the event is one loop over single instants that are known to increase: those, between `-inf` and `inf`."""


@dataclass(frozen=True)
class EventOptions:
    """An EventOptions holds what a `when` line says after `after` and `with`."""

    delay: Expr | None = None
    priority: Expr | None = None
    is_initial: bool = False
    is_cancellable: bool = False
    is_early: bool = False


@dataclass(frozen=True)
class Event:
    """An Event is an `at` or a `when` line, which stands for one event at each point of its domain."""

    domain: Domain
    trigger: Timetable | Expr
    """Its instants, or the condition that fires it by turning true."""
    actions: Program
    """The writes to states. Each value is a read of an array that is no state, so all see the states from before."""
    span: Span | None
    options: EventOptions = EventOptions()

    @property
    def expressions(self) -> tuple[Expr, ...]:
        """Returns all expressions that the event evaluates, with those of its trigger first."""
        trigger = self.trigger
        parts = (trigger.first, trigger.step, trigger.last) if isinstance(trigger, Timetable) else (trigger,)
        options = (x for x in (self.options.delay, self.options.priority) if x is not None)
        return (*parts, *options, *(action.value for action in self.actions))


@dataclass(frozen=True)
class Fit:
    """A Fit names the arrays by which a least-squares solver sees the objective of `observe` lines.

    Near a point, the objective changes as the sum of the squared `residuals` does. But the last of them, one for each
    of `kink_weights`, count as `weight · abs(residual)`.
    """

    residuals: Array
    rows: Array
    """How many rows carry weight."""
    magnitude: Array
    """The sum of the squares of what is compared, in the units of the residuals."""
    log_weights: Array
    """For a sum of squares: the sum of the logarithms of the weights that are not 0."""
    kink_weights: Array


@dataclass(frozen=True)
class Equations:
    """An Equations holds all that machine code is made from. The values of params and data are not part of it."""

    program: Program
    inputs: tuple[Array, ...]
    """What a user can set. Where a formula supplies the default, NaN stands for "not set"."""
    constants: tuple[Array, ...]
    tables: dict[Array, Integers]
    states: tuple[State, ...]
    flows: tuple[Flow, ...]
    """The model's flows, whose `rate_terms` are in the program already."""
    quadratures: tuple[Quadrature, ...]
    events: tuple[Event, ...]
    starts_at_equilibrium: bool
    samples: tuple[Sample, ...]
    is_sampled_before_start: bool
    """Whether a sample needs the states as they are before the events at the start."""
    unknowns: tuple[Array, ...]
    objective: Array
    """The scalar to minimise; 0 if there is none."""
    constraints: Array
    fit: Fit | None

    @property
    def has_delays(self) -> bool:
        """Tells whether any statement reads a quantity at an earlier time."""
        return any(statement.is_delay for statement in self.program)

    @property
    def event_tests(self) -> Program:
        """Returns the condition of each `when` as a statement, for analyses that read programs."""
        waiting = (event for event in self.events if isinstance(event.trigger, Expr))
        return tuple(Statement(x.domain, scalar(Array("(due)")), Update.MAX, x.expressions[0], x.span) for x in waiting)

    @cached_property
    def state_layout(self) -> Layout:
        """Returns the layout of the model's own states in the state vector."""
        return Layout(state.value for state in self.states)

    @cached_property
    def explicit_method(self) -> str:
        """Chooses the explicit method that `auto` starts with.

        A high order pays only where accuracy alone limits the steps.
        """
        states = sum(x.value.size for x in self._all_states)
        if self.events or self.starts_at_equilibrium or states > _MOST_STATES_FOR_HIGH_ORDER:
            return "dopri5"
        if not (rates := self._rates()).are_smooth:
            return "dopri5"
        if self.has_delays or rates.beyond_arithmetic or rates.read(TIME):  # the time caps the steps
            return "vern7"
        # In a series, a product is about as much work as all else for a state.
        return "taylor" if rates.factored.products <= states else "vern7"

    def check_series(self) -> None:
        """Raises an error that names the obstacle, unless the Taylor series method can take the model."""
        if self.events or self.starts_at_equilibrium:
            what, span = ("events", self.events[0].span) if self.events else ("start from equilibrium", None)
            raise error(Code.BAD_METHOD, f"`taylor` takes no {what}", span, "choose `auto`")
        if delay := next((statement for statement in self.program if statement.is_delay), None):
            raise error(Code.BAD_METHOD, "`taylor` takes no delays", delay.span, "choose `auto`")
        if obstacle := self._rates().beyond_arithmetic:
            hint = f"it takes `+ - * /` and whole powers up to {HIGHEST_POWER}, and no grid; choose `auto`"
            raise error(Code.BAD_METHOD, "`taylor` cannot expand this rate into a series", obstacle.span, hint)

    @property
    def _all_states(self) -> tuple[State, ...]:
        return (*self.states, *(quadrature.state for quadrature in self.quadratures))

    def _rates(self) -> RateStructure:
        return RateStructure.of(
            self.program, [x.rate for x in self._all_states], [TIME, *(x.value for x in self._all_states)]
        )


class Kind(Enum):
    """A Kind says by which sort of line a symbol was declared. Its value is the word for it in messages."""

    PARAM = "param"
    VAR = "var"
    LET = "let"
    STATE = "state"
    FLOW = "flow"
    DATA = "data matrix"


@dataclass(frozen=True)
class Symbol:
    """A Symbol is a number or an array that has a name in the model."""

    name: str
    kind: Kind
    array: Array
    axes: tuple[IndexSet, ...]
    span: Span
    input: Array | None = None
    """Where a setting for it goes."""
    in_time: bool = False
    structural: bool = False
    grid: Grid | None = None
    pieces: Pieces | None = None
    """The pieces of a control. That is a var whose array has an axis of pieces, after its sets and before its cells."""
    now: Array | None = None
    """A control's value at the present instant."""
    after_run: bool = False
    """Whether it needs a whole run, as an integral over time does."""
    is_stock: bool = False
    """Whether it is a state that flows change, and so an amount."""

    @property
    def block(self) -> tuple[int, ...]:
        """Returns the shape of what one key names: a number, a field, or either for each piece."""
        return self.array.shape[len(self.axes) :]

    @property
    def index_count(self) -> int:
        """Returns how many indices pick an element. A set of pairs takes two."""
        return sum(len(axis.parts) for axis in self.axes)

    @property
    def keys(self) -> list[str]:
        """Returns the key of each element over the symbol's sets, such as `I[child]`."""
        return element_names(self.name, self.axes)

    @property
    def element_names(self) -> list[str]:
        """Returns a name for each number in the array.

        A piece is named by its instant, and a cell by its place from 0: `u@7/3/4`.
        """
        pieces = [f"@{instant:.12g}" for instant in self.pieces.instants] if self.pieces else [""]
        places = np.ndindex(*self.grid.shape) if self.grid else [()]
        cells = ["".join(f"/{place}" for place in cell) for cell in places]
        return [key + piece + cell for key in self.keys for piece in pieces for cell in cells]

    def element_name(self, place: int) -> str:
        """Returns the name of the number at one place in the flattened array."""
        position = np.unravel_index(place, self.array.shape)
        members = (axis.members[at] for axis, at in zip(self.axes, position, strict=False))
        block = list(position[len(self.axes) :])
        piece = f"@{self.pieces.instants[block.pop(0)]:.12g}" if self.pieces else ""
        return element_name(self.name, members) + piece + "".join(f"/{at}" for at in block)

    def running(self) -> Symbol:
        """Returns the symbol as a run sees it, where a control is a value that changes in time."""
        return replace(self, array=self.now, in_time=True, pieces=None, now=None) if self.now else self


@dataclass(frozen=True)
class Unknown:
    """An Unknown names the arrays that hold a var's bounds and start, and says what kind of var it is."""

    name: str
    lower: Array
    upper: Array
    start: Array
    """The start as it is written, before it is moved onto the bounds."""
    integer: bool
    logscale: bool


@dataclass(frozen=True)
class TimeSpan:
    """A TimeSpan is the interval of a run, with the spacing of its outputs."""

    start: float
    end: float
    step: float | None = None
    origin: str = ""
    """The date of `t = 0`."""

    @property
    def resolution(self) -> float:
        """Returns the distance below which two instants, such as `3 * 0.1` and `0.3`, count as one."""
        return 8 * math.ulp(max(abs(self.start), abs(self.end)))

    def checked(self, span: Span | None = None) -> TimeSpan:
        """Returns this span, or raises an error if it does not run forward or its step is unfit."""
        if not (math.isfinite(self.end - self.start) and self.end - self.start > self.resolution):
            message = f"the time span {self.start:g}..{self.end:g} does not run forward to a finite end"
            raise error(Code.BAD_TIME, message, span, "put the earlier time first, as in `0..100`")
        if self.step is not None and not 0 < self.step < math.inf:
            raise error(Code.BAD_TIME, f"the output step is {self.step:g}", span, "it must be above 0")
        if self.step is not None:
            limits.OUTPUT_ROWS.check((self.end - self.start) / self.step, "this asks for", span)
        return self

    def outputs(self) -> Reals:
        """Returns the output instants: every `step` from the start, and the end."""
        step = self.step or (self.end - self.start) / _DEFAULT_STEPS
        instants = self.start + step * np.arange(math.ceil((self.end - self.start) / step))
        # So that a step of 0.1 reads 0.3, not 0.30000000000000004.
        tidy = np.round(instants, min(300, -math.ceil(math.log10(self.resolution))))
        instants = np.where(abs(tidy - instants) <= self.resolution / 4, tidy, instants)
        return np.concatenate([[self.start], instants[1:][instants[1:] < self.end - self.resolution], [self.end]])


@dataclass(frozen=True)
class PathConstraints:
    """A PathConstraints holds the constraints that apply at every instant, and are imposed at some that can
    be moved.
    """

    instants: range
    """The places of those instants in `System.instants`."""
    edges: Reals
    """The edges of the controls' pieces, where such a constraint may jump."""
    lower: Array
    body: Array
    upper: Array
    """The upper bound. It changes in time, as `lower` and `body` do."""
    owners: Integers


@dataclass(frozen=True)
class Constraints:
    """A Constraints describes the rows `lower <= Equations.constraints <= upper`."""

    names: tuple[str, ...]
    lower: Array
    upper: Array
    owners: Integers
    """For each row, its place in `names`. One that holds over the whole span has a row for each of some instants."""
    through_run: Integers
    """The rows that need a run."""
    path: PathConstraints | None


@dataclass(frozen=True)
class Observation:
    """An Observation describes one `observe` line, with an entry for each row that it uses."""

    name: str
    observed: Reals
    predicted: Array
    residuals: Array
    """The observation less the prediction: in units of the spread, or for a sum of squares, weighted."""
    terms: Array
    """What each row adds to the objective."""
    distribution: str
    arguments: tuple[Array, ...]
    is_scaled: bool
    """Whether the residuals are in other units than the observations."""
    along: Reals
    """What to plot the rows against."""
    along_name: str
    curve: Array | None
    """The prediction at each instant of the run, if it depends on no column."""
    state: Array | None
    """The state that is observed, if the prediction is nothing else."""
    elements: Integers
    """Which of its elements each row is of."""
    groups: tuple[str, ...]
    """What tells apart rows that have predictions of their own, as `patient = ann`. Empty for one group."""
    group_of: Integers
    """For each row, its place in `groups`."""
    estimates_spread: bool
    """Whether the size of the errors is among what is fitted."""
    skipped: int
    at_start: int
    """How many of the skipped rows have an `incidence` whose interval is empty, or begins before the start."""
    span: Span
    group_labels: dict[str, tuple[str, ...]] | None = None
    """The parts of `groups`: for each column or index that tells them apart, the label of each."""
    selection: str = ""
    """What tells the line's rows from those of another that observes a column of the same name."""


@dataclass(frozen=True)
class SolverChoice:
    """A SolverChoice is the solver that a `solve with` line names, and its options."""

    name: str
    options: dict[str, float | str]
    span: Span


class Goal(Enum):
    """A Goal says what a model's objective stands for. `Equations.objective` is to be minimised in every case."""

    MINIMIZE = auto()
    MAXIMIZE = auto()
    LEAST_SQUARES = auto()
    LIKELIHOOD = auto()


@dataclass(frozen=True)
class System:
    """A System is a whole checked model: its equations, the values of its inputs, its names and its settings."""

    name: str
    equations: Equations
    defaults: Reals
    """The values of `equations.inputs` as the file gives them."""
    constants: Reals
    symbols: dict[str, Symbol]
    unknowns: tuple[Unknown, ...]
    time: TimeSpan | None
    integration: Integration
    goal: Goal | None
    constraints: Constraints
    observations: tuple[Observation, ...]
    instants: Reals
    """The instants at which `equations.samples` are taken, in no order."""
    observed_instants: range
    """The places in `instants` that belong to the `observe` lines."""
    first_event: float
    """The earliest instant of an `at` that is known to lie in the span."""
    solver: SolverChoice | None
    warnings: tuple[Diagnostic, ...]
    held_out_rows: int = 0
    """How many rows lie after a fit's `until`, and so are in none of `observations`."""

    @property
    def origin(self) -> str:
        """Returns the date of t = 0, or an empty string if there is none."""
        return self.time.origin if self.time else ""

    @cached_property
    def input_layout(self) -> Layout:
        """Returns the layout of the params and the starts of vars in the input vector."""
        return Layout(self.equations.inputs)

    @cached_property
    def unknown_layout(self) -> Layout:
        """Returns the layout of the vars in the vector of unknowns."""
        return Layout(self.equations.unknowns)

    def of_kind(self, *kinds: Kind) -> list[Symbol]:
        """Returns the symbols of some kinds, in the order of their declarations."""
        return [symbol for symbol in self.symbols.values() if symbol.kind in kinds]

    @cached_property
    def shown_states(self) -> tuple[Symbol, ...]:
        """Returns the states that a run shows by default, with totals in place of stages."""
        return tuple(self.symbols.get(x.name.removesuffix(STAGES_SUFFIX), x) for x in self.of_kind(Kind.STATE))

    def evaluator(self, inputs: Reals) -> Evaluator:
        """Returns a NumPy interpreter of the program, for given inputs."""
        known = Layout(self.equations.constants).split(self.constants) | self.input_layout.split(inputs)
        return Evaluator(self.equations.tables, known, self.equations.program)
