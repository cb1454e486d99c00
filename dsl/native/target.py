"""This module describes the processor that code is generated for."""

import functools
import os
from dataclasses import dataclass

import llvmlite
import llvmlite.binding as llvm

from dsl.diagnostics import Code, error, listing

# What $DSLC_CPU can lower an x86-64 host to: the CPU's name in LLVM, and the features that we look at.
_LEVELS = {"sse2": ("x86-64", ("sse2",)), "avx2": ("x86-64-v3", ("avx", "avx2", "fma"))}


@dataclass(frozen=True)
class Target:
    """A Target is a processor in LLVM's terms: its triple, its name and its features."""

    triple: str
    cpu: str
    features: str

    def has(self, feature: str) -> bool:
        """Tells whether the processor has a feature, such as `avx2`."""
        return f"+{feature}" in self.features.split(",")

    @functools.cached_property
    def vector_width(self) -> int:
        """Returns the number of doubles in one vector register."""
        return 8 if self.has("avx512f") else 4 if self.has("avx") else 2

    @functools.cached_property
    def fuses(self) -> bool:
        """Tells whether the processor multiplies and adds with one rounding."""
        return self.has("fma") or self.triple.startswith(("aarch64", "arm64"))

    @property
    def identity(self) -> str:
        """Returns a text that is equal wherever machine code can be reused."""
        return f"{self.triple} {self.cpu} {self.features} llvmlite {llvmlite.__version__}"


def host() -> Target:
    """Returns this machine's processor, or the lower level that `DSLC_CPU` asks for."""
    return _host(os.environ.get("DSLC_CPU", ""))


@functools.cache
def _host(level: str) -> Target:
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system; the CPU's name then implies them
        features = ""
    found = Target(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)
    if not level:
        return found
    possible = {name: row for name, row in _LEVELS.items() if all(map(found.has, row[1]))}
    if level not in possible:
        hint = f"unset it; on this machine it can be {listing(possible, 'or')}"
        raise error(Code.BAD_SETTING, f"DSLC_CPU cannot be `{level}`", hint=hint)
    cpu, needed = possible[level]
    return Target(found.triple, cpu, ",".join(f"+{feature}" for feature in needed))
