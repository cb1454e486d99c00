"""This module runs jobs on a `concurrent.futures.Executor`.

An executor cannot address a worker. So the first jobs carry the model, one for each worker, and the others only name
it. A job that meets a worker without the model comes back, and is sent again with it.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from dsl.ir.settings import bad_setting
from dsl.runtime.threads.teams import available_threads
from dsl.runtime.workers.interface import Held, Loader, Payload, Workers, resident_model


class _ModelMissing(Exception):
    """A _ModelMissing says that the worker has not been sent the model."""


def _run(work: Callable[[Any], Any], key: str, payload: Payload | None) -> Any:
    if (model := resident_model(key, payload)) is None:
        raise _ModelMissing
    return work(model)


@dataclass(eq=False)
class _Job:
    """A _Job keeps its work, so that it can be sent again."""

    work: Callable[[Any], Any]
    future: Future[Any]

    @property
    def lacks_model(self) -> bool:
        """Returns whether the job has come back from a worker that does not hold the model."""
        return self.future.done() and isinstance(self.future.exception(), _ModelMissing)

    def cancel(self) -> bool:
        """Withdraws the job, if it has not started."""
        return self.future.cancel()


class PoolWorkers(Workers[Held, _Job]):
    """PoolWorkers are the processes or threads of an executor."""

    def __init__(self, executor: Executor, pack: Callable[[], Loader[Held]]) -> None:
        super().__init__(pack)
        self._executor = executor
        self._submitted = 0

    @property
    def size(self) -> int:
        """Returns the pool's size. `Executor` does not tell it, but most pools keep it as `_max_workers`."""
        return getattr(self._executor, "_max_workers", None) or available_threads()

    def _submit(self, work: Callable[[Held], Any]) -> _Job:
        self._submitted += 1
        return _Job(work, self._send(work, with_model=self._submitted <= self.size))

    def _wait_for(self, job: _Job) -> Any:
        with _explaining_failures(BrokenExecutor, CancelledError):
            while not job.future.done() or job.lacks_model:
                for other in self._pending:
                    if other.lacks_model:
                        other.future = self._send(other.work, with_model=True)
                running = [other.future for other in self._pending if not other.future.done()]
                wait([job.future, *running], return_when=FIRST_COMPLETED)
            return job.future.result()

    def _send(self, work: Callable[[Held], Any], with_model: bool) -> Future[Any]:
        payload = self._payload
        with _explaining_failures(RuntimeError):  # it is broken, or has been shut down
            return self._executor.submit(_run, work, payload.key, payload if with_model else None)


@contextmanager
def _explaining_failures(*failures: type[Exception]) -> Iterator[None]:
    try:
        yield
    except failures as failure:
        message = f"the executor has stopped: {str(failure) or 'its jobs were cancelled'}"
        raise bad_setting(message, "start a new one; unlike a pool, a Dask cluster outlives a worker") from failure
