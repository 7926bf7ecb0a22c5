"""The per-user disk cache of compiled kernels.

An entry is built in a private folder and renamed into place, so no lock is needed and a killed process
leaves no half-written entry. Each ends with a digest of the rest, because loading a damaged library can
crash the process.
"""

import contextlib
import ctypes
import hashlib
import os
import platform
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path

from amle._densities.request import Request
from amle._kernels import toolchain

_BUILD_PREFIX = "building-"
_ABANDONED_AFTER = 24 * 3600  # seconds
_DIGEST_SIZE = 32


def load(request: Request, variant: str) -> ctypes.CDLL | None:
    for folder in _folders():
        entry = folder / _entry_name(request, variant)
        with contextlib.suppress(OSError):
            content = entry.read_bytes()
            if _digest(entry, content[:-_DIGEST_SIZE]) == content[-_DIGEST_SIZE:]:
                return ctypes.CDLL(str(entry))
    return None


def store(request: Request, variant: str, build: Callable[[Path], None]) -> ctypes.CDLL:
    """Have ``build`` write a library to the path it is given; load it, and keep it if there is a place."""
    for folder in (*_folders(), None):
        try:
            if folder is not None:
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                _sweep_abandoned(folder)
            with tempfile.TemporaryDirectory(prefix=_BUILD_PREFIX, dir=folder, ignore_cleanup_errors=True) as work:
                library = Path(work, _entry_name(request, variant))
                build(library)
                content = library.read_bytes()
                library.write_bytes(content + _digest(library, content))
                loaded = ctypes.CDLL(str(library))
                if folder is not None:
                    with contextlib.suppress(OSError):
                        library.replace(folder / library.name)
                return loaded
        except OSError as error:
            failure = error
    raise toolchain.CompileError(f"there is no folder to compile and load a kernel in ({failure})")


def _folders() -> list[Path]:
    if chosen := os.environ.get("AMLE_CACHE_DIR"):
        return [Path(os.path.expanduser(chosen)).absolute()]
    default = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    base = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser(default))
    return [base / "amle"] if base.is_absolute() else []


def _digest(entry: Path, content: bytes) -> bytes:
    return hashlib.sha256(entry.name.encode() + content).digest()


def _entry_name(request: Request, variant: str) -> str:
    key = (request.symbol, _generator_digest(), variant, platform.machine(), sys.platform)
    return hashlib.sha256(repr(key).encode()).hexdigest()[:40] + ".so"


@cache
def _generator_digest() -> str:
    """Covers all that decides a kernel's code and its interface, so an upgrade never meets a stale entry."""
    package = Path(__file__).parents[1]
    sources = [
        *package.glob("_codegen/*.py"),
        *package.glob("_densities/*.py"),
        *toolchain.INCLUDE.glob("*.h"),
        Path(toolchain.__file__),
    ]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(sources))).hexdigest()


def _sweep_abandoned(folder: Path) -> None:
    for work in folder.glob(_BUILD_PREFIX + "*"):
        with contextlib.suppress(OSError):
            if time.time() - work.stat().st_mtime > _ABANDONED_AFTER:
                shutil.rmtree(work)
