"""The quick way through a long, tidy text file: pandas' C parser."""

import io
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from amle._errors import DataError
from amle._tables.assembly import assemble
from amle._tables.cells import Column
from amle._tables.dates import ISO_DATE
from amle._tables.numbers import MISSING_MARKERS, is_missing, proven_mark
from amle._tables.options import Options
from amle._tables.selection import Selection
from amle._tables.table import Kind, Layout

# From 3.1 the parser rounds floats correctly and reads ISO dates without making strings of them.
_MODERN_PARSER = tuple(int(part) for part in re.findall(r"\d+", pd.__version__)[:2]) >= (3, 1)


def read_in_bulk(
    text: bytes, line_count: int, separator: str, layout: Layout, selection: Selection, options: Options
) -> pd.Series | None:
    """Read the file, or give None at any irregularity, which reading row by row then handles or reports."""
    try:
        return _read(text, line_count, separator, layout, selection, options)
    except (ValueError, TypeError, OverflowError):
        return None


def count_lines(text: bytes, start: int = 0) -> int:
    # Several times quicker than bytes.count, in blocks that stay in the cache.
    codes, block = np.frombuffer(text, np.uint8), 2**18
    ends = sum(np.count_nonzero(codes[i : i + block] == ord("\n")) for i in range(start, len(codes), block))
    return int(ends) + (not text.endswith(b"\n"))


def _read(
    text: bytes, line_count: int, separator: str, layout: Layout, selection: Selection, options: Options
) -> pd.Series | None:
    sample = layout.sample(selection.value)
    marks = {proven_mark(cell) for cell in sample} - {None}
    decimal = options.decimal or (marks.pop() if marks else selection.style.shown)
    if decimal is None and selection.style.semicolons:
        return None
    width = len(layout.rows[0].cells)
    if max(selection.positions) >= width:
        return None
    body, start = _data_lines(text, line_count, layout)
    frame = _parse(body, start, separator, width, decimal or ".", layout, selection, options)
    if not _is_regular(frame, body, start, separator, layout, selection):
        return None

    def read(position: int) -> Column:
        # Places are not kept here: an error sends the file to the reader that knows them.
        column = frame[position]
        if position not in selection.positions:
            raise DataError("a column that was not read")
        stored = pd.DatetimeIndex(column) if column.dtype.kind == "M" else column.to_numpy()
        is_text = column.dtype.kind not in "fM"
        cells = column.tolist() if is_text and position not in selection.by else _Blanks()
        return Column(
            layout.label(position), cells, range(len(frame)), stored=None if isinstance(cells, list) else stored
        )

    return assemble(read, layout, selection, options)


class _Blanks(Sequence[str]):
    def __len__(self) -> int:
        return 0

    def __getitem__(self, position: Any) -> Any:
        return ""


def _data_lines(text: bytes, line_count: int, layout: Layout) -> tuple[bytes, int]:
    """Give the text without its footer, and the offset of its first data row."""
    start, end = 0, len(text) - text.endswith(b"\n")
    for _ in range(layout.first_line - 1):
        start = text.index(b"\n", start) + 1
    for _ in range(line_count + 1 - layout.footer_line):
        end = text.rindex(b"\n", 0, end)
    # Spreadsheets leave rows of bare separators below the data.
    while not text[(previous := text.rindex(b"\n", 0, end)) : end].strip(b",;|\t \r\n"):
        end = previous
    return (text if end >= len(text) - 1 else text[: end + 1]), start


def _parse(
    body: bytes,
    start: int,
    separator: str,
    width: int,
    decimal: str,
    layout: Layout,
    selection: Selection,
    options: Options,
) -> pd.DataFrame:
    sample = layout.sample(selection.value)
    markers = {spelling for m in MISSING_MARKERS for spelling in (m, m.upper())} | {"NaN", "None"}
    markers |= {cell for cell in sample if is_missing(cell, options)}
    # Unused columns are cut to a byte; usecols would stop the parser from noticing extra fields.
    types: dict[int, object] = dict.fromkeys(range(width), "S1")
    types |= {j: float if layout.kinds[j] is Kind.NUMBER else object for j in selection.times.values()}
    types |= dict.fromkeys(selection.by, object)
    types[selection.value] = float
    extras: dict[str, object] = {}
    if not _MODERN_PARSER:
        if decimal == "." and any(len(cell) > 15 or "e" in cell.lower() for cell in sample):
            extras["float_precision"] = "round_trip"
    elif _has_plain_iso_dates(body, start, layout, selection):
        del types[selection.times["date"]]
        extras |= {"parse_dates": [selection.times["date"]], "date_format": "ISO8601"}
    stream = io.BytesIO(body)
    stream.seek(start)
    return pd.read_csv(
        stream,
        sep={" ": r"\s+", "\0": ","}.get(separator, separator),
        header=None,
        dtype=types,
        decimal=decimal,
        keep_default_na=False,
        na_values={selection.value: sorted(markers)},
        skipinitialspace=True,
        **extras,
    )


def _has_plain_iso_dates(body: bytes, start: int, layout: Layout, selection: Selection) -> bool:
    if list(selection.times) != ["date"]:
        return False
    matches = [ISO_DATE.fullmatch(cell) for cell in layout.sample(selection.times["date"]) if cell]
    if not all(matches) or len({match["zone"] for match in matches if match}) != 1:
        return False
    # pandas reads "now" and "today" as dates. Looking for their common letter first is quicker.
    return body.find(b"o", start) < 0 or (body.find(b"now", start) < 0 and body.find(b"today", start) < 0)


def _is_regular(
    frame: pd.DataFrame,
    body: bytes,
    start: int,
    separator: str,
    layout: Layout,
    selection: Selection,
) -> bool:
    """Check for what the C parser lets pass but reading row by row does not."""
    if separator == "\0" and frame.shape[1] > 1:
        return False
    if body.find(b"#", start) >= 0 and body.find(b"\n#", start) >= 0:
        return False
    if body.find(b'"', start) >= 0 and len(frame) != count_lines(body, start):
        return False
    if layout.header_width and any((frame[j] != b"").any() for j in frame.columns[layout.header_width :]):
        return False
    if frame.shape[1] == 1:
        return True
    # Short rows and rows of bare separators look like missing values here.
    if separator == " " and (frame.iloc[:, -1] == b"").any():
        return False
    gaps_are_clear = bool(selection.times) and (separator != " " or frame.shape[1] == 2)
    return gaps_are_clear or not np.isnan(frame[selection.value].to_numpy()).any()
