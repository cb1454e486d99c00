"""What to fuzz: for each kind of file, a reader and some good files to start from."""

import functools
import gzip
import io
import json
import re
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

import dsl
import dsl.api.model  # which would be loaded on first use, too late to be instrumented
from dsl.analysis.analyse import analyse
from dsl.diagnostics import Collector, ModelError
from dsl.formats import archive
from dsl.formats.files import Files
from dsl.formats.rasters import read_raster
from dsl.formats.standard_models import standard_models
from dsl.formats.tables import SheetChoice, read_table
from dsl.importers.mps import import_mps
from tests.analysis.hostile_models import FILES, HostileModel
from tests.subscripts import assert_in_range

PROJECT = Path(__file__).parents[1]
_SOURCE = "param k[1..2] = 1\nvar x\nminimize (x - k[1])^2"
_LARGE = re.compile(rb"[\d_]{4}|\d\.?[eE][-+]?\d|\^\s*\(*\d\d|(\d\s*\^\s*){2}")


@dataclass(frozen=True)
class Target:
    read: Callable[[bytes], object]
    seeds: Callable[[], Iterator[bytes]]


class _FilesInMemory(Files):
    """So that no made-up path is ever opened."""

    def read(self, path, span=None):
        is_known = path in ("model.mdl", *FILES, *standard_models().values())
        return super().read(path if is_known else "d.csv")


def read_model(content):
    if not _LARGE.search(content):  # large sets are valid, and only slow
        assert_in_range(analyse("model.mdl", _FilesInMemory({"model.mdl": content, **FILES}), {}, ()).equations)


def model_seeds():
    texts = [
        path.read_text("utf-8") for path in (*PROJECT.glob("stdlib_models/*.mdl"), *PROJECT.glob("examples/*.mdl"))
    ]
    for page in (*PROJECT.glob("docs/*.md"), PROJECT / "dsl/diagnostics/codes.md"):
        texts += re.findall(r"```mdl.*?\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    texts += (HostileModel(seed).text for seed in range(40))
    return (_LARGE.sub(b"9", re.sub(r"#.*", "", text).encode()) for text in texts)


def read_columns(content):
    table, mistakes = read_table(content, "table"), Collector()
    for name in table.header[:8]:
        for read in (table.cells, table.labels, table.numbers, lambda x: table.numbers(x, datetime(2020, 3, 1))):
            with mistakes.attempt():
                assert len(read(name)) == len(table.rows)
    mistakes.finish()


def table_seeds():
    yield from FILES.values()
    yield b"Ward\nDate;New cases;Share\n02.03.2020;980;0,25\n03.03.2020;1.200;n/a\nTotal;2.180;\n"
    yield b'sep=,\nday,"x (mg)",country\n,mg,\n3/31/20 2:30 PM,"1,234.5",NA\n4/1/20,12%,ZA\n\nSource: none\n'
    yield b"date\ty\n31 Mar 2020\t$5\n2020-04-01T14:30+02:00\t-\nMarch 2020\t1e3\n"
    yield b"date,y\n43921,1\n20200331,2\n"
    yield "x\ty\n1\t2\n".encode("utf-16")


def raster_seeds():
    from PIL import Image

    yield from (b"1,2\n3,4\n", b",a,b\na,1,2\nb,3,4\nTotal,4,6\n", b"Title\nx;1;2\n1;0,5;1\n2;3;4\n")
    yield b"ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\nNODATA_value -9999\n1 2\n3 4\n"
    np.save(stream := io.BytesIO(), np.eye(2))
    yield stream.getvalue()
    for mode in ("1", "L", "P", "LA", "RGB", "RGBA", "I;16"):
        Image.new(mode, (3, 2)).save(stream := io.BytesIO(), "png")
        yield stream.getvalue()


def read_program(content):
    """Importing leaves its text unchecked, since whatever is read should be a valid model."""
    text = import_mps(content, "program.mps").text
    try:
        analyse("model.mdl", Files({"model.mdl": text.encode()}), {}, ())
    except ModelError as refused:
        raise AssertionError(f"the imported model is refused:\n{refused}") from None


def program_seeds():
    from tests.formats.test_mps import FIXED, FREE

    bounds = "RANGES\n r gas 4 blend -2\nBOUNDS\n UP b x 4\n MI b y\n BV b x\n LI b y 2\nENDATA"
    yield from (FIXED.encode(), FREE.encode(), gzip.compress(FREE.encode()))
    yield ("OBJSENSE\n MAX\nOBJNAME profit\n" + FREE.replace("ENDATA", bounds)).encode()


def read_compiled(content):
    """A `.mdlc` file; or the name of one member, a line end and its content, which a checksum would shield."""
    name, _, member = content.partition(b"\n")
    manifest, members = _from_another_version()
    if name.decode("latin-1") in ("manifest.json", *members):
        content = archive.pack(manifest, members | {name.decode(): member})
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "model.mdlc")).write_bytes(content)
        dsl.load(path)


@functools.cache
def _compiled():
    with tempfile.TemporaryDirectory() as folder:
        dsl.compile(source=_SOURCE, values={"k": [2, 3]}).save(path := Path(folder, "model.mdlc"))
        return path.read_bytes()


@functools.cache
def _from_another_version():
    manifest, members = archive.unpack(_compiled())
    return manifest | {"compiler": "another"}, {
        "settings.arrays": members["settings.arrays"],
        "files/0": members["files/0"],
    }


def compiled_seeds():
    manifest, members = _from_another_version()
    yield from (_compiled(), archive.pack(manifest, members), b"settings.arrays\n" + members["settings.arrays"])
    yield b"manifest.json\n" + json.dumps(manifest).encode()


TARGETS = {
    "model": Target(read_model, model_seeds),
    "table": Target(read_columns, table_seeds),
    "raster": Target(lambda content: read_raster(content, "raster", None, SheetChoice()), raster_seeds),
    "mps": Target(read_program, program_seeds),
    "mdlc": Target(read_compiled, compiled_seeds),
}
