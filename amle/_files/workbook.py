"""xlsx workbooks."""

import datetime
import io
import re
import warnings
from decimal import Decimal
from typing import Any

import pandas as pd

from amle._errors import DataError
from amle._files.layout import find_layout
from amle._files.rows import series_from_rows
from amle._tables.cells import Row, StoredNumber, folded, listed, quoted
from amle._tables.numbers import is_number
from amle._tables.options import SHEET, Options
from amle._tables.selection import select_columns
from amle._tables.table import SAMPLE_ROWS


def read_workbook(content: bytes, options: Options) -> pd.Series:
    rows = _only_table(_load_sheets(content, options.sheet))
    head, middle, tail = rows, rows[:0], rows[:0]
    if len(rows) > 3 * SAMPLE_ROWS:
        head, tail = rows[:SAMPLE_ROWS], rows[-SAMPLE_ROWS:]
        middle = rows[SAMPLE_ROWS : -SAMPLE_ROWS : len(rows) // SAMPLE_ROWS]
    layout = find_layout(head, middle, tail, options)
    return series_from_rows(rows, layout, select_columns(layout, options), options, "row")


def _load_sheets(content: bytes, wanted: str | None) -> dict[str, list[Row]]:
    try:
        import openpyxl
    except ImportError:
        raise DataError("reading xlsx needs openpyxl: pip install 'amle[excel]'.") from None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and other looks
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return {sheet.title: _rows(sheet) for sheet in _candidate_sheets(book.worksheets, wanted)}
    except DataError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise DataError(f"this is not a readable xlsx workbook ({error}). Save it as xlsx or CSV.") from error


def _candidate_sheets(sheets: list[Any], wanted: str | None) -> list[Any]:
    if wanted is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    found = [sheet for sheet in sheets if sheet.title == wanted]
    found = found or [sheet for sheet in sheets if folded(sheet.title) == folded(wanted)]
    if not found:
        names = listed(sheet.title for sheet in sheets)
        raise DataError(f"there is no sheet {quoted(wanted)}. Give {SHEET} one of {names}.")
    return found


def _only_table(sheets: dict[str, list[Row]]) -> list[Row]:
    """Pass over empty sheets and sheets of notes."""
    counts = {name: sum(any(map(is_number, row.cells)) for row in rows) for name, rows in sheets.items()}
    tables = [name for name, count in counts.items() if count >= min(2, max(counts.values()))]
    if len(tables) > 1 and max(counts.values()):
        raise DataError(f"several sheets hold numbers: {listed(tables)}. Choose one with {SHEET}.")
    return sheets[tables[0]] if tables else []


def _rows(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # some programs declare too few rows
    rows = [Row(number, [_text(cell) for cell in cells]) for number, cells in enumerate(sheet.iter_rows(), 1)]
    rows = [row for row in rows if any(row.cells)]
    width = max((len(row.cells) for row in rows), default=0)
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
    return rows


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        # A cell shown as 5.2% stores 0.052, and reads as 5.2 like the same sheet saved as CSV.
        if "%" in re.sub(r'"[^"]*"|[\\_*].', "", cell.number_format or ""):
            value = float(Decimal(repr(value)).scaleb(2))
        return StoredNumber(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else str(value).strip()
