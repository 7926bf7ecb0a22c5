"""The careful way through a table: row by row, keeping each one's place for messages."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice, takewhile

import pandas as pd

from amle._errors import DataError
from amle._files.layout import is_blank, is_comment
from amle._tables.assembly import assemble
from amle._tables.cells import Column, Row, quoted
from amle._tables.numbers import is_missing
from amle._tables.options import Options
from amle._tables.selection import Selection, select_columns
from amle._tables.table import Kind, Layout, cell_kind

_LOOK_AHEAD = 12  # rows, from the end of one table to the data of the next


def series_from_rows(
    rows: Iterable[Row], layout: Layout, selection: Selection, options: Options, line_word: str = "line"
) -> pd.Series:
    titles: list[Row] = []
    kept, blanks, timed = [], 0, (selection.value, *selection.times.values())
    for row in _first_table(iter(rows), layout, selection, options, titles):
        if layout.header_width and any(row.cells[layout.header_width :]) and line_word == "line":
            raise DataError(
                f"line {row.line} has {len(row.cells)} fields but the header has {layout.header_width}; the"
                f" last is {quoted(row.cells[-1])}. Put quotes around values that contain the separator,"
                " or name every column."
            )
        if not layout.header_width and any(row.cells[len(layout.names) :]):
            raise DataError(f"{line_word} {row.line} has more fields than the others. Correct or remove it.")
        if selection.times and all(is_missing(row.cell(j), options) for j in timed):
            blanks += any(row.cells)
        else:
            kept.append(row)
    if titles:  # the sample held rows of both tables
        layout = replace(layout, rows=[row for row in layout.rows if row.line < titles[0].line])
        selection = select_columns(layout, options, selection.style.semicolons)
    lines = [row.line for row in kept]
    series = assemble(
        lambda j: Column(layout.label(j), [row.cell(j) for row in kept], lines, line_word), layout, selection, options
    )
    series.attrs["missing"] += blanks
    if titles:
        series.attrs["notes"] = [
            f"A second table, {quoted(title.cell(0))}, starts on {line_word} {title.line} of the file and was not read."
            for title in titles
        ]
    return series


def _first_table(
    rows: Iterator[Row], layout: Layout, selection: Selection, options: Options, titles: list[Row]
) -> Iterator[Row]:
    """Its data rows. A title and a header end it, and the title then goes into ``titles``."""

    def is_words(row: Row) -> bool:
        return all(cell_kind(cell, options) in (Kind.TEXT, Kind.MISSING) for cell in row.cells)

    ahead: list[Row] = []
    while (row := ahead.pop(0) if ahead else next(rows, None)) is not None and row.line < layout.footer_line:
        if row.line < layout.first_line or is_blank(row) or is_comment(row):
            continue
        if not row.cell(selection.value)[-1:].isdigit() and len(layout.names) > 1 and is_words(row):
            ahead += islice(rows, _LOOK_AHEAD - len(ahead))
            above_data = [each for each in takewhile(is_words, [row, *ahead]) if any(each.cells)]
            widths = [sum(not is_missing(cell, options) for cell in each.cells) for each in above_data]
            if (
                len(widths) > 1
                and widths[0]
                and widths[-1] >= max(len(layout.names) - 1, 1)
                and above_data[0].cells != above_data[-1].cells
            ):
                titles.append(row)
                return
            if widths and widths[0] > 1 and row.cells in [each.cells for each in layout.headings]:
                raise DataError(
                    f"the header comes again (line {row.line}), so a second table starts there. Remove that line"
                    " if it continues the series, and otherwise split the file."
                )
        yield row
