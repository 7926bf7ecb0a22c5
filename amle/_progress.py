"""A progress line on the terminal, for runs that turn out long."""

import sys
import time

_QUIET_SECONDS = 1.0


class Progress:
    def __init__(self, what: str, total: int) -> None:
        self.what, self.total, self.done = what, total, 0
        self.started, self.shown = time.monotonic(), False

    def __enter__(self) -> "Progress":
        return self

    def advance(self, count: int) -> None:
        self.done += count
        elapsed = time.monotonic() - self.started
        if elapsed > _QUIET_SECONDS and sys.stderr is not None and sys.stderr.isatty():
            left = elapsed * (self.total - self.done) / self.done
            line = f"\ramle: {self.done:,} of {self.total:,} {self.what}, about {left:.0f} s left  "
            print(line, end="", file=sys.stderr, flush=True)
            self.shown = True

    def __exit__(self, *_: object) -> None:
        if self.shown:
            print(file=sys.stderr)
