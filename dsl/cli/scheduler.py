"""The connection that `--scheduler` asks for."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

import click

from dsl.ir.settings import bad_setting


@contextmanager
def client_of(address: str) -> Iterator[object]:
    if not find_spec("distributed"):
        raise bad_setting("`--scheduler` needs the extra `dask`", 'run `pip install "dslc[dask]"`')
    if not address.strip():
        raise bad_setting("`--scheduler` needs an address", "write it as `tcp://HOST:8786`")
    from dsl.runtime.workers.dask_cluster import connect

    with connect(address) as client:
        if not client.nthreads():
            click.echo(f"warning: the scheduler at `{address}` has no workers yet; jobs will wait for one", err=True)
        yield client
