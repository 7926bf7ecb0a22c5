"""How generated C is compiled, at build time and at run time alike."""

import os
import platform
import shlex
import shutil
import signal
import subprocess
import sysconfig
from functools import cache
from pathlib import Path

INCLUDE = Path(__file__).parents[1] / "_native"

# No -ffast-math: it deletes NaN checks, and can change the floating-point mode of the whole process.
# The code is already vectorised and free of repeats, so -O2 would double the compile time for little.
_FLAGS = ["-std=gnu11", "-O1", "-fPIC", "-ffp-contract=fast", "-fno-math-errno", "-fno-strict-aliasing", "-g0", "-w"]
# gcc fuses multiply-adds in a pass that -O1 leaves out; the other two save a third of its time.
_GCC_FLAGS = ["-fexpensive-optimizations", "-fno-tree-bit-ccp", "-ftrack-macro-expansion=0"]
VARIANTS = {"portable": list[str]()}
if platform.machine() in ("x86_64", "AMD64"):
    VARIANTS["avx2"] = ["-mavx2", "-mfma"]
    VARIANTS["avx512"] = ["-mavx512f", "-mavx512dq", "-mfma"]


class CompileError(Exception):
    pass


def flags(compiler: list[str], variant: str) -> list[str]:
    return [*_FLAGS, *VARIANTS[variant], *(_GCC_FLAGS if _is_gcc(*compiler) else [])]


@cache
def _is_gcc(*compiler: str) -> bool:
    return "Free Software Foundation" in _run([*compiler, "--version"]).stdout


def find_compiler() -> list[str]:
    """The command in CC if that is set, else Python's own compiler or a usual one."""
    chosen = os.environ.get("CC")
    usual = [(sysconfig.get_config_var("CC") or "cc").split()[0], "cc", "gcc", "clang"]
    for candidate in [chosen] if chosen else usual:
        command = shlex.split(candidate)
        if command and shutil.which(command[0]):
            return command
    raise CompileError(f"the C compiler {chosen!r} named by CC was not found" if chosen else "no C compiler was found")


def compile_library(compiler: list[str], source: Path, library: Path, variant: str) -> None:
    done = _run(
        [*compiler, *flags(compiler, variant), "-shared", f"-I{INCLUDE}", str(source), "-o", str(library), "-lm"]
    )
    if done.returncode == -signal.SIGINT:  # Ctrl-C is no reason to give up on the compiler
        raise KeyboardInterrupt
    if done.returncode or not library.exists():
        raise CompileError(f"the C compiler {compiler[0]} failed ({done.stderr.strip()[-300:] or 'no message'})")


def _run(command: list[str]) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(command, capture_output=True, text=True, errors="replace", stdin=subprocess.DEVNULL)
    except OSError as error:
        raise CompileError(f"the C compiler did not start ({error})") from error
