"""This module defines how jobs are distributed among processes, each of which is sent the model once and keeps it."""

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

Loader = Callable[[], Held]
"""A function that makes the model which a worker holds. It can be pickled, as loaded machine code cannot."""

_JOBS_PER_WORKER = 3  # enough to keep it busy behind a slow job, and few enough for their answers to fit in memory
_MOST_RESIDENT = 4  # models in one process

_resident: dict[str, Any] = {}
_loading = ProcessLock()


@dataclass(frozen=True)
class Payload:
    """A Payload is a pickled loader of a model, with the hash by which jobs name it and the version that sent it."""

    key: str
    content: bytes
    version: str

    @staticmethod
    def of(loader: Loader[Any]) -> Payload:
        """Returns the payload from which a worker can run this loader."""
        content = pickle.dumps(loader)
        return Payload(hashlib.sha256(content).hexdigest(), content, VERSION)


def resident_model(key: str, payload: Payload | None) -> Any:
    """Returns, on a worker, the model with this key; or `None` if its payload has not come here yet."""
    with _loading.held():
        if key in _resident:
            _resident[key] = _resident.pop(key)  # the least recently used comes first
        elif payload:
            if payload.version != VERSION:  # it would compile the model again, and could give other numbers
                message = f"a worker has dslc {VERSION}, and was sent a model by dslc {payload.version}"
                raise bad_setting(message, "install the same dslc for every worker")
            _resident[key] = pickle.loads(payload.content)()
            if len(_resident) > _MOST_RESIDENT:
                del _resident[next(iter(_resident))]
        return _resident.get(key)


def _answer(task: Callable[[Held, Item], Answer], item: Item, model: Held) -> Answer:
    return task(model, item)


class Job(Protocol):
    """A Job is work that has been submitted to a worker."""

    def cancel(self) -> object:
        """Withdraws the job, if it has not started."""


Submitted = TypeVar("Submitted", bound=Job)


class Workers(ABC, Generic[Held, Submitted]):
    """Workers run the jobs of one call of the user's. On leaving their context, the remaining jobs are cancelled."""

    def __init__(self, pack: Callable[[], Loader[Held]]) -> None:
        self._pack = pack
        self._pending: set[Submitted] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        while self._pending:
            self._pending.pop().cancel()

    @property
    @abstractmethod
    def size(self) -> int:
        """Returns how many jobs can run at once."""

    def map(self, task: Callable[[Held, Item], Answer], items: Iterable[Item]) -> Iterator[Answer]:
        """Yields `task(model, item)` in the order of the items, of which it submits only a few ahead of the answers."""
        jobs: deque[Submitted] = deque()
        room = 0
        for item in items:
            jobs.append(self._submit(partial(_answer, task, item)))
            self._pending.add(jobs[-1])
            if len(jobs) >= room:
                room = _JOBS_PER_WORKER * self.size  # a cluster can grow and shrink
            while len(jobs) >= room:
                yield self._collect(jobs.popleft())
        while jobs:
            yield self._collect(jobs.popleft())

    @cached_property
    def _payload(self) -> Payload:
        """Packs the model at the first job, so that it has the kernels that were compiled by then."""
        return Payload.of(self._pack())

    def _collect(self, job: Submitted) -> Any:
        answer = self._wait_for(job)
        self._pending.discard(job)
        return answer

    @abstractmethod
    def _submit(self, work: Callable[[Held], Any]) -> Submitted: ...

    @abstractmethod
    def _wait_for(self, job: Submitted) -> Any: ...
