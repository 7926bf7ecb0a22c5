"""Where a table starts and ends among titles and notes, and what its columns hold."""

import re
import sys
from collections import Counter

from amle._errors import DataError
from amle._tables.cells import Row, quoted
from amle._tables.date_spellings import read_moment
from amle._tables.options import Options
from amle._tables.selection import refuse_time_across
from amle._tables.table import SAMPLE_ROWS, Kind, Layout, cell_kind, column_kind, resembles_date
from amle._tables.time_names import time_role

_TITLE_ROWS = 30
_SUMMARY_LABEL = re.compile(
    r"\b(totals?|sum|summe|average|avg|mean|median|min(imum)?|max(imum)?|high(est)?|low(est)?|count|rows"
    r"|records|observations|std|stdev|change|mittelwert|durchschnitt|moyenne)\b|\w:$",
    re.IGNORECASE,
)
_SPOILT_NUMBER = re.compile(r"[-+<>~]?\d*[.,]\d+ ?\S{0,3}|[-+]?inf(inity)?|#[A-Z/0]+[!?]|#{3,}", re.IGNORECASE)


def is_blank(row: Row) -> bool:
    """A row of one empty cell is not blank: it is how a single column marks a missing value."""
    return not any(row.cells) and len(row.cells) != 1


def is_comment(row: Row) -> bool:
    """The second kind is the plotting program Grace's."""
    first = row.cell(0)
    return (
        first == "#" or first.startswith("# ") or (first[:1] == "@" and not row.cell(1)[-1:].isdigit()) or first == "@"
    )


def find_layout(head: list[Row], middle: list[Row], tail: list[Row], options: Options) -> Layout:
    """Find the table from its first rows and, if there are more, scattered later rows and its last."""
    rows = [row for row in head + middle + tail if not is_blank(row)]
    refuse_time_across(rows[:_TITLE_ROWS], options)
    table = _Table(rows, options)
    first = table.first_data_row()
    if head and rows[first].line > head[-1].line:
        raise DataError(f"no data begin in the first {SAMPLE_ROWS} lines. Remove the text above them.")
    end = table.footer_start(first, tail[0].line if tail else 0)
    data = [row for row in rows[first:end] if not is_comment(row)]
    directives = [i for i in range(first) if is_comment(rows[i]) and rows[i].cell(0)[0] == "@"]
    headings = [_uncommented(row) for row in rows[max(directives, default=-1) + 1 : first]]
    header = table.header(headings)
    width = max(table.width, len(header))
    return Layout(
        names=header + [""] * (width - len(header)),
        kinds=table.kinds + [Kind.MISSING] * (width - table.width),
        rows=data,
        headings=headings,
        header_width=len(header),
        first_line=rows[first].line,
        footer_line=rows[end].line if end < len(rows) else sys.maxsize,
    )


def _ends_in_value(label: str) -> bool:
    return any(map(_SPOILT_NUMBER.fullmatch, label.split()[-1:]))


def _uncommented(row: Row) -> Row:
    if row.cell(0) == "#" and len(row.cells) > 1:
        return row
    return Row(row.line, [row.cell(0).lstrip("# "), *row.cells[1:]])


class _Table:
    """Sampled rows with their cells classified. The key column holds the dates, or else the first numbers."""

    def __init__(self, rows: list[Row], options: Options) -> None:
        self.rows = rows
        known = {cell: cell_kind(cell, options) for cell in {cell for row in rows for cell in row.cells}}
        self.cell_kinds = [[known[cell] for cell in row.cells] for row in rows]
        self.key, self.key_kind, self.typical = self._typical_rows()
        widths = Counter(len(rows[i].cells) for i in self.typical)
        self.usual_width = widths.most_common(1)[0][0]
        self.width = max(widths)
        self.kinds = [column_kind([self._kind(i, j) for i in self.typical]) for j in range(self.width)]
        self.value_columns = [j for j, kind in enumerate(self.kinds) if kind is Kind.NUMBER and j != self.key]

    def _kind(self, i: int, j: int) -> Kind:
        return self.cell_kinds[i][j] if j < len(self.cell_kinds[i]) else Kind.MISSING

    def _typical_rows(self) -> tuple[int, Kind, list[int]]:
        """Find the key column, its kind, and the rows that are data beyond doubt."""
        candidates = [i for i, row in enumerate(self.rows) if not is_comment(row)]
        numeric = [i for i in candidates if Kind.NUMBER in self.cell_kinds[i]]
        for kind in (Kind.DATE, Kind.CLOCK, Kind.NUMBER):
            # Dated rows count even without numbers: a series may begin with years of missing values.
            counts = Counter(j for i in candidates for j, k in enumerate(self.cell_kinds[i]) if k is kind)
            if not counts:
                continue
            most = max(counts.values())
            key = min(j for j, count in counts.items() if count > (most / 2 if kind is Kind.NUMBER else most - 1))
            keyed = [i for i in candidates if self._kind(i, key) is kind]
            typical = [i for i in keyed if Kind.NUMBER in self.cell_kinds[i]]
            if kind is Kind.NUMBER:
                # A lone number, such as a year, above a wider table is a title.
                full = [i for i in typical if self.cell_kinds[i].count(Kind.NUMBER) > 1]
                return key, kind, full if 2 * len(full) > len(typical) else typical
            if 2 * len(keyed) >= len(numeric) and (typical or len(keyed) > len(numeric)):
                return key, kind, typical or keyed
        example = f" (line {self.rows[-1].line} begins {quoted(self.rows[-1].cell(0))})" if self.rows else ""
        raise DataError(f"there are no rows of numbers{example}. A series needs a column of them.")

    def first_data_row(self) -> int:
        first = self.typical[0]
        if first == 0 and len(self.rows) > 1 and self._is_numbered_header(0):
            return 1
        while first > 0 and self._continues_data_upwards(first - 1):
            first -= 1
        # Rows that look like data above a spoilt row must reach the error about it, not vanish as titles.
        for i in range(first - 1 if self.key == 0 else 0):
            if self._kind(i, self.key) is self.key_kind is Kind.DATE is self._kind(i + 1, self.key):
                return i
        return first

    def _is_numbered_header(self, i: int) -> bool:
        """Recognise ",0,1", which pandas writes for unnamed columns."""
        cells = self.rows[i].cells
        return len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]

    def _continues_data_upwards(self, i: int) -> bool:
        row = self.rows[i]
        label, kind = row.cell(self.key), self._kind(i, self.key)
        numbers = [row.cell(j) for j in self.value_columns if self._kind(i, j) is Kind.NUMBER]
        if is_comment(row) or self._is_numbered_header(i):
            return False
        if kind is self.key_kind:
            return len(row.cells) >= self.usual_width or self.rows[i + 1].line == row.line + 1
        if self.key_kind is Kind.NUMBER and not self.value_columns:
            is_gap = kind is Kind.MISSING and not label.startswith("---") and len(row.cells) >= self.usual_width
            under_header = i > 0 and self.rows[i - 1].line == row.line - 1
            return is_gap or bool(_SPOILT_NUMBER.fullmatch(label)) or (under_header and _ends_in_value(label))
        if resembles_date(label) and (numbers or self.key_kind is Kind.DATE or len(row.cells) == 1):
            return True
        if not numbers or time_role(label):
            return False
        # Numbers beside a label are metadata ("Decimals;5") or names (maturities), unless a header is above.
        under_header = i > 0 and self._kind(i - 1, self.value_columns[0]) is not Kind.MISSING
        fractions = not all(number.isdigit() for number in numbers)
        return under_header and (fractions or bool(time_role(self.rows[i - 1].cell(self.key))))

    def footer_start(self, first: int, earliest_line: int) -> int:
        end = len(self.rows)
        for i in range(len(self.rows) - 1, first, -1):
            if self.rows[i].line < earliest_line or self._is_late_data(i):
                break
            end = i
        while end < len(self.rows) and self._continues_data_downwards(end):
            end += 1
        return end

    def _is_late_data(self, i: int) -> bool:
        """Recognise a data row even below a note. A lone timestamp there belongs to the note."""
        row = self.rows[i]
        if self._kind(i, self.key) is self.key_kind:
            return len(row.cells) >= self.usual_width or self._kind(i - 1, self.key) is self.key_kind
        return resembles_date(row.cell(self.key)) and Kind.NUMBER in self.cell_kinds[i]

    def _continues_data_downwards(self, i: int) -> bool:
        row = self.rows[i]
        label, kind = row.cell(self.key), self._kind(i, self.key)
        adjoins = row.line == self.rows[i - 1].line + 1
        if resembles_date(label) or _SPOILT_NUMBER.fullmatch(label):
            return True
        if is_comment(row) or any(_SUMMARY_LABEL.search(cell) for cell in (label, row.cell(0))):
            return False
        if any(self._kind(i, j) is Kind.NUMBER for j in self.value_columns):
            return adjoins or kind is not Kind.TEXT
        if self.key_kind is not Kind.NUMBER or len(row.cells) < self.usual_width:
            return False
        if kind is Kind.MISSING:
            return not label.startswith("---")
        # Directly below a plain column, one word is more likely a spoilt value than a note.
        return adjoins and (label.isalnum() or _ends_in_value(label)) and not self.value_columns

    def header(self, headings: list[Row]) -> list[str]:
        """Choose the row above the data that best names its columns."""
        columns = [j for j in range(self.width) if j != self.key] or [self.key]
        numeric = self.value_columns or ([self.key] if self.key_kind is Kind.NUMBER else columns)

        def merit(row: Row) -> tuple[bool, bool, int, bool, int]:
            announces_dates = bool(self.value_columns and time_role(row.cell(self.key)))
            fits = not any(row.cells[self.width :])
            names = {row.cell(j) for j in columns if row.cell(j) and not read_moment(row.cell(j))}
            # Statistics offices put series codes over an unnamed date column, and metadata below them.
            open_corner = self.key_kind is Kind.DATE and not row.cell(self.key)
            return (
                announces_dates and bool(names),
                fits,
                len(names),
                open_corner,
                -row.line if open_corner else row.line,
            )

        named = [
            row
            for row in headings
            if any(re.search(r"[\w%$€£]", row.cell(j)) for j in numeric) and not row.cell(0).startswith("```")
        ]
        return list(max(named, key=merit).cells) if named else []
