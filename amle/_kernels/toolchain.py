"""How generated C is compiled, at build time and at run time alike."""

import os
import platform
import re
import shutil
import sys
import sysconfig
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from amle._kernels import subprocesses, system

INCLUDE = Path(__file__).parents[1] / "_native"

# No -ffast-math: it deletes NaN checks, and can change the floating-point mode of the whole process.
# No contraction: vector.h spells out each fused multiply-add, so that all tiers give the same bits.
_ARITHMETIC = ["-std=gnu11", "-fPIC", "-ffp-contract=off", "-fno-math-errno", "-fno-strict-aliasing", "-g0"]
# Kernels are already vectorised and free of repeats, so -O2 would double the compile time for little.
_FOR_KERNELS = ["-O1", "-w", "-pipe"]
# Without the first, gcc leaves out vzeroupper, and scalar code after a kernel crawls. Without the second, it copies
# the constants to the stack before every tile. The others save it time.
_FOR_GCC = ["-fexpensive-optimizations", "-fno-tree-loop-im", "-fno-tree-bit-ccp", "-ftrack-macro-expansion=0"]
_RUNS_X86 = platform.machine() in ("x86_64", "AMD64")
VARIANTS = {"portable": [], "avx2": ["-mavx2", "-mfma"], "avx512": ["-mavx512f", "-mavx512dq", "-mfma"]}
ZIG = [sys.executable, "-m", "ziglang", "cc"]

_SECONDS_TO_ANSWER = 10
_NO_SPACE = re.compile("no space left|NoSpaceLeft|quota exceeded|file ?(too ?(large|big)|size limit)", re.IGNORECASE)
_INSTALL = (
    f"Install {'' if system.IS_WINDOWS else 'gcc or clang, or '}amle's extra 'compiler', or name a compiler in CC."
)


class CompileError(Exception):
    def __init__(self, cause: str, remedy: str = _INSTALL) -> None:
        super().__init__(cause)
        self.remedy = remedy


def find_compiler() -> list[str]:
    """The command in CC if that is set, else Python's own compiler, a usual one, or that of the extra."""
    if words := _words_of_cc():
        if not shutil.which(words[0]):
            raise CompileError(f"the C compiler {os.environ['CC']!r} named by CC was not found", "Correct or unset CC.")
        return words
    # On Windows, Microsoft's compiler has no vector types, and gcc does not align them on the stack.
    usual = ((sysconfig.get_config_var("CC") or "cc").split()[0], "cc", "gcc", "clang")
    for name in () if system.IS_WINDOWS else usual:
        if shutil.which(name):
            return [name]
    if find_spec("ziglang"):
        return ZIG
    raise CompileError("no C compiler was found")


def users_flags() -> list[str]:
    """The options in CC. They can change which processors run the result."""
    words = _words_of_cc()
    return next((words[k:] for k, word in enumerate(words) if word.startswith(("-", "@"))), [])


def _words_of_cc() -> list[str]:
    text = os.environ.get("CC", "").strip()
    if text and shutil.which(text):  # a bare path, whatever spaces and quotes it holds
        return [text]
    try:
        words = system.command_words(text)
    except ValueError:
        words = []
    return words if words and shutil.which(words[0]) else text.split()


@cache
def _make_of(*compiler: str) -> str:
    said = _run([*compiler, "--version"], _SECONDS_TO_ANSWER).output
    if "Free Software Foundation" in said:
        return "gcc"
    return "zig" if re.search(r"\bzig(lang)?\b", " ".join([*compiler, said])) else "clang"


def builds_for_x86(compiler: list[str]) -> bool:
    """The compiler is asked, since it may build for another machine than this one, or for several."""
    status, macros = _run([*compiler, "-dM", "-E", str(INCLUDE / "kernel.h")], 6 * _SECONDS_TO_ANSWER)
    return not status and "#define __x86_64__" in macros


def target_flags(compiler: list[str], variant: str, is_x86: bool = _RUNS_X86) -> list[str]:
    """They start from the baseline processor, since zig and wrapper scripts would take that of this machine."""
    baseline = "-march=x86_64" if _make_of(*compiler) == "zig" else "-march=x86-64"
    return [*_ARITHMETIC, *[baseline] * is_x86, *VARIANTS[variant]]


def kernel_flags(compiler: list[str], variant: str, is_x86: bool = _RUNS_X86) -> list[str]:
    return [
        *target_flags(compiler, variant, is_x86),
        *_FOR_KERNELS,
        *(_FOR_GCC if _make_of(*compiler) == "gcc" else []),
    ]


def compile_library(compiler: list[str], source: Path, library: Path, variant: str, seconds: float) -> None:
    """Raises OSError if the folder of ``library`` is full. All of the compiler's own files go there too."""
    # zig would first spend most of a minute on a runtime library that kernels on Linux do not use.
    libraries = ["-nostdlib", "-lc"] if _make_of(*compiler) == "zig" and sys.platform == "linux" else ["-lm"]
    command = [*compiler, *kernel_flags(compiler, variant), "-shared", f"-I{INCLUDE}", str(source), "-o", str(library)]
    scratch = dict.fromkeys(("TMPDIR", "ZIG_LOCAL_CACHE_DIR", "ZIG_GLOBAL_CACHE_DIR"), str(library.parent))
    if sys.platform != "linux":  # so that it builds that library only once
        del scratch["ZIG_GLOBAL_CACHE_DIR"]
    status, said = _run(command + libraries, seconds, scratch)
    if status or not library.exists():
        if lack := _NO_SPACE.search(said):
            raise OSError(lack[0])
        raise CompileError(f"the C compiler {compiler[0]} failed ({said.strip()[-300:] or 'no message'})")


def _run(command: list[str], seconds: float, environment: dict[str, str] | None = None) -> subprocesses.Outcome:
    try:
        return subprocesses.run(command, seconds, {"LC_ALL": "C", **(environment or {})})
    except TimeoutError:
        cause = f"the C compiler {command[0]} did not finish in {seconds:.0f} seconds"
        raise CompileError(cause, "Name another compiler in CC.") from None
    except OSError as error:
        raise CompileError(f"the C compiler did not start ({error})") from error
