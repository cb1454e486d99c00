"""The workers of a `concurrent.futures.Executor`.

It cannot address a worker. So the first jobs carry the model, one for each worker, and the others only name it.
A job that meets a worker without the model comes back, and is sent again with it.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from dsl.ir.settings import bad_setting
from dsl.runtime.threads.teams import available_threads
from dsl.runtime.workers.interface import Held, Opener, Parcel, Workers, held


class _NotHeld(Exception):
    """This worker has not been sent the model."""


def _run(work: Callable[[Any], Any], key: str, parcel: Parcel | None) -> Any:
    if (model := held(key, parcel)) is None:
        raise _NotHeld
    return work(model)


@dataclass(eq=False)
class _Job:
    work: Callable[[Any], Any]
    future: Future[Any]

    @property
    def came_back(self) -> bool:
        return self.future.done() and isinstance(self.future.exception(), _NotHeld)

    def cancel(self) -> bool:
        return self.future.cancel()


class PoolWorkers(Workers[Held, _Job]):
    def __init__(self, executor: Executor, pack: Callable[[], Opener[Held]]) -> None:
        super().__init__(pack)
        self._executor = executor
        self._submitted = 0

    @property
    def size(self) -> int:
        """The interface does not tell it, but the standard pools and most others keep it under this name."""
        return getattr(self._executor, "_max_workers", None) or available_threads()

    def _submit(self, work: Callable[[Held], Any]) -> _Job:
        self._submitted += 1
        return _Job(work, self._sent(work, with_model=self._submitted <= self.size))

    def _wait_for(self, job: _Job) -> Any:
        with _explained(BrokenExecutor, CancelledError):
            while not job.future.done() or job.came_back:
                for other in self._unanswered:
                    if other.came_back:
                        other.future = self._sent(other.work, with_model=True)
                running = [other.future for other in self._unanswered if not other.future.done()]
                wait([job.future, *running], return_when=FIRST_COMPLETED)
            return job.future.result()

    def _sent(self, work: Callable[[Held], Any], with_model: bool) -> Future[Any]:
        parcel = self._parcel
        with _explained(RuntimeError):  # it is broken, or has been shut down
            return self._executor.submit(_run, work, parcel.key, parcel if with_model else None)


@contextmanager
def _explained(*failures: type[Exception]) -> Iterator[None]:
    try:
        yield
    except failures as failure:
        message = f"the executor has stopped: {str(failure) or 'its jobs were cancelled'}"
        raise bad_setting(message, "start a new one; unlike a pool, a Dask cluster outlives a worker") from failure
