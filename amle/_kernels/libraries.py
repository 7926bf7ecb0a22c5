"""Compiled kernels as shared libraries: built, cached, loaded, and unloaded when no longer used."""

import contextlib
import ctypes
import re
import sys
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from amle import _core
from amle._codegen.bytecode import Bytecode
from amle._kernels import cache, system, toolchain

T = TypeVar("T")

_QUIET_SECONDS = 2.0


def kernel_in(library: ctypes.CDLL, code: Bytecode) -> _core.Kernel:
    return _core.Kernel.compiled(code, ctypes.addressof(ctypes.c_char.in_dll(library, code.symbol)), library)


def cached(code: Bytecode, variant: str) -> _core.Kernel | None:
    content = cache.read(_entry_name(code, variant))
    if content is not None:
        with contextlib.suppress(toolchain.CompileError):
            return _loaded(code, content)
    return None


def built(code: Bytecode, variant: str, compiler: list[str], seconds: float) -> _core.Kernel:
    """Compile within the time limit, and cache the result."""
    from amle._codegen.c_source import c_source

    def build(folder: Path) -> bytes:
        source, library = folder / "kernel.c", folder / f"kernel{system.LIBRARY_SUFFIX}"
        source.write_text(c_source(code, variant))
        toolchain.compile_library(compiler, source, library, variant, seconds)
        return library.read_bytes()

    with _announced_if_slow():
        content = _in_scratch(build, (cache.private_folder(), None), "compile")
    kernel = _loaded(code, content)
    cache.write(_entry_name(code, variant), content)
    return kernel


def _entry_name(code: Bytecode, variant: str) -> str:
    return cache.entry_name(".so", code.symbol, variant, toolchain.users_flags())


def _loaded(code: Bytecode, content: bytes) -> _core.Kernel:
    """From a private copy, so that what runs is what was checked, whatever becomes of the cache. The copy lacks the
    entry's digest, which would spoil a signature."""

    def load(folder: Path) -> ctypes.CDLL:
        path = folder / f"{code.symbol}{system.LIBRARY_SUFFIX}"
        path.write_bytes(content)
        try:
            return ctypes.CDLL(str(path))
        except OSError as error:
            if re.search("failed to map|not permitted|denied", str(error)):  # the folder forbids programs
                raise
            raise toolchain.CompileError(f"the C compiler made a library that does not load ({error})") from None

    # Windows cannot delete a loaded library, so there it goes where the cache's pruning finds it later.
    parents = (cache.private_folder(), None) if system.IS_WINDOWS else (None, cache.private_folder(creates=False))
    library = _in_scratch(load, parents, "load")
    weakref.finalize(library, system.unload, library._handle).atexit = False
    return kernel_in(library, code)


def _in_scratch(task: Callable[[Path], T], parents: tuple[Path | None, ...], verb: str) -> T:
    """Try a new folder in each parent, where None is that of temporary files. One may be full, or forbid programs."""
    for parent in dict.fromkeys(parents):
        try:
            with tempfile.TemporaryDirectory("", cache.SCRATCH_PREFIX, parent, ignore_cleanup_errors=True) as folder:
                return task(Path(folder))
        except OSError as error:
            failure = error
    raise toolchain.CompileError(
        f"there is no folder in which to {verb} a kernel ({failure})",
        "Free some disk space, or set AMLE_CACHE_DIR to a folder that has room and allows programs.",
    )


@contextlib.contextmanager
def _announced_if_slow() -> Iterator[None]:
    message = "amle: compiling a kernel for this model, which makes this and later runs faster"
    timer = threading.Timer(_QUIET_SECONDS, print, [message], {"file": sys.stderr, "flush": True})
    with contextlib.suppress(RuntimeError):  # no thread can start while Python shuts down
        timer.start()
    try:
        yield
    finally:
        timer.cancel()
