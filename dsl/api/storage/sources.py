"""This module finds a model's source files and caches their analysis, so that a known model needs no parser."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from dsl.diagnostics import Code, Collector, ModelError, error, listing, suggestion
from dsl.formats import archive, cache
from dsl.formats.files import Files, PathLike, read_bytes
from dsl.formats.standard_models import standard_models
from dsl.ir import codec
from dsl.ir.gc_pause import gc_paused
from dsl.ir.settings import Setting, bad_setting
from dsl.ir.system import System


@dataclass(frozen=True)
class ModelSource:
    """A ModelSource names a model's main file and holds the contents of its files, with any replaced data."""

    path: str
    files: Mapping[str, bytes]
    """The contents of the files that have been read already. Any other comes from disk."""
    data: Mapping[str, str] = field(default_factory=dict)
    """Paths that replace those in the model's `data` lines."""
    until: float | None = None
    """The instant after which rows are held out of the `observe` lines."""

    @staticmethod
    def of_text(text: str) -> ModelSource:
        """Returns the source of a model that is given as text."""
        return ModelSource("<source>", {"<source>": text.encode(errors="replace")})

    @staticmethod
    def of_path(model: PathLike) -> ModelSource:
        """Returns the source of a model file, or of the standard model of that name."""
        path, standard = os.fspath(model), standard_models()
        if path in standard and not os.path.isfile(path):
            return ModelSource(standard[path], {})
        if "\n" in path:
            raise error(Code.UNREADABLE_FILE, "this is no path", hint="pass a model's text as `source=`")
        if path.isidentifier() and not os.path.exists(path):
            near = suggestion(path, [*standard, *([f"{path}.mdl"] if os.path.exists(f"{path}.mdl") else [])])
            hint = near or f"the standard models are {listing(standard)}"
            raise error(Code.UNREADABLE_FILE, f"there is no file or standard model `{path}`", hint=hint)
        return ModelSource(path, {path: read_bytes(path)})

    def origin(self) -> str:
        """Returns the date of t = 0, or nothing. It only parses, since the analysis may need values that are dates."""
        from dsl.analysis.composition.expansion import expand_file

        mistakes = Collector()
        origin = expand_file(self.path, Files(self.files), mistakes).origin
        mistakes.finish()
        return origin.isoformat() if origin else ""

    def with_data(self, data: Mapping[str, object] | None) -> ModelSource:
        """Returns this source with the named `data` lines read from other paths, data frames or arrays."""
        if not isinstance(data, Mapping | None):
            raise bad_setting("`data` must be a mapping from names to data", 'write `data={"school": frame}`')
        if not data:
            return self
        from dsl.formats.tables import split_sheet, to_bytes

        files, paths = dict(self.files), dict(self.data)
        for name, value in data.items():
            is_path = isinstance(value, str | os.PathLike)
            paths[name] = os.fspath(value) if isinstance(value, str | os.PathLike) else f"<data {name}>"
            file, _ = split_sheet(paths[name])
            files[file] = read_bytes(file) if is_path else to_bytes(name, value)
        return replace(self, files=files, data=paths)


@dataclass(frozen=True)
class AnalysedModel:
    """An AnalysedModel pairs a model's source with the `System` that analysis made of it."""

    source: ModelSource
    """The source, with every file that the analysis read."""
    system: System
    digest: str
    """The hash of the system's equations, which keys its kernels."""

    def is_structure_changed_by(self, settings: Sequence[Setting]) -> bool:
        """Returns whether a setting names a structural parameter, so that the model must be analysed again."""
        symbols = self.system.symbols
        return any(setting.name in symbols and symbols[setting.name].structural for setting in settings)

    @property
    def packed_system(self) -> dict[str, bytes]:
        """Returns the system and its digest as the members of an archive."""
        rows, arrays = codec.encode(self.system)
        return {
            "system.json": json.dumps([self.digest, rows]).encode(),
            "system.arrays": archive.pack_arrays(arrays),
        }

    @staticmethod
    def unpack(source: ModelSource, members: Mapping[str, bytes]) -> AnalysedModel:
        """Returns the model whose `packed_system` is among the members of an archive."""
        digest, rows = json.loads(members["system.json"])
        return AnalysedModel(source, codec.decode(rows, archive.unpack_arrays(members["system.arrays"])), digest)


@gc_paused()
def analyse_or_load(source: ModelSource, settings: Sequence[Setting]) -> AnalysedModel:
    """Returns the analysis of a model, from the cache if its files are unchanged.

    Settings that are not structural leave the analysis as it is, so they share one cache entry.
    """
    if (default := _cached(source, ())) and not default.is_structure_changed_by(settings):
        return default
    if settings and (restructured := _cached(source, settings)):
        return restructured
    from dsl.analysis.analyse import analyse

    files = Files(source.files)
    system = analyse(source.path, files, source.data, settings, source.until)
    analysed = AnalysedModel(replace(source, files=files.used), system, codec.digest(system.equations))
    hashes = {path: _hash(content) for path, content in files.used.items()}
    key = _key(source, settings if analysed.is_structure_changed_by(settings) else ())
    cache.store(key, archive.pack(hashes, analysed.packed_system))
    return analysed


def _cached(source: ModelSource, settings: Sequence[Setting]) -> AnalysedModel | None:
    if (packed := cache.load(_key(source, settings))) is None:
        return None
    files, (hashes, members) = Files(source.files), archive.unpack(packed)
    try:
        is_current = all(_hash(files.read(path)) == expected for path, expected in hashes.items())
    except ModelError:  # a file is gone; the analysis will say which line names it
        return None
    return AnalysedModel.unpack(replace(source, files=files.used), members) if is_current else None


def _key(source: ModelSource, settings: Sequence[Setting]) -> str:
    values = (part for setting in settings for part in (setting.key, str(setting.value.shape), setting.value.tobytes()))
    main = Files(source.files).read(source.path)
    return (
        cache.key(source.path, main, repr(sorted(source.data.items(), key=str)), repr(source.until), *values) + ".model"
    )


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
