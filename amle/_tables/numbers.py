"""Numbers and missing values as people write them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from amle._errors import DataError
from amle._tables.cells import Column, StoredNumber, quoted
from amle._tables.options import DECIMAL, NA_VALUES, Options

MISSING_MARKERS = frozenset(
    {"", ".", "..", "...", "…", "-", "--", "---", "–", "—", "−", ":"}
    | {"na", "n/a", "n.a.", "n.a", "nd", "n/d", "n.d.", "nan", "-nan", "null", "none", "missing", "\\n"}
    | {"<na>", "#n/a", "#na", "#n/a n/a", "#nv"}
)

_PLAIN_SIGNS = str.maketrans("−–‐‑－\u00a0\u202f\u2009’０１２３４５６７８９．，％", "-----   '0123456789.,%")
_UNITS = re.compile(r"^([-+(]?) ?[$€£¥₹] ?| ?[%$€£¥₹](?=\)?$)")
_CODE = re.compile(r"-?99+(\.9+)?|-9\.99+|-?(1|9\.9+\d*)e\+[23]\d|-32768|-?32767")
_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"


def _number_pattern(decimal: str, separators: str) -> re.Pattern[str]:
    # Groups of two before the last are the Indian style: 12,34,567.
    grouped = rf"[1-9][0-9]{{0,2}}([{separators}])(?:[0-9]{{2,3}}\1)*[0-9]{{3}}"
    return re.compile(rf"[-+]?(?:(?:[0-9]+|{grouped})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+){_EXPONENT}")


_NUMBER = {".": _number_pattern(".", ", '"), ",": _number_pattern(",", ". '")}


@dataclass(frozen=True)
class NumberStyle:
    """What the rest of a file says about its decimal mark."""

    shown: str | None = None
    """The mark that numbers in the file prove, if they agree."""
    semicolons: bool = False


def is_missing(cell: str, options: Options) -> bool:
    marker = cell.casefold()
    return marker in MISSING_MARKERS or marker in options.na_values


def is_number(cell: str) -> bool:
    bare = _bare(cell)
    return bool(_NUMBER["."].fullmatch(bare) or _NUMBER[","].fullmatch(bare))


def proven_mark(cell: str) -> str | None:
    """Give the decimal mark of a cell that is a number with only one of the two."""
    if isinstance(cell, StoredNumber):
        return None
    bare = _bare(cell)
    marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(bare)]
    return marks[0] if len(marks) == 1 else None


def number_style(cells: Iterable[str], semicolons: bool) -> NumberStyle:
    marks = {proven_mark(cell) for cell in set(cells)} - {None}
    return NumberStyle(marks.pop() if len(marks) == 1 else None, semicolons)


def parse_numbers(column: Column, style: NumberStyle, options: Options) -> NDArray[np.float64]:
    """Convert a column to floats, with NaN for missing values."""
    if column.stored is not None and column.stored.dtype.kind in "iuf":
        return _checked(np.asarray(column.stored, dtype=float), column, options)
    mark = options.decimal or decimal_mark(column, style)
    values = np.empty(len(column.cells))
    for position, cell in enumerate(column.cells):
        value = np.nan if is_missing(cell, options) else _to_float(cell, mark)
        if value is None:
            raise _not_a_number(column, position, mark, options)
        values[position] = value
    return _checked(values, column, options)


def _checked(values: NDArray[np.float64], column: Column, options: Options) -> NDArray[np.float64]:
    """Blank out numbers that stand for a missing value, such as -999, and refuse infinities."""
    for marker in options.na_values:
        code = _to_float(marker, options.decimal or proven_mark(marker) or ".")
        if code is not None or marker.lstrip("+-") == "inf":
            values = np.where(values == (float(marker) if code is None else code), np.nan, values)
    infinite = np.isinf(values)
    if infinite.any():
        raise DataError(
            f"{column.at(int(infinite.argmax()))} in column {quoted(column.label)} is not a finite number."
            f" Correct it or, if it stands for a missing value, name it with {NA_VALUES}."
        )
    return values


def refuse_codes(values: NDArray[np.float64], column: Column, options: Options) -> None:
    """Stop at an extreme that is written like a code for a missing value, and lies far from the other values."""
    for code in () if "" in options.na_values else (np.fmin.reduce(values), np.fmax.reduce(values)):
        if not _CODE.fullmatch(text := f"{code:.10g}") or len(rest := values[np.abs(values - code) > 0]) < 5:
            continue
        if np.abs(rest - code).min() > (1 if code < 0 else 5) * np.ptp(rest) > 0:
            raise DataError(
                f"{column.at(int((values == code).argmax()))} in column {quoted(column.label)} is far from the other"
                f" values, and is likely a code for a missing one. If so, give na_values={text} (--na {text}); if it"
                " is a value, give na_values=[] (--na '')."
            )


def decimal_mark(column: Column, style: NumberStyle) -> str:
    """Find the decimal mark from the first cell that proves it, or else from the rest of the file."""
    doubtful = None
    for position, cell in enumerate(column.cells):
        if ("," in cell or "." in cell) and not isinstance(cell, StoredNumber):
            if mark := proven_mark(cell):
                return mark
            if doubtful is None and is_number(cell):
                doubtful = position
    if style.shown or doubtful is None:
        return style.shown or "."
    # Semicolons separate fields where the comma is taken by decimals.
    usual = "," if style.semicolons else "."
    cell = column.cells[doubtful]
    if usual in cell:
        return usual
    raise DataError(
        f"{column.at(doubtful)} in column {quoted(column.label)} could be {_to_float(cell, ','):g} or"
        f" {_to_float(cell, '.'):g}, and no other value shows which. Choose {DECIMAL}."
    )


def _bare(cell: str) -> str:
    """Remove percent and currency signs, and write a negative number with a hyphen."""
    if cell.isascii() and cell[-1:].isdigit() and "$" not in cell:
        return cell
    bare = _UNITS.sub(r"\1", cell.translate(_PLAIN_SIGNS))
    if bare.endswith("-"):
        return f"-{bare[:-1]}"
    return f"-{bare[1:-1]}" if bare.startswith("(") and bare.endswith(")") else bare


def _to_float(cell: str, mark: str) -> float | None:
    if isinstance(cell, StoredNumber):
        return float(cell)
    match = _NUMBER[mark].fullmatch(_bare(cell))
    if not match:
        return None
    digits = match[0].replace(match[1], "") if match[1] else match[0]
    return float(digits.replace(",", "."))


def _not_a_number(column: Column, position: int, mark: str, options: Options) -> DataError:
    place = f"{column.at(position)} in column {quoted(column.label)}"
    if not is_number(column.cells[position]):
        return DataError(
            f"{place} is not a number. Correct it or, if it stands for a missing value, name it with {NA_VALUES}."
        )
    if options.decimal:
        return DataError(f"{place} does not have the decimal mark {mark!r}. Correct it or choose {DECIMAL}.")
    return DataError(
        f"{place} does not have the decimal mark {mark!r} of the other values. Write them all one way;"
        f" {DECIMAL} applies to the whole column."
    )
