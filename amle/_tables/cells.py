"""Cells of a table, with the places that messages name."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple


class StoredNumber(str):
    """The text of a number that its file stores as a number, so its decimal mark is not in doubt."""


class Row(NamedTuple):
    """The cells of one record and the line, counted from 1, on which it starts."""

    line: int
    cells: list[str]

    def cell(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""


@dataclass(frozen=True)
class Column:
    """The cells of one column, from the first data row to the last."""

    label: str
    cells: Sequence[str]
    lines: Sequence[int]
    line_word: str = "line"
    stored: Any = None
    """The same as an array of numbers or a DatetimeIndex, if the source has them so."""

    def at(self, position: int) -> str:
        """Name a cell and its place."""
        return f"{quoted(self.cells[position])} ({self.line_word} {self.lines[position]})"


def quoted(text: str) -> str:
    """Show text from a file in a message: shortened, and with control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= 80 else text[:77] + "...")


def listed(names: Iterable[str]) -> str:
    shown = [quoted(name) for name in names]
    return ", ".join(shown[:20]) + (f" and {len(shown) - 20} more" if len(shown) > 20 else "")


def folded(name: str) -> str:
    """Reduce a name to what survives retyping: no letter case and no spaces."""
    return "".join(name.split()).casefold()
