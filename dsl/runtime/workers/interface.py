"""Shares work out among other processes, each of which is sent the model once and then holds it."""

from __future__ import annotations

import hashlib
import pickle
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Generic, Protocol, Self, TypeVar

from dsl.ir.settings import bad_setting
from dsl.native.forking import ProcessLock
from dsl.version import VERSION

Held = TypeVar("Held")
Item = TypeVar("Item")
Answer = TypeVar("Answer")

Opener = Callable[[], Held]
"""Makes what a worker holds. It can be pickled, as machine code cannot."""

_JOBS_PER_WORKER = 3  # enough to keep it busy behind a slow job, and few enough for their answers to fit in memory
_MOST_HELD = 4  # models in one process

_held: dict[str, Any] = {}
_opening = ProcessLock()


@dataclass(frozen=True)
class Parcel:
    key: str
    content: bytes
    version: str

    @staticmethod
    def of(opener: Opener[Any]) -> Parcel:
        content = pickle.dumps(opener)
        return Parcel(hashlib.sha256(content).hexdigest(), content, VERSION)


def held(key: str, parcel: Parcel | None) -> Any:
    """On a worker: what the parcel with this key holds, or `None` if it has not come here yet."""
    with _opening.held():
        if key in _held:
            _held[key] = _held.pop(key)  # the least recently used comes first
        elif parcel:
            if parcel.version != VERSION:  # it would compile the model again, and could give other numbers
                message = f"a worker has dslc {VERSION}, and was sent a model by dslc {parcel.version}"
                raise bad_setting(message, "install the same dslc for every worker")
            _held[key] = pickle.loads(parcel.content)()
            if len(_held) > _MOST_HELD:
                del _held[next(iter(_held))]
        return _held.get(key)


def _answer(task: Callable[[Held, Item], Answer], item: Item, model: Held) -> Answer:
    return task(model, item)


class Job(Protocol):
    def cancel(self) -> object: ...


Submitted = TypeVar("Submitted", bound=Job)


class Workers(ABC, Generic[Held, Submitted]):
    """For one call of the user's. On leaving it, the jobs that are left are cancelled."""

    def __init__(self, pack: Callable[[], Opener[Held]]) -> None:
        self._pack = pack
        self._unanswered: set[Submitted] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        while self._unanswered:
            self._unanswered.pop().cancel()

    @property
    @abstractmethod
    def size(self) -> int:
        """How many jobs can run at once."""

    def map(self, task: Callable[[Held, Item], Answer], items: Iterable[Item]) -> Iterator[Answer]:
        """In the order of the items, of which it takes only a few ahead of the answers."""
        jobs: deque[Submitted] = deque()
        room = 0
        for item in items:
            jobs.append(self._submit(partial(_answer, task, item)))
            self._unanswered.add(jobs[-1])
            if len(jobs) >= room:
                room = _JOBS_PER_WORKER * self.size  # a cluster can grow and shrink
            while len(jobs) >= room:
                yield self._collected(jobs.popleft())
        while jobs:
            yield self._collected(jobs.popleft())

    @cached_property
    def _parcel(self) -> Parcel:
        """Packed at the first job, so that it has the kernels that were compiled by then."""
        return Parcel.of(self._pack())

    def _collected(self, job: Submitted) -> Any:
        answer = self._wait_for(job)
        self._unanswered.discard(job)
        return answer

    @abstractmethod
    def _submit(self, work: Callable[[Held], Any]) -> Submitted: ...

    @abstractmethod
    def _wait_for(self, job: Submitted) -> Any: ...
