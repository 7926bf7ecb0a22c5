"""read_series: one series from a file."""

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from amle._errors import DataError
from amle._files import source
from amle._files.delimited import read_text
from amle._files.parquet import read_parquet
from amle._files.workbook import read_workbook
from amle._tables.options import DAY_ORDER, DECIMAL, SHEET, Options


def read_series(
    path: str | os.PathLike[str],
    column: str | int | None = None,
    *,
    date_column: str | int | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    na_values: str | float | Iterable[str | float] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    by: str | int | Iterable[str | int] | None = None,
    backward: bool | None = None,
) -> pd.Series:
    """Read one series from a CSV, TSV, plain text, xlsx or Parquet file.

    The separator, the header, title and footer rows, and the spelling of numbers and dates are found
    from the content. The options are needed only where that is ambiguous, and the error then names the
    one to use.

    Parameters
    ----------
    path : str or path-like
        The file, which may be compressed with gzip, bzip2, xz or zip. xlsx needs ``amle[excel]`` and
        Parquet needs ``amle[parquet]``.
    column : str or int, optional
        The name of the column of values, in any letter case. Needed if several columns hold numbers.
        Any column also goes by its number, counted from 1.
    date_column : str or int, optional
        The column of dates or times, named in the same way. False reads the rows as undated.
    dayfirst : bool, optional
        Whether 01/02/2024 is 1 February (True) or January 2 (False). Needed if no date shows which.
    decimal : {".", ","}, optional
        The decimal mark. Needed if no number shows whether 1,234 is above a thousand.
    na_values : str, number or iterable of them, optional
        Marks of a missing value beside the usual ones, such as an empty cell, ``.``, ``NA``, ``ND``,
        ``null`` and ``#N/A``. An empty list says that no number, such as -999, is such a mark.
    encoding : str, optional
        The encoding of a text file. By default, Unicode is recognised and other text is read as
        Windows-1252.
    sheet : str, optional
        The name of a sheet in a workbook. Needed if several hold numbers.
    by : str, int or list of them, optional
        The columns that tell stacked series apart. The index then has a level for each, and last the time.
    backward : bool, optional
        Whether numeric times are ages before the present. By default their name says so, as with ``BP`` or ``ka``.

    Returns
    -------
    pandas.Series
        Floats, oldest first, named after the column. The index is a DatetimeIndex if the file has dates
        or times of day, a float Index if it has a numeric time column such as ``t`` or ``time``, and
        otherwise a RangeIndex. With a RangeIndex a missing value stays in its place as NaN; with the
        others it is dropped. ``attrs["missing"]`` counts the missing values.

    Raises
    ------
    DataError
        If the file cannot be read, or could be read in more than one way.

    Examples
    --------
    >>> yields = amle.read_series("treasury.csv", "3 Mo")  # doctest: +SKIP
    """
    series = read_with_gaps(path, column, date_column, dayfirst, decimal, na_values, encoding, sheet, by, backward)
    return without_gaps(series)


def without_gaps(series: pd.Series) -> pd.Series:
    if series.index.get_level_values(-1).dtype.kind != "i":
        series = series.iloc[: series.count()].copy(deep=False)
    series.attrs["length"] = len(series)  # attrs outlive slicing, and the count does not hold for a slice
    return series


def read_with_gaps(
    path: str | os.PathLike[str],
    column: str | int | None,
    date_column: str | int | None,
    dayfirst: bool | None,
    decimal: str | None,
    na_values: str | float | Iterable[str | float] | None,
    encoding: str | None,
    sheet: str | None,
    by: str | int | Iterable[str | int] | None,
    backward: bool | None,
    outside: Iterable[str] = (),
) -> pd.Series:
    """As ``read_series``, but the dates with no value follow the others as NaN."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"path must be the name of a file, not a {type(path).__name__}.")
    if decimal not in (None, ".", ","):
        raise DataError(f"{decimal!r} is not a decimal mark. Choose {DECIMAL}.")
    for name, flag, choices in (("dayfirst", dayfirst, DAY_ORDER), ("backward", backward, "True or False")):
        if not (flag is None or isinstance(flag, bool | np.bool_)):
            raise DataError(f"{name} cannot be {flag!r}. Choose {choices}.")
    options = Options(
        column=_as_text(column),
        date_column=None if date_column is False else _as_text(date_column),
        is_undated=date_column is False,
        by=() if by is None else tuple(map(str, _as_list(by))),
        outside=tuple(outside),
        backward=backward,
        dayfirst=dayfirst,
        decimal=decimal,
        encoding=_as_text(encoding),
        sheet=_as_text(sheet),
        na_values=frozenset(
            () if na_values is None else (str(mark).strip().casefold() for mark in _as_list(na_values) or [""])
        ),
    )
    try:
        return _read(Path(os.path.expanduser(path)), options)
    except DataError as error:
        raise DataError(f"{os.fspath(path)}: {error}") from error.__cause__


def _read(path: Path, options: Options) -> pd.Series:
    content = source.load(path)
    if source.is_workbook(content):
        return read_workbook(content, options)
    if options.sheet is not None:
        raise DataError(f"only xlsx workbooks have sheets. Leave out {SHEET}.")
    if source.is_parquet(content):
        return read_parquet(content, options)
    content = source.as_utf8(content, options.encoding)
    return read_text(content, options)


def _as_text(name: object) -> str | None:
    return None if name is None else str(name)


def _as_list(given: object) -> list[object]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
