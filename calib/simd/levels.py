"""The common levels of x86 processors. Kernels that were compiled for a level run on every CPU that reaches it."""

import functools
import platform
from typing import NamedTuple

from llvmlite import binding
from numba import config
from numba.core import codegen


class Level(NamedTuple):
    instruction_set: str
    """That of `lanes`, which decides the width of a vector."""
    cpu: str
    features: tuple[str, ...]
    """These two are LLVM's names."""

    @property
    def feature_text(self) -> str:
        return ",".join(f"+{name}" for name in self.features)

    @property
    def environment(self) -> dict[str, str]:
        """The variables that make numba compile for this level."""
        return {"NUMBA_CPU_NAME": self.cpu, "NUMBA_CPU_FEATURES": self.feature_text}


_V2 = "cx16", "popcnt", "sahf", "sse3", "ssse3", "sse4.1", "sse4.2"
_V3 = *_V2, "avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"
_V4 = *_V3, "avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl"
LEVELS = {
    "x86-64-v2": Level("ssse3", "x86-64-v2", _V2),
    "x86-64-v3": Level("avx2", "x86-64-v3", _V3),
    "x86-64-v4": Level("avx512bw", "x86-64-v4", _V4),
    "x86-64-v4-vbmi": Level("avx512vbmi", "x86-64-v4", (*_V4, "avx512vbmi")),
}
"""From the oldest to the newest."""

IS_X86 = platform.machine().lower() in ("x86_64", "amd64")


def instruction_set() -> str:
    """The widest that numba's target has. NUMBA_CPU_NAME and NUMBA_CPU_FEATURES select a narrower one."""
    if platform.machine().lower() in ("aarch64", "arm64"):
        return "portable" if config.CPU_NAME == "generic" else "neon"
    features = (codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES).split(",")
    usable = [level.instruction_set for level in LEVELS.values() if f"+{level.instruction_set}" in features]
    return usable[-1] if usable else "portable"


@functools.cache
def own_level() -> Level | None:
    """The level whose kernels can stand in for those that this process would compile."""
    level = next((level for level in LEVELS.values() if level.instruction_set == instruction_set()), None)
    if level is None or not IS_X86:
        return None
    host = binding.get_host_cpu_features()
    return level if all(host.get(name) for name in level.features) else None
