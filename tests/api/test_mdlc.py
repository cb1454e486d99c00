"""A `.mdlc` file is either what was saved, or refused."""

import io
import random
import tracemalloc
import zipfile
from dataclasses import replace

import numpy as np
import pytest

import dsl
from dsl.diagnostics import limits
from dsl.formats import archive
from tests.support import model

OTHER_COMPILER = {"compiler": "other"}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "line.mdlc"
    text = 'data d = "d"\nparam k = 1\nvar x\nminimize (x - k * d.y[1])^2'
    model(text, data={"d": {"y": [5]}}, values={"k": 3}).save(path)
    return path.read_bytes()


@pytest.fixture
def load(tmp_path):
    def from_bytes(content):
        (tmp_path / "line.mdlc").write_bytes(content)
        return dsl.load(tmp_path / "line.mdlc")

    return from_bytes


def edited(content, entries, replacements):
    manifest, members = archive.unpack(content)
    return archive.pack(manifest | entries, members | replacements)


def npy_header(text):
    return b"\x93NUMPY\x01\x00" + len(text).to_bytes(2, "little") + text.encode()


def test_one_of_another_compiler_is_compiled_again(whole, load):
    stale = {name: b"?" for name in archive.unpack(whole)[1] if name.startswith(("system", "kernels"))}
    assert load(edited(whole, OTHER_COMPILER, stale)).problem().objective([0]) == 15**2


def test_a_newer_format_asks_for_an_upgrade(load):
    with pytest.raises(dsl.ModelError, match=r"dslc 9\.0, in a newer format"):
        load(archive.pack({"format": 99, "version": "9.0"}, {}))


def test_random_damage_is_refused_or_harmless(whole, load):
    chance, refused = random.Random(0), 0
    for _ in range(150):
        at = chance.choice([chance.randrange(len(whole)), len(whole) - 1 - chance.randrange(800)])
        damaged = whole[:at] + chance.choice([b"", chance.randbytes(1) + whole[at + 1 :]])
        try:
            assert load(damaged).problem().objective([0]) == 15**2
        except dsl.ModelError as mistake:
            assert mistake.diagnostics[0].code == "E062"
            refused += 1
    assert refused > 100


@pytest.mark.parametrize(
    ("entries", "replacements"),
    [
        ({}, {"files/0": b"var x\nminimize x^2"}),
        ({}, {"system.json": b"[]"}),
        ({"settings": ["x"]}, {}),
        ({"format": "one"}, {}),
        (OTHER_COMPILER | {"model": "elsewhere.mdl"}, {}),
        (OTHER_COMPILER | {"data": {"d": 7}}, {}),
        (OTHER_COMPILER | {"settings": [7]}, {}),
        (OTHER_COMPILER, {"settings.arrays": archive.pack_arrays([np.array("three")])}),
        (OTHER_COMPILER, {"settings.arrays": npy_header("{'descr': (")}),
        (
            OTHER_COMPILER,
            {"settings.arrays": npy_header("{'descr':'f8','fortran_order':False,'shape':(999999999999,)}")},
        ),
    ],
)
def test_a_sound_zip_with_wrong_content_is_refused(whole, load, entries, replacements):
    with pytest.raises(dsl.ModelError, match="damaged"):
        load(edited(whole, entries, replacements))


@pytest.fixture
def small_limit(monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED", replace(limits.UNPACKED, maximum=10**5))


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2])
@pytest.mark.parametrize("declared", [10**7, 10])
def test_a_bomb_is_refused_before_it_is_unpacked(load, small_limit, method, declared):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", method) as bomb:
        bomb.writestr("manifest.json", bytes(10**7))
        bomb.getinfo("manifest.json").file_size = declared
    tracemalloc.start()
    try:
        with pytest.raises(dsl.ModelError, match="damaged"):
            load(stream.getvalue())
        assert tracemalloc.get_traced_memory()[1] < 5 * 10**6
    finally:
        tracemalloc.stop()


def test_what_we_pack_is_never_taken_for_a_bomb(small_limit):
    members = {"zeros": bytes(10**6)}
    assert archive.unpack(archive.pack({}, members, compress=True)) == ({}, members)
