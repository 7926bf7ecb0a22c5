"""Run a command so that neither Ctrl-C nor a time limit leaves any of it running."""

import contextlib
import os
import signal
import subprocess
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple


class Outcome(NamedTuple):
    status: int
    output: str


def run(command: list[str], seconds: float, environment: dict[str, str]) -> Outcome:
    """The command stays in this process group, so the terminal's Ctrl-C reaches it whichever thread waits."""
    with subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env=os.environ | environment,
    ) as process:
        try:
            output, _ = process.communicate(timeout=seconds)
        except BaseException as error:
            _kill_family(process.pid)
            process.kill()
            if isinstance(error, subprocess.TimeoutExpired):
                raise TimeoutError from None
            raise
    if process.returncode == -signal.SIGINT:  # that is no fault of the command
        raise KeyboardInterrupt
    return Outcome(process.returncode, output.decode(errors="replace"))


def _kill_family(ancestor: int) -> None:
    """gcc does its work in child processes. Only Linux lists them here; clang, the compiler elsewhere, has none."""
    children = defaultdict(list)
    for status in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError, IndexError):
            parent = (status / "stat").read_bytes().rpartition(b")")[2].split()[1]
            children[int(parent)].append(int(status.name))
    family = list(children[ancestor])
    for member in family:
        family += children[member]
        with contextlib.suppress(OSError):
            os.kill(member, signal.SIGKILL)
