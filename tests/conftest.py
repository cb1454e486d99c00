import math
import shutil
import signal
from dataclasses import dataclass
from importlib.util import find_spec

import pytest

from dsl import ModelError
from dsl.cli.main import run
from tests.support import PROJECT, TARGETS


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """Skip a test or a page of the manual that asks for IPOPT where that has no wheel."""
    try:
        return (yield)
    except ModelError as refusal:
        skip_if_ipopt_is_missing(str(refusal))
        raise


def skip_if_ipopt_is_missing(message):
    if "dslc[ipopt]" in message and not find_spec("ipyopt"):
        pytest.skip("needs the extra `ipopt`")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DSLC_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("DSLC_DEBUG", "1")
        patch.setenv("MPLBACKEND", "agg")
        yield


@pytest.fixture(scope="session", autouse=True)
def enough_cores():
    """Let a test that asks for several threads have them on any machine, and no test take hundreds."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("os.sched_getaffinity", lambda _: {0, 1}, raising=False)
        patch.setattr("dsl.runtime.threads.teams._quota", lambda: math.inf)
        yield


@pytest.fixture(scope="session", autouse=True)
def ctrl_c_is_heard():
    """A process that was started in the background ignores it, and the tests that send one would wait for ever."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(params=TARGETS)
def target(request, monkeypatch):
    """Make models emit their code for each kind of processor in turn. That code must not be run."""
    monkeypatch.setattr("dsl.runtime.kernels.kernel_cache.host", lambda: TARGETS[request.param])
    return TARGETS[request.param]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The current folder, with nothing but the examples in it."""
    shutil.copytree(PROJECT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@dataclass
class Said:
    code: int
    out: str
    err: str


@pytest.fixture
def dslc(folder, capsys):
    def call(*arguments):
        capsys.readouterr()
        said = Said(run([str(argument) for argument in arguments]), *capsys.readouterr())
        skip_if_ipopt_is_missing(said.err)
        return said

    return call
