"""Find the kernel for a Request. SymPy is imported only if no compiled one exists yet."""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from operator import length_hint
from pathlib import Path

from amle import _core
from amle._densities.request import Request
from amle._errors import ModelError, warn
from amle._kernels import cache as disk_cache
from amle._kernels import toolchain
from amle._kernels.threads import share

_QUIET_SECONDS = 2.0
_AVAILABLE = _core.instruction_sets()

_loaded: dict[tuple[Request, str], _core.Kernel] = {}
_lock = threading.RLock()  # SymPy's caches are not made for threads
_warned_of_numpy = False


def _renew_lock() -> None:
    global _lock
    _lock = threading.RLock()  # another thread may have held it at the fork


os.register_at_fork(after_in_child=_renew_lock)


def kernel(request: Request) -> _core.Kernel:
    key = (request, current_variant())
    if (found := _loaded.get(key)) is None:
        found = _loaded[key] = _load(*key)
    return found


def preload(requests: list[Request], threads: int) -> None:
    """Compile side by side the kernels that are about to be needed one after another."""
    variant = current_variant()
    missing = iter([request for request in requests if (request, variant) not in _loaded])

    def work(_: bool) -> None:
        for request in missing:
            kernel(request)

    share(work, lambda: None, min(threads, length_hint(missing)))


def current_variant() -> str:
    """The fastest instruction set that runs here, unless AMLE_KERNELS names another, or ``numpy``."""
    chosen = os.environ.get("AMLE_KERNELS") or _AVAILABLE[0]
    if chosen not in (*_AVAILABLE, "numpy"):
        raise ModelError(f"AMLE_KERNELS is {chosen!r}, but this machine runs {', '.join(_AVAILABLE)} and numpy.")
    return chosen


def _load(request: Request, variant: str) -> _core.Kernel:
    if variant == "numpy":
        return _interpreted(request)
    library = _prebuilt_library(variant)
    if not hasattr(library, request.symbol):
        try:
            library = disk_cache.load(request, variant) or _compiled(request, variant)
        except toolchain.CompileError as error:
            interpreted = _interpreted(request)
            _warn_once(error)
            return interpreted
    return _core.Kernel(ctypes.addressof(ctypes.c_char.in_dll(library, request.symbol)))


@cache
def _prebuilt_library(variant: str) -> ctypes.CDLL:
    spec = find_spec(f"amle._kernels._prebuilt_{variant}")
    if spec is None:
        raise ImportError(f"amle's {variant} kernels are missing: install amle again.")
    return ctypes.CDLL(spec.origin)


def _compiled(request: Request, variant: str) -> ctypes.CDLL:
    compiler = toolchain.find_compiler()

    def build(library: Path) -> None:
        source = library.with_suffix(".c")
        with _lock:
            from amle._densities.programs import c_source

            source.write_text(c_source(request))
        toolchain.compile_library(compiler, source, library, variant)

    with _announced_if_slow(request):
        return disk_cache.store(request, variant, build)


def _interpreted(request: Request) -> _core.Kernel:
    with _lock:
        from amle._densities.programs import facts, program
        from amle._kernels.interpreter import Interpreter

        return _core.Kernel(interpreter=Interpreter(program(request), facts(request)))


def _warn_once(error: toolchain.CompileError) -> None:
    global _warned_of_numpy
    with _lock:
        is_first, _warned_of_numpy = not _warned_of_numpy, True
    if is_first:
        warn(
            f"amle runs this model on NumPy, because {error}. The results are the same but much slower. "
            "Install gcc or clang, or name a compiler in CC.",
            UserWarning,
        )


@contextmanager
def _announced_if_slow(request: Request) -> Iterator[None]:
    density = f"{request.method} of order {request.order}" if request.order else request.method
    message = f"amle: compiling this model's {request.output} kernel ({density}); it is cached for later use"
    timer = threading.Timer(_QUIET_SECONDS, print, [message], {"file": sys.stderr, "flush": True})
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
