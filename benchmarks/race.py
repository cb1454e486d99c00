"""Times calls against each other, and checks their answers."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.machine import CORES, on_two_cores
from benchmarks.rows import Comparison

Call = Callable[[], Any]

_TURN = 0.02  # seconds: enough calls in a row to warm the processor's caches
_TOO_LONG_TO_REPEAT = 30.0
_SLACK = 3  # one error may be this many times another, and still count as equal


class Disagreement(Exception):
    """An answer is wrong, so its time means nothing."""


@dataclass
class Contender:
    name: str
    call: Call
    answer: Any
    first_seconds: float
    seconds: float
    """The least so far."""
    error: float = math.nan


def enter(name: str, prepare: Callable[[], Call]) -> Contender:
    """`prepare` builds the model, and returns the call that is to be timed."""
    began = time.perf_counter()
    call = prepare()
    prepared = time.perf_counter()
    answer = call()
    ended = time.perf_counter()
    return Contender(name, call, answer, ended - began, ended - prepared)


def race(contenders: Iterable[Contender], seconds: float = 3.0) -> None:
    """They take turns, so that a busy moment on the machine favours none."""
    running, deadline = [x for x in contenders if x.seconds < _TOO_LONG_TO_REPEAT], time.perf_counter() + seconds
    while running:
        for contender in running:
            _take_turn(contender)
        if time.perf_counter() > deadline:
            break


def _take_turn(contender: Contender) -> None:
    began = ended = time.perf_counter()
    turn_ends = began + _TURN
    while ended < turn_ends:
        began = time.perf_counter()
        contender.call()
        ended = time.perf_counter()
        contender.seconds = min(contender.seconds, ended - began)


def fastest(contenders: Iterable[Contender]) -> Contender:
    return min(contenders, key=lambda contender: contender.seconds)


def as_accurate(ours: Contender, peers: Sequence[Contender]) -> list[Contender]:
    """Those whose error is about dslc's or less; or else the one that comes nearest."""
    return [peer for peer in peers if peer.error <= _SLACK * ours.error] or [min(peers, key=lambda peer: peer.error)]


def compared(work: str, ours: Contender, peer: Contender, accuracy: str, target: float | None = None) -> Comparison:
    firsts = ours.first_seconds, peer.first_seconds
    return Comparison(work, peer.name, (ours.seconds, peer.seconds), accuracy, target, firsts)


def relative_error(found: ArrayLike, exact: ArrayLike, floor: float = 0.0) -> float:
    """The largest, each relative to `floor` plus the exact magnitude."""
    return float((abs(np.subtract(found, exact)) / (floor + np.abs(exact))).max())


def agreement(ours: ArrayLike, theirs: ArrayLike, tolerance: float, floor: float = 0.0) -> str:
    if not (difference := relative_error(ours, theirs, floor)) <= tolerance:
        raise Disagreement(f"the answers differ by {difference:.1e}, and may by {tolerance:g}")
    return f"agree to {difference:.0e}" if difference else "equal"


def errors(ours: Contender, peer: Contender, tolerance: float) -> str:
    """Both must be within the tolerance, and dslc must not owe its speed to a larger error."""
    both = f"errors {ours.error:.0e} and {peer.error:.0e}"
    if not (peer.error <= tolerance and ours.error <= min(tolerance, _SLACK * peer.error)):
        raise Disagreement(f"dslc and {peer.name} have the {both}, which are not alike and within {tolerance:g}")
    return both


def two_threads(work: str, call: Callable[[int], Any], target: float, seconds: float = 10.0) -> Iterator[Comparison]:
    """`call` takes the number of threads. What it returns must be arrays, and not depend on that.

    On a shared machine, two cores are quiet at once more rarely than one is. So this race is longer.
    """
    if len(CORES) < 2:
        return
    with on_two_cores():
        two, one = enter("two threads", lambda: lambda: call(2)), enter("one thread", lambda: lambda: call(1))
        race([two, one], seconds)
    if not all(map(np.array_equal, two.answer, one.answer)):
        raise Disagreement("one thread and two give different answers")
    yield Comparison(f"{work}, on two threads", "dslc on one thread", (two.seconds, one.seconds), "equal", target)
