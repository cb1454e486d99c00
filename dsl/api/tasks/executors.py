"""From the `executor` that a user passes to the workers that hold a model."""

import sys
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

from dsl.ir.settings import bad_setting
from dsl.runtime.workers.interface import Held, Opener, Workers
from dsl.runtime.workers.pool import PoolWorkers


def workers_of(executor: object, pack: Callable[[], Opener[Held]]) -> Workers[Held, Any]:
    if isinstance(executor, Executor):
        return PoolWorkers(executor, pack)
    # Whoever has a client has imported Dask.
    if (distributed := sys.modules.get("distributed")) and isinstance(executor, distributed.Client):
        from dsl.runtime.workers.dask_cluster import DaskWorkers

        return DaskWorkers(executor, pack)
    hint = "pass a `concurrent.futures.Executor`, or a Dask `Client(address)`"
    raise bad_setting(f"`executor` cannot be of the type `{type(executor).__name__}`", hint)
