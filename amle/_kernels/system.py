"""What differs between Linux, macOS and Windows."""

import _ctypes
import os
import shlex
import stat
import sys
from collections.abc import Callable

IS_WINDOWS = sys.platform == "win32"
LIBRARY_SUFFIX = ".dll" if IS_WINDOWS else ".so"


def after_fork(in_child: Callable[[], None]) -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=in_child)


def unload(handle: int) -> None:
    getattr(_ctypes, "FreeLibrary" if IS_WINDOWS else "dlclose")(handle)


def command_words(text: str) -> list[str]:
    """On Windows a backslash parts folders, and escapes nothing. Raises ValueError for an open quote."""
    return shlex.split(text.replace("\\", "\\\\") if IS_WINDOWS else text)


def folder_of_caches() -> str:
    if IS_WINDOWS:
        return os.environ.get("LOCALAPPDATA") or "~/AppData/Local"
    return "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"


def user() -> int:
    return 0 if IS_WINDOWS else os.geteuid()


def is_private(status: os.stat_result) -> bool:
    """Windows shows neither owner nor rights here. There, the default folder lies in the user's private profile."""
    return IS_WINDOWS or (status.st_uid == user() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH))


def open_plain(path: str, flags: int) -> int:
    """A link could lead anywhere, and a pipe would block."""
    return os.open(path, flags | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_NONBLOCK", 0))
