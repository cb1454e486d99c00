import shutil
import signal
from dataclasses import dataclass

import pytest

from dsl.cli.main import run
from tests.support import PROJECT


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DSLC_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("DSLC_DEBUG", "1")
        patch.setenv("MPLBACKEND", "agg")
        yield


@pytest.fixture(scope="session", autouse=True)
def ctrl_c_is_heard():
    """A process that was started in the background ignores it, and the tests that send one would wait for ever."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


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
        return Said(run([str(argument) for argument in arguments]), *capsys.readouterr())

    return call
