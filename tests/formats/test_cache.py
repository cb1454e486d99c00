import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import dsl
from dsl.formats import cache


@pytest.fixture
def entries(tmp_path, monkeypatch):
    monkeypatch.setenv("DSLC_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.mark.parametrize("changed", ["version.py", "codegen/time_loop/loop.py", "grammar/mdl.lark"])
def test_the_fingerprint_follows_the_source_at_any_depth_but_not_its_place(tmp_path, changed):
    (tmp_path / "here" / changed).parent.mkdir(parents=True)
    (tmp_path / "here" / changed).write_text("old")
    shutil.copytree(tmp_path / "here", tmp_path / "there")
    assert cache.fingerprint(tmp_path / "here") == cache.fingerprint(tmp_path / "there")
    (tmp_path / "there" / changed).write_text("new")
    assert cache.fingerprint(tmp_path / "here") != cache.fingerprint(tmp_path / "there")


def test_no_damage_to_an_entry_goes_unnoticed(entries):
    cache.store("other", b"other content")
    cache.store("entry", b"some content")
    assert cache.load("entry") == b"some content"
    whole = (entries / "entry").read_bytes()
    cut = [whole[:end] for end in range(len(whole))]
    flipped = [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in range(len(whole))]
    for damaged in (*cut, *flipped, whole + b"\0", bytes(len(whole)), (entries / "other").read_bytes()):
        (entries / "entry").write_bytes(damaged)
        assert cache.load("entry") is None


def test_a_damaged_entry_is_rebuilt(entries):
    expected = dsl.compile("sir").kernels.y0
    for entry in entries.iterdir():
        entry.write_bytes(entry.read_bytes()[:-40])
    assert np.array_equal(dsl.compile("sir").kernels.y0, expected)
    assert [bool(cache.load(entry.name)) for entry in entries.iterdir()] == [True, True]


def test_a_reader_never_meets_half_an_entry(entries):
    versions = [bytes([number]) * 200_000 for number in range(4)]

    def write_and_read(content):
        cache.store("shared", content)
        return cache.load("shared")

    with ThreadPoolExecutor(4) as threads:
        assert set(threads.map(write_and_read, versions * 20)) <= set(versions)
    assert [entry.name for entry in entries.iterdir()] == ["shared"]


def stored(number, size=10_000, days_ago=0):
    name = cache.key(str(number)) + ".kernel"
    cache.store(name, bytes(size))
    backdate(cache.folder() / name, days_ago)
    return name


def backdate(path, days):
    os.utime(path, (time.time() - days * 86_400,) * 2)


def test_the_least_recently_used_entries_go_first(entries, monkeypatch):
    names = [stored(number, days_ago=9 - number) for number in range(8)]
    assert cache.load(names[0])
    monkeypatch.setattr(cache, "MOST_BYTES", 45_000)
    newest = stored(8)
    assert {entry.name for entry in entries.iterdir()} == {names[0], names[6], names[7], newest}


def test_an_entry_larger_than_the_cache_stays_until_the_next(entries, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 45_000)
    huge = stored(0, size=50_000, days_ago=1)
    assert cache.load(huge)
    stored(1)
    assert cache.load(huge) is None


def test_a_cache_keeps_near_its_size_and_is_seldom_listed(entries, monkeypatch):
    trims, trim = [], cache._trim
    monkeypatch.setattr(cache, "_trim", lambda spared: trims.append(trim(spared)))
    monkeypatch.setattr(cache, "MOST_BYTES", 4 * 10**6)
    monkeypatch.setattr(cache, "compiler_fingerprint", lambda: "a seed")
    for number in range(1000):
        stored(number)
    assert sum(entry.stat().st_size for entry in entries.iterdir()) == pytest.approx(4e6, rel=0.15)
    assert len(trims) < 150


def test_only_our_own_files_are_deleted(entries, monkeypatch):
    digest = "0123456789" * 4
    kept = ["thesis.tex", "cat.model", f"{digest}.model", "run.csv.0123456789ab.part", f"{digest}.code/inner"]
    abandoned, in_progress = f"{digest}.0123456789ab.part", f"{digest}.ba9876543210.part"
    (entries / f"{digest}.code").mkdir(parents=True)
    for name in (*kept, abandoned, in_progress):
        (entries / name).write_bytes(bytes(20_000))
        backdate(entries / name, 0 if name == in_progress else 30)
    monkeypatch.setattr(cache, "MOST_BYTES", 1)
    stored(0)
    left = {stored(1), in_progress, *kept}
    assert {path.relative_to(entries).as_posix() for path in entries.rglob("*") if path.is_file()} == left


def test_writers_can_trim_side_by_side(entries, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 20_000)

    def write_and_read(number):
        name, content = cache.key(str(number % 9)) + ".code", bytes([number % 9]) * 9000
        cache.store(name, content)
        return cache.load(name) in (content, None)

    with ThreadPoolExecutor(4) as threads:
        assert all(threads.map(write_and_read, range(200)))
    assert len(list(entries.iterdir())) <= 2 + 4


def test_an_entry_that_cannot_be_touched_still_serves(entries, monkeypatch):
    def refuse(_):
        raise PermissionError

    name = stored(0, days_ago=1)
    monkeypatch.setattr(os, "utime", refuse)
    assert cache.load(name) == bytes(10_000)


@pytest.mark.skipif(os.name == "nt", reason="Windows does not find the cache through $HOME")
@pytest.mark.parametrize("home", ["unwritable", "unknown"])
def test_a_home_without_room_for_the_cache_costs_only_time(tmp_path, monkeypatch, home):
    """Below a file, not even root can write."""
    (tmp_path / "file").touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("DSLC_CACHE")
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path / "file"))
    if home == "unknown":
        monkeypatch.setattr("os.path.expanduser", str)
    assert dsl.compile("sir").kernels.y0.tolist() == [999, 1, 0]
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
