"""Find the kernel for a Request. SymPy is imported only if its bytecode is neither built in nor cached."""

import ctypes
import gc
import math
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec

from amle import _core
from amle._codegen.bytecode import Bytecode
from amle._densities.request import Request
from amle._errors import warn
from amle._kernels import cache as disk_cache
from amle._kernels import libraries, system, tiers, toolchain

_MOST_KEPT = 256  # a compiled library is unloaded once its kernel has left these and finished its pass
_PAUSE = 5.0  # seconds after Ctrl-C in which the threads that were waiting start no other compiler
_REAL_TIME = 3.0  # seconds lost for want of a compiler, before a warning is worth the user's attention


def kernel(request: Request, items_ahead: float = 0) -> _core.Kernel:
    """``items_ahead`` is the number of items that the kernel is about to run on."""
    setting = tiers.setting()
    entry = _state.entry(request, setting)
    if entry.is_final:
        return entry.kernel
    with entry.lock:  # so that one thread does the work for all
        if entry.code is None:
            entry.load()
        if not entry.is_final:
            entry.compile_if_it_pays(items_ahead)
        return entry.kernel


class _Entry:
    kernel: _core.Kernel

    def __init__(self, request: Request, setting: tiers.Setting) -> None:
        self.request, self.setting, self.lock = request, setting, threading.RLock()
        self.code: Bytecode | None = None
        self.is_final, self.lost, self.last_use = False, 0.0, time.monotonic()

    def load(self) -> None:
        code, (variant, tier, _) = _bytecode(self.request), self.setting
        compiled = None if tier == "interpreter" else _prebuilt_kernel(code, variant) or libraries.cached(code, variant)
        self.kernel, self.costs = compiled or _core.Kernel.interpreted(code, variant), tiers.Costs(code, variant)
        self.code, self.is_final = code, compiled is not None or tier == "interpreter"

    def compile_if_it_pays(self, items_ahead: float) -> None:
        gain = self.costs.saving(self.kernel, items_ahead) - self.costs.compiling
        if (gain < 0 and self.setting.tier == "auto") or time.monotonic() < _state.interrupted_at + _PAUSE:
            return
        where = tuple(map(os.environ.get, ("CC", "PATH", "AMLE_CACHE_DIR")))
        if where not in _state.failures:
            code, variant, started = self.kernel.code, self.setting.variant, time.monotonic()
            try:
                self.kernel = libraries.cached(code, variant) or libraries.built(
                    code, variant, toolchain.find_compiler(), self.costs.time_limit
                )
                self.is_final = True
                return
            except KeyboardInterrupt:
                _state.interrupted_at = time.monotonic()
                raise
            except toolchain.CompileError as error:
                _state.failures[where] = error.with_traceback(None)
                _state.lost += time.monotonic() - started
        _state.lost += max(gain - self.lost, 0)
        self.lost = max(gain, self.lost)
        if _state.lost > _REAL_TIME or (self.setting.insists and self.setting.tier == "compiled"):
            _state.warn_once(_state.failures[where])


class _State:
    """What a process remembers."""

    def __init__(self) -> None:
        self.entries: dict[tuple[Request, tiers.Setting], _Entry] = {}
        self.failures: dict[tuple[str | None, ...], toolchain.CompileError] = {}
        self.lost, self.has_warned, self.interrupted_at = 0.0, False, -math.inf
        self.renew_locks()

    def renew_locks(self) -> None:
        """After a fork, since another thread may have held them."""
        self.lock, self.sympy_lock = threading.RLock(), threading.RLock()
        for entry in self.entries.values():
            entry.lock = threading.RLock()

    def entry(self, request: Request, setting: tiers.Setting) -> _Entry:
        key = (request, setting)
        if (entry := self.entries.get(key)) is None:
            with self.lock:
                if len(self.entries) >= _MOST_KEPT:
                    del self.entries[min(self.entries, key=lambda each: self.entries[each].last_use)]
                entry = self.entries.setdefault(key, _Entry(request, setting))
        entry.last_use = time.monotonic()
        return entry

    def warn_once(self, failure: toolchain.CompileError) -> None:
        with self.lock:
            is_first, self.has_warned = not self.has_warned, True
        if is_first:
            warn(
                f"amle interprets this model, because {failure}. The results are the same, but compiled code would "
                f"be about three times as fast. {failure.remedy}",
                UserWarning,
            )


_state = _State()
system.after_fork(_state.renew_locks)


def _bytecode(request: Request) -> Bytecode:
    library = _prebuilt_library("bytecode")
    if library is not None and hasattr(library, request.symbol):
        size = ctypes.c_int64.in_dll(library, request.symbol + "_size").value
        return Bytecode.unpack(bytes((ctypes.c_char * size).in_dll(library, request.symbol)))
    name = disk_cache.entry_name(".code", request.symbol)
    if (packed := disk_cache.read(name)) is not None:
        return Bytecode.unpack(packed)
    with _state.sympy_lock, _without_collecting():  # SymPy's caches are not made for threads
        from amle._densities.programs import bytecode

        code = bytecode(request)
    disk_cache.write(name, code.packed())
    return code


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Deriving makes up to a million objects that all stay alive, and the collector would scan them over and over."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _prebuilt_kernel(code: Bytecode, variant: str) -> _core.Kernel | None:
    library = _prebuilt_library(variant)
    return libraries.kernel_in(library, code) if library is not None and hasattr(library, code.symbol) else None


@cache
def _prebuilt_library(kind: str) -> ctypes.CDLL | None:
    spec = find_spec(f"amle._kernels._prebuilt_{kind}")
    return None if spec is None else ctypes.CDLL(spec.origin)
