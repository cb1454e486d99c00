"""This module runs jobs on the workers of a Dask cluster. It needs the extra `dask`.

The model travels as a worker plugin, which the scheduler keeps, and hands to each worker that it has or gets later.
Scattered data would be lost with the last worker that held it. Jobs depend on nothing else, so Dask can run those of
a dead worker again anywhere.
"""

import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from distributed import Client, Future, KilledWorker, WorkerPlugin, get_worker

from dsl.diagnostics import ModelError
from dsl.ir.settings import bad_setting
from dsl.runtime.workers.interface import Held, Loader, Payload, Workers, resident_model

_SECONDS_TO_CONNECT = 5
_ATTEMPTS_TO_REGISTER = 3


def connect(address: str) -> Client:
    """Returns a client of the scheduler at an address, or raises a `ModelError` that says why there is none."""
    try:
        return Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (ValueError, TypeError):
        raise bad_setting(f"`{address}` is no address of a scheduler", "write it as `tcp://HOST:8786`") from None
    except (OSError, RuntimeError):
        hint = "check the address, or start one with `dask scheduler`, and workers with `dask worker ADDRESS`"
        raise bad_setting(f"no Dask scheduler answers at `{address}`", hint) from None


class _PayloadPlugin(WorkerPlugin):  # type: ignore[misc]
    """A _PayloadPlugin brings the model to each worker."""

    def __init__(self, payload: Payload) -> None:
        self.payload = payload


def _run(work: Callable[[Any], Any], plugin_name: str) -> Any:
    payload = get_worker().plugins[plugin_name].payload
    return work(resident_model(payload.key, payload))


def _lacks_dslc(failure: Exception) -> ModelError:
    hint = "install the same dslc for the scheduler and for every worker"
    return bad_setting(f"the cluster cannot run dslc: {failure}", hint)


class DaskWorkers(Workers[Held, Future]):
    """DaskWorkers are the threads of a Dask cluster, which may grow, shrink and lose workers during a call."""

    def __init__(self, client: Client, pack: Callable[[], Loader[Held]]) -> None:
        if client.asynchronous or client.status != "running":
            raise bad_setting("this Dask client is closed or asynchronous", "pass a new `Client(address)`")
        super().__init__(pack)
        self._client = client
        self._plugin_name = ""

    def __exit__(self, *failure: object) -> None:
        # A scheduler that is gone has nothing to clear, and a worker that joined just now may lack the plugin.
        with suppress(OSError, RuntimeError, KeyError, ValueError):
            if self._client.status == "running":
                super().__exit__(*failure)
                if self._plugin_name:
                    self._client.unregister_worker_plugin(self._plugin_name)

    @property
    def size(self) -> int:
        """Returns the cluster's threads, or 1 if it has none, as it may start workers only once it has jobs."""
        with self._explaining_failures():
            return sum(self._client.nthreads().values()) or 1

    def _submit(self, work: Callable[[Held], Any]) -> Future:
        with self._explaining_failures():
            if not self._plugin_name:
                self._plugin_name = f"dslc-{uuid.uuid4().hex}"
                self._register(_PayloadPlugin(self._payload))
            return self._client.submit(_run, work, self._plugin_name, key=f"dslc-{uuid.uuid4().hex}")

    def _register(self, plugin: _PayloadPlugin) -> None:
        """Registers the plugin, which fails as a whole if a worker dies meanwhile. A retry replaces it on the rest."""
        for attempts_left in reversed(range(_ATTEMPTS_TO_REGISTER)):
            try:
                self._client.register_plugin(plugin, name=self._plugin_name)
                return
            except OSError:
                if not attempts_left or self._client.status != "running":
                    raise
            except Exception as failure:  # a worker's failure to unpickle it arrives as a bare `Exception`
                raise _lacks_dslc(failure) from failure

    def _wait_for(self, job: Future) -> Any:
        with self._explaining_failures():
            return job.result()

    @contextmanager
    def _explaining_failures(self) -> Iterator[None]:
        try:
            yield
        except KilledWorker as failure:
            hint = "see the workers' logs; they may need more memory"
            raise bad_setting("one worker after another died on the same job", hint) from failure
        except Exception as failure:
            # The scheduler unpickles each job too, and wraps what goes wrong in a `RuntimeError`.
            for missing in (x for x in (failure, failure.__cause__) if isinstance(x, ImportError)):
                raise _lacks_dslc(missing) from failure
            if self._client.status == "running" and not isinstance(failure, OSError | CancelledError):
                raise
            hint = "see the scheduler's log, and run this again"
            raise bad_setting("the Dask scheduler was lost, or has cancelled the jobs", hint) from failure
