"""A full disk, a kill and Ctrl-C lose nothing, and show no traceback."""

import csv
import errno
import io
import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace

import pytest

from dsl.diagnostics import limits
from tests.support import PROJECT

resource = pytest.importorskip("resource")

LEAST = "NAME\nROWS\n N cost\n G {row}\nCOLUMNS\n{columns}RHS\n rhs {row} -1\nENDATA\n"
# A key derivation stands for LLVM: it does not return to Python.
STUCK_WHILE_WRITING = """
import hashlib
from dsl.cli import signals
from dsl.formats.files import atomic_write
signals.install()
with atomic_write("old.csv") as stream:
    stream.write(b"new")
    stream.flush()
    hashlib.pbkdf2_hmac("sha512", b"", b"", (print("stuck", flush=True), 2**31 - 1)[1])
"""


@contextmanager
def full_disk():
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@contextmanager
def child(*arguments):
    environment = os.environ | {"PYTHONPATH": str(PROJECT)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, *arguments], env=environment, text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.mark.parametrize(
    "command",
    [
        "simulate sir -o old.csv",
        "simulate sir -o old.json",
        "simulate sir -o old.npz",
        "simulate sir --plot old.png",
        "simulate sir --plot old.pdf",
        "simulate sir --report old.html",
        "sweep sir --vary beta=0.1,0.2 -o old.npz",
        "compile sir -o old.mdlc",
        "compile sir --emit latex -o old.tex",
        "import least.mps -o old.mdl",
    ],
)
def test_a_full_disk_leaves_the_old_file(dslc, folder, monkeypatch, command):
    target = folder / command.split()[-1]
    target.write_text("old")
    (folder / "least.mps").write_text(LEAST.format(row="floor", columns=" x cost 1 floor 1\n"))
    before = names_in(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # Python would cut short what it imports meanwhile
    import matplotlib.font_manager  # noqa: F401  and so would Matplotlib its list of fonts

    with full_disk():
        said = dslc(*command.split())
    assert said.code == 2 and f"cannot write `{target.name}`: file too large" in said.err
    assert (target.read_text(), names_in(folder)) == ("old", before)


def test_a_full_disk_behind_stdout_is_no_fault_of_dslc(dslc, monkeypatch):
    class Full(io.StringIO):
        def write(self, text):
            if text:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(text)

    monkeypatch.setattr(sys, "stdout", Full())
    said = dslc("check", "sir")
    assert said.code == 2 and "cannot write `stdout`: no space left" in said.err


def test_a_protected_target_is_refused_before_the_run(dslc, folder, monkeypatch):
    (folder / "kept.csv").write_text("old")
    monkeypatch.setattr(os, "access", lambda path, _: not str(path).endswith(("kept.csv", "examples")))  # even for root
    for target, reason in (("kept.csv", "it is read-only"), ("examples/a.csv", "read-only"), ("examples", "a folder")):
        said = dslc("simulate", "sir", "-o", target)
        assert (said.code, said.out) == (2, "") and reason in said.err


@pytest.mark.parametrize("path", ["examples/boarding_school.mdl", "/dev/zero"])
def test_a_file_past_the_limit_is_not_read(dslc, monkeypatch, path):
    monkeypatch.setattr(limits, "FILE", replace(limits.FILE, maximum=100))
    said = dslc("check", path)
    assert said.code == 2 and "100" in said.err


def test_a_kill_leaves_the_old_file(folder):
    (folder / "old.csv").write_text("old")
    with child("-c", STUCK_WHILE_WRITING) as process:
        assert process.stdout.readline() == "stuck\n"
    assert (folder / "old.csv").read_text() == "old"


def test_ctrl_c_ends_native_code_that_does_not_return(folder):
    (folder / "old.csv").write_text("old")
    with child("-c", STUCK_WHILE_WRITING) as process:
        process.stdout.readline()
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.3)  # so that it is inside
        process.send_signal(signal.SIGINT)
        assert (process.wait(60), process.stderr.read()) == (130, "\ninterrupted\n")
    assert ((folder / "old.csv").read_text(), names_in(folder)) == ("old", ["examples", "old.csv"])


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
@pytest.mark.parametrize("is_stuck", [False, True])
def test_a_termination_leaves_no_draft(folder, number, is_stuck):
    (folder / "old.csv").write_text("old")
    # This is how a background job starts, whatever this process has inherited.
    script = f"import signal as s, time; s.signal(s.SIGINT, s.SIG_IGN); s.signal({number}, s.SIG_DFL)"
    script += STUCK_WHILE_WRITING
    with child("-c", script if is_stuck else script.replace("2**31 - 1)[1]", "time.sleep(600))")) as process:
        process.stdout.readline()
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.3)
        assert len(list(folder.glob("old.csv.*.part"))) == 1
        process.send_signal(number)
        assert process.wait(60) in (-number, 128 + number)
        assert process.stderr.read() == ""
    assert ((folder / "old.csv").read_text(), names_in(folder)) == ("old", ["examples", "old.csv"])


def test_a_hang_up_stays_ignored_under_nohup():
    script = "import signal as s; from dsl.cli.signals import install\n"
    script += "s.signal(s.SIGHUP, s.SIG_IGN); install(); s.raise_signal(s.SIGHUP)"
    with child("-c", script) as process:
        assert process.wait(60) == 0


def test_ctrl_c_while_numpy_loads_shows_no_traceback():
    with child("-X", "importtime", "-m", "dsl", "simulate", "sir", "--method", "rk4", "--dt", "1e-6") as process:
        next(line for line in process.stderr if "numpy" in line)
        process.send_signal(signal.SIGINT)
        said = [line.strip() for line in process.stderr if line.strip() and not line.startswith("import time")]
        assert (process.wait(), said) == (130, ["interrupted"])


def test_a_label_that_looks_like_a_formula_stays_text(dslc, folder):
    labels = ["=1+1", "+x", "-x", "@SUM(A1)"]
    columns = "".join(f" {label} cost 1 =row -1\n" for label in labels)
    (folder / "least.mps").write_text(LEAST.format(row="=row", columns=columns).replace(" cost 1 =", " cost -1 =", 1))
    assert dslc("solve", "least.mps", "-o", "plan.csv").code == 0
    with open("plan.csv", newline="") as stream:
        rows = list(csv.DictReader(stream))
    assert [row["name"] for row in rows] == [f"'{label}" for label in (*labels, "=row")]
    assert rows[-1]["value"] == "-1.0"
