"""The user's own disk cache of bytecode and compiled kernels.

Entries are code, so one is read only if the user owns it and nobody else can write it or its folder. An entry is
renamed into place when it is whole, so no lock is needed. Each ends with a digest of its name and its content,
because damaged code can crash the process.
"""

import contextlib
import hashlib
import os
import platform
import re
import shutil
import stat
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

from amle._kernels import system, toolchain

SCRATCH_PREFIX = "building-"

_MOST_BYTES, _MOST_ENTRIES = 200_000_000, 2000
_ABANDONED_AFTER = 24 * 3600  # seconds
_DIGEST_SIZE = 32
# The folder may be one of the user's, so nothing else in it is ever deleted.
_ENTRY = re.compile(r"[0-9a-f]{40}\.(so|code)")
_SCRATCH = re.compile(SCRATCH_PREFIX + r"[a-z0-9_]{8}")


def entry_name(suffix: str, *key: object) -> str:
    whole_key = (*key, _generator_digest(), platform.machine(), sys.platform)
    return hashlib.sha256(repr(whole_key).encode()).hexdigest()[:40] + suffix


def read(name: str) -> bytes | None:
    """None if the entry is absent, damaged or not private."""
    if (folder := private_folder(creates=False)) is None:
        return None
    try:
        with open(folder / name, "rb", opener=system.open_plain) as file:
            status = os.fstat(file.fileno())
            stored = file.read() if stat.S_ISREG(status.st_mode) and system.is_private(status) else b""
    except OSError:
        return None
    content, digest = stored[:-_DIGEST_SIZE], stored[-_DIGEST_SIZE:]
    if digest != _digest(name, content):
        return None
    with contextlib.suppress(OSError):
        os.utime(folder / name)  # the least recently used go first
    return content


def write(name: str, content: bytes) -> None:
    """Keep the entry if there is a place for it. Nothing fails without one."""
    if (folder := private_folder()) is None:
        return
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(prefix=SCRATCH_PREFIX, dir=folder) as scratch:
        draft = Path(scratch, name)
        draft.touch(0o600)
        draft.write_bytes(content + _digest(name, content))
        draft.replace(folder / name)
    _prune(folder)


def private_folder(creates: bool = True) -> Path | None:
    """The chosen folder; or if others have a say in it, one of the user's own inside it or among temporary files."""
    if chosen := os.environ.get("AMLE_CACHE_DIR"):
        first = Path(os.path.expanduser(chosen)).absolute()
    else:
        first = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser(system.folder_of_caches()), "amle")
    if not first.is_absolute():  # there is no home
        return None
    if _is_own_folder(first, creates):
        return first
    with contextlib.suppress(OSError):
        if first.is_dir():
            for folder in (first / f"user-{system.user()}", Path(tempfile.gettempdir(), f"amle-cache-{system.user()}")):
                if not folder.is_symlink() and _is_own_folder(folder, creates):
                    return folder
    return None


def _is_own_folder(folder: Path, creates: bool) -> bool:
    try:
        if creates:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return system.is_private(folder.stat())
    except OSError:
        return False


def _digest(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


@cache
def _generator_digest() -> str:
    """Covers all that decides a kernel's code and its interface, so an upgrade never meets a stale entry."""
    package = Path(__file__).parents[1]
    patterns = ("_modelling/*.py", "_codegen/*.py", "_densities/*.py", "_native/*.h")
    sources = [Path(toolchain.__file__), *(path for pattern in patterns for path in package.glob(pattern))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(sources))).hexdigest()


def _prune(folder: Path) -> None:
    """Delete what killed processes left, and the least recently used entries beyond the limits."""
    entries = []
    with contextlib.suppress(OSError), os.scandir(folder) as listing:
        for item in listing:
            with contextlib.suppress(OSError):
                if _ENTRY.fullmatch(item.name):
                    entries.append((item.stat().st_mtime, item.stat().st_size, item.path))
                elif _SCRATCH.fullmatch(item.name) and time.time() - item.stat().st_mtime > _ABANDONED_AFTER:
                    shutil.rmtree(item.path)
    total = 0
    for rank, (_, size, path) in enumerate(sorted(entries, reverse=True)):
        total += size
        if rank >= _MOST_ENTRIES or total > _MOST_BYTES:
            with contextlib.suppress(OSError):
                os.unlink(path)
