"""The workers of a Dask cluster. It needs the extra `dask`.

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
from dsl.runtime.workers.interface import Held, Opener, Parcel, Workers, held

_SECONDS_TO_CONNECT = 5
_ATTEMPTS_TO_REGISTER = 3


def connect(address: str) -> Client:
    try:
        return Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (ValueError, TypeError):
        raise bad_setting(f"`{address}` is no address of a scheduler", "write it as `tcp://HOST:8786`") from None
    except (OSError, RuntimeError):
        hint = "check the address, or start one with `dask scheduler`, and workers with `dask worker ADDRESS`"
        raise bad_setting(f"no Dask scheduler answers at `{address}`", hint) from None


class _Carrier(WorkerPlugin):  # type: ignore[misc]
    def __init__(self, parcel: Parcel) -> None:
        self.parcel = parcel


def _run(work: Callable[[Any], Any], carrier: str) -> Any:
    parcel = get_worker().plugins[carrier].parcel
    return work(held(parcel.key, parcel))


def _lacks_dslc(failure: Exception) -> ModelError:
    hint = "install the same dslc for the scheduler and for every worker"
    return bad_setting(f"the cluster cannot run dslc: {failure}", hint)


class DaskWorkers(Workers[Held, Future]):
    def __init__(self, client: Client, pack: Callable[[], Opener[Held]]) -> None:
        if client.asynchronous or client.status != "running":
            raise bad_setting("this Dask client is closed or asynchronous", "pass a new `Client(address)`")
        super().__init__(pack)
        self._client = client
        self._carrier = ""

    def __exit__(self, *failure: object) -> None:
        # A scheduler that is gone has nothing to clear, and a worker that joined just now may lack the plugin.
        with suppress(OSError, RuntimeError, KeyError, ValueError):
            if self._client.status == "running":
                super().__exit__(*failure)
                if self._carrier:
                    self._client.unregister_worker_plugin(self._carrier)

    @property
    def size(self) -> int:
        """A cluster without workers gets jobs all the same, as it may start some only then."""
        with self._explained():
            return sum(self._client.nthreads().values()) or 1

    def _submit(self, work: Callable[[Held], Any]) -> Future:
        with self._explained():
            if not self._carrier:
                self._carrier = f"dslc-{uuid.uuid4().hex}"
                self._register(_Carrier(self._parcel))
            return self._client.submit(_run, work, self._carrier, key=f"dslc-{uuid.uuid4().hex}")

    def _register(self, carrier: _Carrier) -> None:
        """It fails as a whole if one worker dies meanwhile. Another attempt replaces it on those that are left."""
        for attempts_left in reversed(range(_ATTEMPTS_TO_REGISTER)):
            try:
                self._client.register_plugin(carrier, name=self._carrier)
                return
            except OSError:
                if not attempts_left or self._client.status != "running":
                    raise
            except Exception as failure:  # a worker's failure to unpickle it arrives as a bare `Exception`
                raise _lacks_dslc(failure) from failure

    def _wait_for(self, job: Future) -> Any:
        with self._explained():
            return job.result()

    @contextmanager
    def _explained(self) -> Iterator[None]:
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
