"""This module shares a long loop out among a team of threads, inside machine code.

llvmlite has no thread runtime, so the caller lends threads: each enters `HELPER` and waits at a seat of its own. The
loop posts a share at every seat, does its own, and then takes back whatever no one has started. So it never waits for
a thread that is not running.

The team is an array of integers: its size, the job, and from `SEAT` on a seat in each cache line.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum

from dsl.native.builder import Builder
from dsl.native.target import Target
from dsl.native.values import INTEGER, MASK, Buffer, Value

HELPER = "helper"
SIZE, _FUNCTION, _CAPTURES, _TURNS = range(4)
SEAT = 16
_PATIENT_SPINS = 50
_LINGERING_SPINS = 2000  # about a millisecond, in which a caller's next job often comes


class Seat(IntEnum):
    """A Seat is the state of the word through which one thread is given its share."""

    IDLE = 0
    POSTED = 1
    TAKEN = 2


@contextmanager
def shared_loop(builder: Builder, team: Value, turns: Value | int) -> Iterator[tuple[Value, Value]]:
    """Emits the block as a parallel loop, and yields the start and the stop of one thread's turns.

    No turn may touch what another writes.
    """
    _define_sharing(builder)
    with builder.outlined() as job:
        yield job.start, job.stop
    builder.call("team.share", [team, job.function, job.captures, builder.integer(turns)])


def helper_module(target: Target) -> str:
    """Returns the IR of `HELPER`, a function of the team and a seat that works until nothing is posted for a while."""
    builder = Builder(target)
    _define_sharing(builder)
    team, seat = builder.parameter("team"), builder.parameter("seat")
    with builder.function(HELPER, [team, seat], "i64", "export", may_overlap=True):
        with builder.repeat() as go_on_while:
            go_on_while(_wait_while(builder, seat, Seat.IDLE, _LINGERING_SPINS).differs(Seat.IDLE))
            with builder.when(_swap(builder, seat, Seat.POSTED, Seat.TAKEN)):
                builder.call("team.do", [team, (seat.to_integer() - team.to_integer()) / (8 * SEAT)])
                _post(builder, seat, Seat.IDLE)
        builder.leave(builder.integer(0))
    return builder.module()


def _define_sharing(builder: Builder) -> None:
    if builder.defines("team.share"):
        return
    team, share = Buffer(builder.parameter("team"), INTEGER), builder.parameter("share", INTEGER)
    with builder.function("team.do", [team.pointer, share], attributes="noinline", may_overlap=True):
        start, stop = (team[_TURNS] * number / team[SIZE] for number in (share, share + 1))
        function, captures = team[_FUNCTION].to_pointer(), team[_CAPTURES].to_pointer()
        builder.call_through(function, [captures, start, stop])

    function, captures = builder.parameter("function"), builder.parameter("captures")
    turns = builder.parameter("turns", INTEGER)
    with builder.function(
        "team.share", [team.pointer, function, captures, turns], "void", "noinline", may_overlap=True
    ):
        with builder.when(team[SIZE].equals(1)):  # nothing is written, so all lone threads can use the same team
            builder.call_through(function, [captures, builder.integer(0), turns])
        with builder.when(team[SIZE] > 1):
            team[_FUNCTION], team[_CAPTURES], team[_TURNS] = function.to_integer(), captures.to_integer(), turns
            with builder.loop(1, team[SIZE]) as number:
                _post(builder, team.address(number * SEAT), Seat.POSTED)
            builder.call("team.do", [team.pointer, builder.integer(0)])
            with builder.loop(1, team[SIZE]) as number:
                seat = team.address(number * SEAT)
                with builder.when(_swap(builder, seat, Seat.POSTED, Seat.IDLE)):
                    builder.call("team.do", [team.pointer, number])
                _wait_while(builder, seat, Seat.TAKEN)


def _wait_while(builder: Builder, seat: Value, state: Seat, most_spins: int | None = None) -> Value:
    """Emits a spin wait on a seat, and returns the state that it saw last.

    On a busy machine, a thread that only waits has to let others run.
    """
    spins, triple = builder.variable(builder.integer(0)), builder.target.triple
    with builder.repeat() as go_on_while:
        seen = builder.emit("load atomic i64, {} acquire, align 8", [seat], INTEGER)
        go_on_while(seen.equals(state))
        if most_spins:
            go_on_while(spins.value < most_spins)
        if triple.startswith("x86_64"):
            builder.call_outside("llvm.x86.sse2.pause")
        with builder.when(spins.value > _PATIENT_SPINS):
            builder.call_outside("SwitchToThread" if "windows" in triple else "sched_yield")
        spins.set(spins.value + 1)
    return seen


def _post(builder: Builder, seat: Value, state: Seat) -> None:
    builder.instruction(f"store atomic i64 {state}, {{}} release, align 8", seat)


def _swap(builder: Builder, seat: Value, old: Seat, new: Seat) -> Value:
    pair = builder.emit(f"cmpxchg {{}}, i64 {old}, i64 {new} acq_rel acquire", [seat], INTEGER)
    return builder.emit("extractvalue {{ i64, i1 }} {.name}, 1", [pair], MASK)
