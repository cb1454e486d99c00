import llvmlite.binding as llvm
import pytest

from dsl.native.jit import NativeCode, compile_object
from dsl.native.target import host

SEVEN = "define i64 @seven() {\n  ret i64 7\n}"
BASE = getattr(llvm, "NewPassManager", None)

pytestmark = pytest.mark.skipif(not hasattr(BASE, "_dispose"), reason="this llvmlite frees pass managers another way")


def seven():
    return NativeCode(compile_object(SEVEN, host()), host()).function("seven", 0)()


def test_a_pass_manager_is_freed_once(monkeypatch):
    freed, dispose = [], BASE._dispose
    monkeypatch.setattr(BASE, "_dispose", lambda manager: freed.append(dispose(manager)))
    assert (seven(), len(freed)) == (7, 1)


def test_code_compiles_without_the_private_method_that_frees_it(monkeypatch):
    monkeypatch.delattr(BASE, "_dispose")
    assert seven() == 7
