"""A table's columns and a sample of its rows, and the kinds of cell."""

import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

from amle._tables.cells import Column, Row
from amle._tables.date_spellings import read_moment
from amle._tables.dates import DURATION
from amle._tables.numbers import is_missing, is_number
from amle._tables.options import Options

SAMPLE_ROWS = 400


class Kind(Enum):
    MISSING = auto()
    NUMBER = auto()
    DATE = auto()
    CLOCK = auto()
    TEXT = auto()


@dataclass(frozen=True)
class Layout:
    """The shape of a table, as found from a sample of its rows."""

    names: list[str]
    """A name for each column, empty where it has none."""
    kinds: list[Kind]
    rows: list[Row]
    """The sampled data rows."""
    headings: list[Row]
    """The rows above the data, any of which may name a column."""
    header_width: int = 0
    """How many fields the header has; 0 without one."""
    first_line: int = 1
    footer_line: int = sys.maxsize

    def sample(self, position: int) -> list[str]:
        return [row.cell(position) for row in self.rows]

    def label(self, position: int) -> str:
        """A column's name, or its number from 1 if it has no name of its own."""
        name = self.names[position]
        return name if name and self.names.count(name) == 1 else str(position + 1)

    def column(self, position: int) -> Column:
        return Column(self.label(position), self.sample(position), [row.line for row in self.rows])

    def of_kind(self, kind: Kind) -> list[int]:
        return [j for j, other in enumerate(self.kinds) if other is kind]


def cell_kind(cell: str, options: Options) -> Kind:
    if is_missing(cell, options):
        return Kind.MISSING
    if is_number(cell):
        return Kind.NUMBER
    moment = read_moment(cell)
    if moment is None:
        return Kind.CLOCK if DURATION.fullmatch(cell) else Kind.TEXT
    return Kind.DATE if moment.day else Kind.CLOCK


def column_kind(kinds: Sequence[Kind]) -> Kind:
    """Give the commonest kind of cell that is not missing; text loses a tie."""
    counts = Counter(kind for kind in kinds if kind is not Kind.MISSING)
    return max(counts, key=lambda kind: (counts[kind], kind is not Kind.TEXT), default=Kind.MISSING)


def resembles_date(cell: str) -> bool:
    """Tell a mistyped date from a label or a note."""
    return cell[:1].isdigit() and len(cell) < 40 and sum(map(str.isalpha, cell)) <= sum(map(str.isdigit, cell))
