"""This module lowers the `time` line, and schedules the instants at which a run is sampled."""

from dataclasses import dataclass, field

from dsl.analysis.lowering.builder import Depends
from dsl.analysis.lowering.context import Context, Lowering
from dsl.analysis.lowering.entities import cycle
from dsl.diagnostics import Code, ModelError, Span, error
from dsl.formats.tables import read_date, read_iso
from dsl.grammar import tree
from dsl.ir.indices import Array, Reals
from dsl.ir.system import Sample, TimeSpan


@dataclass
class _LoweredTime:
    """A _LoweredTime memoises the span, which is lowered at its first use like any declaration."""

    is_begun: bool = False
    span: TimeSpan | None = None


def time_span(lowering: Lowering, place: Span, user: str) -> TimeSpan:
    """Returns the model's time span. If it has none, the error says that the `user` at `place` needs one."""
    if not lowering.model.has_time:
        raise error(Code.NO_TIME, f"{user} needs a `time` span", place, "add one, as in `time 0..100`")
    lowered = lowering.feature(_LoweredTime)
    if not lowered.is_begun:
        lowered.is_begun = True
        for node in lowering.model.of_kind(tree.Time)[:1]:
            with lowering.mistakes.attempt():
                lowered.span = _lower_time(node, lowering.context(node))
    if lowered.span is None:
        raise ModelError() if lowering.mistakes.failed else cycle(["time", user, "time"], place)
    return lowered.span


def _lower_time(node: tree.Time, context: Context) -> TimeSpan:
    written = node.range
    if Depends.UNKNOWNS in context.builder.depends(context.number(written.stop)):
        hint = "for a free end, run over `time 0..1` and multiply each rate by the duration"
        raise error(Code.NOT_KNOWN_IN_ADVANCE, "the time span cannot depend on a var", written.stop.span, hint)
    start, end = (context.constant(end, "the time span") for end in (written.start, written.stop))
    step = context.constant(written.step, "the time span") if written.step else None
    return TimeSpan(start, end, step, _origin(node.origin) if node.origin else "").checked(written.span)


def _origin(node: tree.Text) -> str:
    """Returns the date after `from`, and for a week that of its Monday."""
    if (date := read_iso(node.text)) is None:
        raise error(Code.BAD_TIME, f"`{node.text}` is not a date", node.span, 'write it as "2020-03-31"')
    return node.text if read_date(node.text) else date.date().isoformat()


@dataclass
class Sampling:
    """A Sampling lists the instants at which objectives and constraints read a run, and what they read there."""

    instants: list[float] = field(default_factory=list)
    samples: dict[tuple[Array, range], Sample] = field(default_factory=dict)
    """The samples, keyed by the array that is sampled and the places of its instants."""
    _places: dict[bytes, range] = field(default_factory=dict)
    _shared: set[range] = field(default_factory=set)

    def schedule(self, instants: Reals, is_private: bool = False) -> range:
        """Adds some instants, and returns their places. Equal lists share places, unless one may be moved later."""
        places = range(len(self.instants), len(self.instants) + len(instants))
        if is_private or self._places.setdefault(instants.tobytes(), places) is places:
            self.instants += instants.tolist()
            self._shared.update([] if is_private else [places])
            return places
        return self._places[instants.tobytes()]

    def is_shared(self, places: range) -> bool:
        """Tells whether some places were scheduled as shared, so that their instants are final."""
        return places in self._shared
