"""Text files: finding the separator and splitting lines into cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

import pandas as pd

from amle._errors import DataError
from amle._files.bulk import count_lines, read_in_bulk
from amle._files.layout import find_layout, is_blank, is_comment
from amle._files.rows import series_from_rows
from amle._tables.cells import Row
from amle._tables.options import Options
from amle._tables.selection import select_columns
from amle._tables.table import SAMPLE_ROWS, Kind, Layout, cell_kind
from amle._tables.time_columns import counts_rows
from amle._tables.time_names import time_role

_SPACES, _WIDE_SPACES, _ONE_COLUMN = " ", "  ", "\0"
_SEPARATORS = ("\t", ";", "|", ",", _SPACES, _WIDE_SPACES, _ONE_COLUMN)
_SPACED_FIELD = {
    _SPACES: re.compile(r'"([^"]*)"|([^ \t\r\n]+)'),
    _WIDE_SPACES: re.compile(r'"([^"]*)"|([^ \t\r\n]+(?: [^ \t\r\n]+)*)'),
}
_DECLARED_SEPARATOR = re.compile(rb'"?sep=([ -~\t])"?\r?\n', re.IGNORECASE)
_PADDING = " \t\r\n\u00a0\u202f\u3000\u200b\u200e\u200f\ufeff"
_SCATTERED_ROWS = 100


def read_text(text: bytes, options: Options) -> pd.Series:
    """Read UTF-8 text whose lines end in a line feed."""
    declared = _DECLARED_SEPARATOR.match(text)
    if declared:
        text = text[declared.end() - 1 :]  # an empty line keeps the numbering
    sample = _Sample(text)
    separator = declared[1].decode() if declared else _find_separator(sample, options)
    layout = sample.layout(separator, options)
    selection = select_columns(layout, options, semicolons=separator == ";")
    if sample.tail and separator != _WIDE_SPACES:
        series = read_in_bulk(text, sample.line_count, separator, layout, selection, options)
        if series is not None:
            return series
    lines = io.TextIOWrapper(io.BytesIO(text), encoding="utf-8", newline="\n")
    rows = _split(lines, separator, 1, options)
    if separator in _SPACED_FIELD:
        rows = _complete_rows(rows, layout)
    return series_from_rows(rows, layout, selection, options)


class _Sample:
    """The lines of a short file, or the first, the last and some scattered lines of a long one."""

    def __init__(self, text: bytes) -> None:
        stream = io.BytesIO(text)
        self.head = [line.decode() for line in islice(stream, 3 * SAMPLE_ROWS)]
        self.middle: list[str] = []
        self.tail: list[str] = []
        self.line_count = count_lines(text)
        if self.line_count == len(self.head):
            return
        del self.head[SAMPLE_ROWS:]
        head_end = len("".join(self.head).encode())
        tail_start = len(text) - 1
        for _ in range(SAMPLE_ROWS):
            tail_start = text.rfind(b"\n", 0, tail_start)
        self.tail = [line.decode() for line in io.BytesIO(text[tail_start + 1 :])]
        offsets = range(head_end, tail_start, (tail_start - head_end) // _SCATTERED_ROWS + 1)
        for start in sorted({text.rfind(b"\n", 0, offset) + 1 for offset in offsets}):
            stream.seek(start)
            self.middle.append(stream.readline().decode())

    def layout(self, separator: str, options: Options) -> Layout:
        head = list(_split(self.head, separator, 1, options))
        # These lines are not counted; their numbers only keep them in order and apart.
        middle = [
            row for i, line in enumerate(self.middle) for row in _split([line], separator, SAMPLE_ROWS + 2 * i + 2)
        ]
        tail = list(_split(self.tail, separator, self.line_count - len(self.tail) + 1, options))
        layout = find_layout(head, middle, tail, options)
        if separator != _SPACES:
            return _past_row_names(layout)
        above = [self.head[row.line - 1] for row in layout.headings]
        return _names_by_position(layout, above, self.head[layout.first_line - 1]) or _aligned_names(
            layout, quoted_start=self.head[layout.first_line - 1].startswith('"')
        )


def _split(lines: Iterable[str], separator: str, first: int, options: Options | None = None) -> Iterator[Row]:
    """Split lines into rows; given options, also refuse quotes that swallow rows of data."""
    if separator in _SPACED_FIELD:
        for number, line in enumerate(lines, first):
            fields = _SPACED_FIELD[separator].findall(line)
            yield Row(number, [(in_quotes or bare).strip(_PADDING) for in_quotes, bare in fields])
        return
    records = csv.reader((line if line.strip() else "" for line in lines), delimiter=separator, skipinitialspace=True)
    number = first
    try:
        for record in records:
            if options and first + records.line_num > number + 1:
                _refuse_swallowed_rows(record, separator, number, options)
            yield Row(number, [cell.strip(_PADDING) for cell in record])
            number = first + records.line_num
    except csv.Error as error:
        raise DataError(f"line {number} cannot be split into fields ({error}). Check its quotes.") from None


def _refuse_swallowed_rows(record: list[str], separator: str, number: int, options: Options) -> None:
    for line in separator.join(record).split("\n")[1:]:
        kinds = [cell_kind(cell.strip(_PADDING + '"'), options) for cell in line.split(separator)]
        if kinds[0] in (Kind.DATE, Kind.NUMBER) and Kind.NUMBER in kinds:
            raise DataError(f"a quote opened on line {number} runs over the rows below. Close or remove it.")


def _find_separator(sample: _Sample, options: Options) -> str:
    """Choose the separator that turns the most digits into whole numbers and dates."""
    lines = [line for line in sample.head + sample.middle if re.search(r"\d", line)]
    lines = lines[:: len(lines) // 60 + 1]
    scores = {}
    for separator in _SEPARATORS:
        rows = [row for line in lines for row in _split([line], separator, 1) if not is_comment(row)]
        split_rows = [row for row in rows if len(row.cells) > 1]
        readable = [
            [cell for cell in row.cells[:30] if cell_kind(cell, options) not in (Kind.TEXT, Kind.MISSING)]
            for row in rows
        ]
        data = [row for row, cells in zip(rows, readable, strict=True) if cells]
        if separator == _ONE_COLUMN or (split_rows and 2 * sum(len(r.cells) > 1 for r in data) > len(data)):
            scores[separator] = sum(c.isdigit() for cells in readable for cell in cells for c in cell)
    # Titles add a few digits to one reading or another.
    best = [separator for separator, score in scores.items() if score >= 0.85 * max(scores.values())]
    if options.decimal == "," and "," in best and len(best) > 1:
        best.remove(",")
    if best[0] in "\t;|" or len(best) == 1:
        return best[0]
    # "1,5" and "1 500" are one number or two; the header tells which.
    return next((separator for separator in best if _header_fits(sample, separator, options)), best[0])


def _header_fits(sample: _Sample, separator: str, options: Options) -> bool:
    try:
        layout = sample.layout(separator, options)
    except DataError:
        return False
    return layout.header_width == _usual_width(layout)


def _usual_width(layout: Layout) -> int:
    return Counter(len(row.cells) for row in layout.rows).most_common(1)[0][0]


def _past_row_names(layout: Layout) -> Layout:
    """R writes a name for each row, and leaves it out of the header."""
    if not 0 < layout.header_width == _usual_width(layout) - 1 or not all(layout.sample(layout.header_width)[:1]):
        return layout
    announces_dates, first = time_role(layout.names[0]) is not None, layout.sample(0)
    are_labels = layout.kinds[0] is Kind.TEXT and len(set(first)) == len(first)
    if (
        (counts_rows(layout, 0) and layout.header_width > 1)
        or are_labels
        or (announces_dates and layout.kinds[0] is not Kind.DATE is layout.kinds[1])
    ):
        return replace(layout, names=["", *layout.names[:-1]], header_width=layout.header_width + 1)
    return layout


def _names_by_position(layout: Layout, above: list[str], first_row: str) -> Layout | None:
    """For a header that leaves the first columns blank: each word names the field that it stands over."""
    fields, width = list(re.finditer(r"\S+", first_row)), _usual_width(layout)
    names: list[list[str]] = [[] for _ in fields]
    for line in reversed(above):
        found = list(re.finditer(r"\S+", line.replace("#", " ", line.startswith("#"))))
        if (
            not found
            or len(fields) != width
            or found[0].start() <= fields[min(1, width - 1)].end()
            or not line.startswith("#")
        ):
            break
        for word in reversed(found):
            distances = [abs(sum(field.span()) - sum(word.span())) for field in fields]
            names[distances.index(min(distances))].insert(0, word[0])
    return (
        replace(layout, names=list(map(" ".join, names)), kinds=layout.kinds[:width], header_width=width, headings=[])
        if any(names)
        else None
    )


def _aligned_names(layout: Layout, quoted_start: bool) -> Layout:
    """Match a header to its columns where spaces separate both the fields and the words in them."""
    width = _usual_width(layout)
    names = layout.names[: layout.header_width]
    kinds = layout.kinds[:width]
    if not names and layout.headings and quoted_start:
        names = layout.headings[-1].cells
    if names[:1] == ["#"] and len(names) > width:
        names = names[1:]
    if names and len(names) == width - 1 and (quoted_start or kinds.count(Kind.NUMBER) < width):
        # A time of day shares its date's name, and R leaves its quoted row names without one.
        names.insert(kinds.index(Kind.CLOCK) if Kind.CLOCK in kinds else 0, "")
    elif len(names) > width and width <= 2:
        names = [*names[: width - 1], " ".join(names[width - 1 :])]
    if len(names) != width:
        names = []
    return replace(layout, names=names or [""] * width, kinds=kinds, header_width=len(names))


def _complete_rows(rows: Iterable[Row], layout: Layout) -> Iterator[Row]:
    """Refuse short rows, since spaces do not show which field is empty."""
    width = _usual_width(layout)
    for row in rows:
        is_data = layout.first_line <= row.line < layout.footer_line and not (is_blank(row) or is_comment(row))
        only_a_date = len(row.cells) == 1 and layout.kinds[0] is Kind.DATE
        if is_data and len(row.cells) < width and not only_a_date and any(cell[-1:].isdigit() for cell in row.cells):
            raise DataError(
                f"line {row.line} has {len(row.cells)} of {width} fields, and spaces do not show which is"
                " empty. Write NA for a missing value."
            )
        yield row
