import bz2
import datetime
import functools
import gzip
import io
import lzma
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from amle._data.spacing import date_spacing
from amle._errors import DataError
from amle._files import delimited
from amle._files.reader import read_series

REAL_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

CLEAN = "Date,Rate\n2024-01-30,5.25\n2024-01-31,-0.5\n2024-02-01,1234.5\n"
DATES = ["2024-01-30", "2024-01-31", "2024-02-01"]
VALUES = [5.25, -0.5, 1234.5]


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, *arguments, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_series(path, *arguments, **options)

    return write_and_read


def assert_dated(series, dates=DATES, values=VALUES):
    assert isinstance(series.index, pd.DatetimeIndex)
    assert list(series.index) == [pd.Timestamp(date) for date in dates]
    assert series.dtype == np.float64
    assert series.tolist() == values


def table(header, *columns, separator=","):
    return "\n".join([header, *(separator.join(map(str, row)) for row in zip(*columns, strict=True))]) + "\n"


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


SAVED_AS = {
    "clean": CLEAN,
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "unmarked UTF-16": CLEAN.encode("utf-16-be"),
    "code page": ("Börse – Zinsen\n" + CLEAN).encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(rates=CLEAN),
    "semicolons": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", " "),
    "aligned": "Date          Rate\n  2024-01-30    5.25\n  2024-01-31    -0.5\n  2024-02-01  1234.5\n",
    "aligned names": "Date         Rate\n30 Jan 2024  5.25\n31 Jan 2024  -0.5\n 1 Feb 2024  1234.5\n",
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "padding": CLEAN.replace(",", " , "),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "empty first column": "".join("," + line for line in CLEAN.splitlines(True)),
    "European": "Datum;Rate\n30.01.2024;5,25\n31.01.2024;−0,5\n01.02.2024;1.234,5\n",
    "French": "Date\tRate\n30/01/2024\t5,25 %\n31/01/2024\t-0,5 %\n01/02/2024\t1\u202f234,5 %\n",
    "accounts": 'Date,Rate\n1/30/24,$5.25\n1/31/24,($0.50)\n2/1/24,"$1,234.50"\n',
    "trailing minus": CLEAN.replace("-0.5", "0.5-"),
    "full-width digits": CLEAN.replace("5.25", "５．２５"),
    "timestamp in the footer": CLEAN + "Generated at\n2024-03-01 12:00:03\n",
    "Swiss": CLEAN.replace("1234", "1’234"),
    "titles": "Rates, daily\nDownloaded,2024-03-01\nRows,3\n\n" + CLEAN,
    "padded titles": "Rates 2024,\nSource,Bank\n,\n" + CLEAN + ",\n,\n",
    "units row": CLEAN.replace("Rate\n", "Rate\nUnit,percent\n"),
    "comments": "# from the bank\n" + CLEAN.replace("-0.5\n", "-0.5\n# revised\n"),
    "footer": CLEAN + 'Average,413.08\n\n1) Provisional\n"Source: bank,\nmarkets desk"\n',
    "code fence": "```csv\n" + CLEAN + "```\n",
    "blank rows": CLEAN.replace("\n", "\n\n  \n,\n"),
    "newest first": table("Date,Rate", DATES[::-1], VALUES[::-1]),
    "dates last": table("Rate,Date", VALUES, DATES),
    "row numbers": table(",Date,Rate", range(3), DATES, VALUES),
    "text column": table("Country,Date,Rate", ["US"] * 3, DATES, VALUES),
    "two spellings": table("DAY,PERIOD,Rate", DATES, ["30 Jan 2024", "31 Jan 2024", "01 Feb 2024"], VALUES),
    "download date": table("realtime_start,day,Rate", ["2024-05-05"] * 3, DATES, VALUES),
    "digits": table("Date,Rate", [20240130, 20240131, 20240201], VALUES),
    "spreadsheet days": table("Date,Rate", [45321, 45322, 45323], VALUES),
    "parts": table("Year,Month,Day,Rate", [2024] * 3, [1, 1, 2], [30, 31, 1], VALUES),
}


@pytest.mark.parametrize("style", SAVED_AS)
def test_a_file_as_people_save_it_reads_like_a_clean_one(read, style):
    series = read(SAVED_AS[style])
    assert_dated(series)
    assert series.name == "Rate"
    assert series.index.unit == "us"
    assert series.attrs["missing"] == 0


@pytest.mark.parametrize("style", [style for style, text in SAVED_AS.items() if isinstance(text, str)])
def test_every_style_with_windows_line_ends(read, style):
    assert_dated(read(SAVED_AS[style].replace("\n", "\r\n")))


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
def test_without_a_header_the_first_row_is_data(read, separator):
    series = read(table("", DATES, VALUES, separator=separator).lstrip())
    assert_dated(series)
    assert series.name is None


@pytest.mark.parametrize("marker", ["", ".", "NA", "ND", "null", "#N/A", "NaN", "n/a", "-", ":"])
def test_dated_missing_values_are_dropped_and_counted(read, marker):
    series = read(CLEAN.replace("Rate\n", f"Rate\n2024-01-29,{marker}\n") + f"2024-02-02,{marker}\n")
    assert_dated(series)
    assert series.attrs["missing"] == 2


@pytest.mark.parametrize(("cell", "marker"), [("closed", "Closed"), ("-999.0", -999), ("x", ["x", "y"])])
def test_further_missing_markers(read, cell, marker):
    assert_dated(read(CLEAN + f"2024-02-02,{cell}\n", na_values=marker))


def test_metadata_between_the_header_and_the_data(read):
    series = read(
        '\ufeff"";AB.D.X1;AB.D.X1_FLAGS\n"";Zinssatz / Tageswerte;\nDezimalstellen;3;\nEinheit;;\n'
        "Stand vom;02.02.2024 09:00:00 Uhr;\n2024-01-28;.;Kein Wert\n2024-01-29;.;Kein Wert\n"
        '2024-01-30;5,250;\n2024-01-31;-0,500;\n2024-02-01;1234,500;\n"";Bemerkung: vorläufig;\n'
    )
    assert_dated(series)
    assert (series.name, series.attrs["missing"]) == ("AB.D.X1", 2)


def test_any_header_row_can_name_the_column(read):
    content = table("Price,Close,Open\nTicker,ABC,ABC\nDate,,", DATES, VALUES, [1.5, 2, 3])
    assert_dated(read(content, "close"))
    content = table("Title,Bill,Bond\nMultiplier:,1,1\nTime Period,B3,B10", DATES, [1.5, 2, 3], VALUES)
    assert_dated(read(content, "Bond"))
    assert_dated(read(content, "B10"))


def test_maturities_as_column_names(read):
    assert_dated(read(table("Date,0.25,10", DATES, [1.5, 2, 3], VALUES), 10))
    assert_dated(read(table("years:,0.25,10", DATES, VALUES, [1.5, 2, 3]), "0.25"))


def test_column_names_in_another_case_or_with_stray_spaces(read):
    series = read(table('Date," 3 Mo ",6 Mo', DATES, VALUES, [1, 2, 3]), "3  MO ")
    assert_dated(series)
    assert series.name == "3 Mo"


def test_encoding_option(read):
    content = CLEAN.replace("Rate", "Ставка").encode("cp1251")
    assert_dated(read(content, "ставка", encoding="cp1251"))
    with pytest.raises(DataError, match="--encoding"):
        read(content, "ставка")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1946-12", "1947-01"], ["1946-12-01", "1947-01-01"]),
        (["1946M12", "1947m1"], ["1946-12-01", "1947-01-01"]),
        (["194612", "194701"], ["1946-12-01", "1947-01-01"]),
        (["12/1946", "01/1947"], ["1946-12-01", "1947-01-01"]),
        (["Dec-99", "Jan-00"], ["1999-12-01", "2000-01-01"]),
        (["1999 DEC", "January 2000"], ["1999-12-01", "2000-01-01"]),
        (["1959Q1", "1959-Q2", "Q3 1959"], ["1959-01-01", "1959-04-01", "1959-07-01"]),
        (["2020-S1", "2020H2"], ["2020-01-01", "2020-07-01"]),
        (["2020-W53", "2021-W01"], ["2020-12-28", "2021-01-04"]),
        (["1659", "1660"], ["1659-01-01", "1660-01-01"]),
        (["1659-01-31", "1660-01-31"], ["1659-01-31", "1660-01-31"]),
        (["2024/1/2", "2024.01.03"], ["2024-01-02", "2024-01-03"]),
        (["Jan 2, 2024", "Wed, 3rd January 2024", "04JAN2024"], ["2024-01-02", "2024-01-03", "2024-01-04"]),
        (["1. März 2024", "2 août 2024", "2024年9月3日"], ["2024-03-01", "2024-08-02", "2024-09-03"]),
        (["1/2/62", "12/31/99", "1/3/21"], ["1962-01-02", "1999-12-31", "2021-01-03"]),
        (["2-Jan-26", "2-Jan-70", "2-Jan-15"], ["1926-01-02", "1970-01-02", "2015-01-02"]),
        (["01/01/2020", "01/01/2021"], ["2020-01-01", "2021-01-01"]),
        (["1/31/2024 12:05 AM", "1/31/2024 1:05:30 PM"], ["2024-01-31 00:05", "2024-01-31 13:05:30"]),
        (["2024-01-31T09:00:00.25", "2024-01-31 24:00"], ["2024-01-31 09:00:00.25", "2024-02-01"]),
        (["09:30", "09:31"], ["1970-01-01 09:30", "1970-01-01 09:31"]),
        (["1700000000", "1700000060"], ["2023-11-14 22:13:20Z", "2023-11-14 22:14:20Z"]),
        (["2024-01-31T09:00Z", "2024-01-31T10:00Z"], ["2024-01-31 09:00Z", "2024-01-31 10:00Z"]),
        (["31 Jan 2024 09:00 -0330", "31 Jan 2024 10:00 -0330"], ["2024-01-31 12:30Z", "2024-01-31 13:30Z"]),
        (["2024-10-27 02:30+02:00", "2024-10-27 02:30+01:00"], ["2024-10-27 00:30Z", "2024-10-27 01:30Z"]),
        (["2024-03-29 00:00+01:00", "2024-04-02 00:00+02:00"], ["2024-03-29", "2024-04-02"]),
    ],
    ids=lambda cells: cells[0],
)
def test_date_spellings(read, cells, expected):
    values = [1.5 + i for i in range(len(cells))]
    assert_dated(read(table("Date;x", cells, values, separator=";")), expected, values)


@pytest.mark.parametrize("header", ["Date,Time,x", "Date Time x", "Date x"])
def test_date_and_time_of_day_in_two_columns(read, header):
    content = table(header, DATES[:1] * 2, ["09:00", "09:05"], [1.5, 2.5], separator=header[4])
    assert_dated(read(content), ["2024-01-30 09:00", "2024-01-30 09:05"], [1.5, 2.5])


def test_years_need_no_header(read):
    assert_dated(read("1990 1.5\n1991 2.5\n"), ["1990", "1991"], [1.5, 2.5])


def test_options_settle_ambiguities(read):
    content = "Date,x\n01/02/2024,1.5\n01/03/2024,2.5\n"
    assert_dated(read(content, dayfirst=True), ["2024-02-01", "2024-03-01"], [1.5, 2.5])
    assert_dated(read(content, dayfirst=False), ["2024-01-02", "2024-01-03"], [1.5, 2.5])
    content = table("Date,x", DATES[:2], ['"1,234"', '"2,345"'])
    assert read(content, decimal=".").tolist() == [1234, 2345]
    assert read(content, decimal=",").tolist() == [1.234, 2.345]
    assert read("1,5\n2,25\n", decimal=",").tolist() == [1.5, 2.25]
    assert_dated(read(table("a,b,x", ["2023-01-01", "2023-01-02", "2023-01-03"], DATES, VALUES), date_column="B"))
    assert read("0.1 5\n0.3 6\n", date_column=1).to_dict() == {0.1: 5, 0.3: 6}
    assert read("0.1 5\n0.3 6\n", 2).to_dict() == {0: 5, 1: 6}


def test_other_columns_show_the_decimal_mark(read):
    assert read('Date,a,b\n2024-01-30,"1,234",0.5\n', "a").tolist() == [1234]
    assert read("Date;a;b\n2024-01-30;1.234;0,5\n", "a").tolist() == [1234]


@pytest.mark.parametrize(
    ("content", "name", "values"),
    [
        ("1.5\n2\n3e-2\n", None, [1.5, 2, 0.03]),
        ("1990\n1991\n1992\n", None, [1990, 1991, 1992]),
        ("Short rate\n1,5\n2,25\n", "Short rate", [1.5, 2.25]),
        ("x\n1 500\n2 250\n", "x", [1500, 2250]),
        ("x\n5.2%\n\n5.3%\n\nSource: bank\n", "x", [5.2, 5.3]),
        ('x\nNA\n1.5\n""\n2.5\n.\n', "x", [np.nan, 1.5, np.nan, 2.5, np.nan]),
        ("nan\n1.5\n2.5\n", None, [np.nan, 1.5, 2.5]),
        (",x\n0,1.5\n1,\n2,2.5\n", "x", [1.5, np.nan, 2.5]),
        (",0\n0,1.5\n1,2.5\n", "0", [1.5, 2.5]),
        ('"x"\n"1" 1.5\n"2" 2.5\n', "x", [1.5, 2.5]),
        ("# x\n1.5\n2.5\n", "x", [1.5, 2.5]),
        ("site,x\na,\nb,1.5\nc,\nd,2.5\ne,\n", "x", [np.nan, 1.5, np.nan, 2.5, np.nan]),
    ],
)
def test_undated_files_keep_missing_values_in_place(read, content, name, values):
    series = read(content)
    assert isinstance(series.index, pd.RangeIndex)
    assert series.name == name
    assert_array_equal(series, values)
    assert series.attrs["missing"] == np.isnan(values).sum()


@pytest.mark.parametrize(("header", "name"), [("time,x", "time"), ("t,x", "t"), ("# t x", "t")])
def test_numeric_time(read, header, name):
    series = read(table(header, [0, 0.25, 0.5, 1], [1.5, 2.5, "NA", 3.5], separator=header[-2]))
    assert series.to_dict() == {0: 1.5, 0.25: 2.5, 1: 3.5}
    assert (series.name, series.index.name, series.index.dtype) == ("x", name, np.float64)


REFUSED = [
    (table("Date,a,b", DATES, VALUES, VALUES), r"'a', 'b'.*column= \(--column\)"),
    ("1,5\n2,25\n", "--decimal ,"),
    ("Date,x\n01/02/2024,1\n01/03/2024,2\n", r"'01/02/2024' \(line 2\).*dayfirst=True.*--monthfirst"),
    ("Date,x\n13/02/2024,1\n02/14/2024,2\n", r"line 2\) has the day first.*line 3\) has the month first"),
    ("Date,x\n24/01/30,1\n24/01/31,2\n24/02/01,2\n", "could begin or end with its year"),
    ("Date,x\nJan-20,1\nJan-21,2\nJan-22,2\n", "a month and a year or a month and a day"),
    ('Date,x\n2024-01-30,"1,234"\n', r"'1,234' \(line 2\).*1.234 or 1234.*--decimal"),
    ("Date;x\n2024-01-30;1.234\n", r"'1.234' \(line 2\).*--decimal"),
    ("Date;x\n2024-01-30;1,5\n2024-01-31;2.5\n", r"'2.5' \(line 3\).*decimal mark"),
    (CLEAN + "2024-01-31,7\n", r"duplicate date: '2024-01-31' \(line 5\) repeats '2024-01-31' \(line 3\)"),
    ("t,x\n0,1.5\n1,2.5\n1,3.5\n", r"duplicate time: '1' \(line 4\)"),
    (table("a,b,x", ["2023-01-01", "2023-01-02", "2023-01-03"], DATES, VALUES), "'a', 'b'.*--date-column"),
    (CLEAN.replace("5.25", "oops"), r"'oops' \(line 2\).*na_values= \(--na\)"),
    (CLEAN.replace("-0.5", "inf"), r"'inf' \(line 3\)"),
    (CLEAN.replace("-0.5", "1e999"), r"'1e999' \(line 3\).*finite"),
    (CLEAN.replace("1234.5", "12*"), r"'12\*' \(line 4\)"),
    (CLEAN.replace("1234.5", "1,234.5"), "line 4 has 3 fields but the header has 2"),
    (table("Date,x", DATES, ["1,5", "2,5", "3,5"]), "line 2 has 3 fields but the header has 2"),
    (CLEAN.replace("2024-01-30", "2024-01-3O"), r"\(line 2\).*not a date"),
    (CLEAN.replace("2024-01-30", "oops"), r"\(line 2\).*not a date"),
    (CLEAN.replace("2024-01-30", ""), r"\(line 2\).*not a date"),
    (CLEAN.replace("2024-01-31", "2024-02-30"), r"\(line 3\).*not a date"),
    (CLEAN.replace("2024-01-31", "today"), r"\(line 3\).*not a date"),
    (CLEAN.replace("2024-02-01", "oops"), r"\(line 4\).*not a date"),
    (CLEAN.replace("2024-02-01", ""), r"\(line 4\).*not a date"),
    (CLEAN.replace("2024-02-01,", "2024-02-01;"), r"\(line 4\).*not a date"),
    (CLEAN.replace("2024-01-30,", "2024-01-30;"), r"\(line 2\).*not a date"),
    (CLEAN + "2024-02-", r"\(line 5\).*not a date"),
    (CLEAN + CLEAN.replace("2024", "2025"), r"\(line 5\)"),
    ("Date,x\n20240130,1\n20240132,2\n", r"'20240132' \(line 3\)"),
    ("when,x\n30~01~2024,1\n31~01~2024,2\n", r"'30~01~2024' \(line 2\).*not a date"),
    ("Date,x\n2024-01-30 09:00Z,1\n2024-01-30 10:00,2\n", "UTC offset"),
    ("Time,x\n23:58,1\n23:59,2\n00:00,2\n", r"no dates.*'00:00' \(line 4\)"),
    ("x\n1.5\noops\n2.5\n", r"'oops' \(line 3\)"),
    ("x\n1.5\n2.5\noops\n", r"'oops' \(line 4\)"),
    ("x\nabout 1.5\n2.5\n", r"\(line 2\)"),
    ("x\n1.5\nabout 2.5\n", r"\(line 3\)"),
    (CLEAN + "see note\n2024-02-O2,4\n", r"\(line 5\)"),
    ("T,x\n20.5,1\n18,2\n19,3\n", "several columns hold numbers"),
    ("x\n1.5?\n2.5\n3.5\n", r"'1.5\?' \(line 2\)"),
    ("t,x\n0,oops\n1,2.5\n2,3.5\n", r"'oops' \(line 2\)"),
    (table("Date,x,note", DATES, VALUES, ['"open', "b", "c"]), "quote opened on line 2"),
    ("t x note\n0 1.5 a\n1 b\n2 2.5 c\n", "line 3 has 2 of 3 fields"),
    (table("Date,x", DATES, "..."), "'x' has no values"),
    (table("Date", DATES), "no column of numbers"),
    ("Date,Rate\n", "no rows of numbers"),
    ("", "empty"),
    (" \n\n", "empty"),
    (bytes(range(256)), "binary"),
    ("<!DOCTYPE html><title>404</title>", "web page"),
    (b"\xd0\xcf\x11\xe0\xa1\xb1", r"\.xls"),
    (gzip.compress(CLEAN.encode())[:-12], "cannot be unpacked"),
    (zipped(a=CLEAN, b=CLEAN), "2 files"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=range(len(REFUSED)))
def test_doubtful_files_are_refused_with_cause_and_place(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"column": "Yield"}, "no column 'Yield'.*'Date', 'Rate'"),
        ({"column": "Date"}, "holds the dates"),
        ({"date_column": "When"}, "no column 'When'.*--date-column"),
        ({"decimal": ";"}, "not a decimal mark"),
        ({"decimal": ","}, r"'5.25' \(line 2\)"),
        ({"dayfirst": "no"}, "dayfirst cannot be"),
        ({"encoding": "klingon"}, "not a text encoding"),
        ({"sheet": "Data"}, "only xlsx"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(DataError, match=message):
        read(CLEAN, **options)


def test_bad_paths(tmp_path):
    with pytest.raises(DataError, match=r"absent\.csv: there is no such file"):
        read_series(tmp_path / "absent.csv")
    with pytest.raises(DataError, match="directory"):
        read_series(tmp_path)
    with pytest.raises(DataError, match="name of a file"):
        read_series([1.0, 2.0])


def test_no_damage_to_a_file_gives_another_kind_of_error(read):
    random = np.random.default_rng(0)
    texts = [text for text in SAVED_AS.values() if isinstance(text, str)]
    for text in texts * 8:
        position = random.integers(len(text))
        insertion = random.choice([*'\n\n,;"\t -.:9x#%', ""])
        try:
            series = read(text[:position] + insertion + text[position + random.integers(4) :])
        except DataError:
            continue
        assert series.index.is_monotonic_increasing


LONG = 3000
LONG_VALUES = np.random.default_rng(1).lognormal(0, 3, LONG)
LONG_TIMES = pd.date_range("2001-01-01", periods=LONG, freq=pd.Timedelta(hours=7))


@functools.cache
def long_table(header, spelling, separator):
    return table(header, LONG_TIMES.strftime(spelling), LONG_VALUES.tolist(), separator=separator)


def long_file(header="Date,x", spelling="%Y-%m-%d %H:%M", separator=",", middle=None):
    lines = long_table(header, spelling, separator).split("\n")
    if middle is not None:
        lines[1501] = middle.format(*lines[1501].split(separator))
    return "\n".join(lines)


@pytest.mark.parametrize(
    "content",
    [
        long_file(),
        "Title\n\n" + long_file() + ",\n\nSource: bank\n",
        long_file(spelling="%d/%m/%Y %H:%M"),
        long_file(spelling="%d %b %Y %H:%M"),
        long_file("Date\tx", separator="\t").replace("\n", "\r\n"),
        long_file("Date,Time,x", "%Y-%m-%d,%H:%M"),
        long_file("Date Time x", separator=" "),
        long_file("Date,note,x", '%Y-%m-%d %H:%M,"a, b"'),
    ],
    ids=range(8),
)
def test_long_tidy_files_are_read_in_bulk_to_the_last_digit(read, monkeypatch, content):
    monkeypatch.delattr(delimited, "series_from_rows")
    series = read(content)
    assert_array_equal(series, LONG_VALUES)
    assert_array_equal(series.index, LONG_TIMES)


@pytest.mark.parametrize(
    "middle",
    [
        *("{0},", "{0}", "{0},nd", "{0},Nan", "{0},5%", "{0},−5", '{0},"1,234.5"', "{0} , {1} ", "{0},{1},"),
        *("{0},{1},7", "{0},oops", "{0},inf", "{0},True", '{0},"{1}', "{0},1_0", "{0},0x10"),
        *("", ",", "  ", '""', "# note", "# {0},{1}", ",{1}", "now,{1}", "NaT,{1}", "2001-01-01 00:00,{1}"),
        *("2001-02-30 00:00,{1}", "1.5,{1}"),
    ],
)
@pytest.mark.parametrize(("header", "spelling"), [("Date,x", "%Y-%m-%d %H:%M"), ("t,x", "%y%j.%H"), ("site,x", "a")])
def test_bulk_and_row_by_row_reading_agree(read, monkeypatch, header, spelling, middle):
    content = long_file(header, spelling, middle=middle)

    def outcome():
        try:
            series = read(content)
        except DataError as error:
            return str(error)
        return series.to_numpy().tobytes(), series.index.to_numpy().tobytes(), series.attrs

    in_bulk = outcome()
    monkeypatch.setattr(delimited, "read_in_bulk", lambda *arguments: None)
    assert in_bulk == outcome()


def test_long_plain_column(read):
    cells = [*LONG_VALUES[:1500].tolist(), "", "NA", '""', *LONG_VALUES[1500:].tolist()]
    assert_array_equal(read(table("x", cells)), np.insert(LONG_VALUES, 1500, [np.nan, np.nan]))


def test_a_series_that_starts_late_in_a_long_file(read):
    cells = [""] * 2000 + LONG_VALUES[2000:].tolist()
    series = read(table("Date,x", LONG_TIMES, cells))
    assert_array_equal(series, LONG_VALUES[2000:])
    assert (series.name, series.attrs["missing"]) == ("x", 2000)


def test_an_error_deep_in_a_long_file_names_its_line(read):
    with pytest.raises(DataError, match=r"'oops' \(line 1502\)"):
        read(long_file(middle="{0},oops"))


def workbook(number_format=None, **sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell in sheet["B"] if number_format else ():
            cell.number_format = number_format
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


SHEET_ROWS = [["Date", "Rate"], *zip(map(datetime.date.fromisoformat, DATES), VALUES, strict=True)]


def test_workbook_with_notes_titles_and_numbers_stored_as_text(read):
    rows = [["Rates"], [], *SHEET_ROWS[:3], ["2024-02-01", "1.234,5"], ["2024-02-02", "#N/A"], ["Source: bank"]]
    series = read(workbook(Notes=[["Daily rates"]], Data=rows))
    assert_dated(series)
    assert (series.name, series.attrs["missing"]) == ("Rate", 1)


def test_workbook_with_several_tables(read):
    content = workbook(Monthly=[[1], [2]], Daily=SHEET_ROWS)
    assert_dated(read(content, sheet="daily"))
    with pytest.raises(DataError, match=r"'Monthly', 'Daily'.*sheet= \(--sheet\)"):
        read(content)
    with pytest.raises(DataError, match="no sheet 'Weekly'"):
        read(content, sheet="Weekly")


def test_workbook_percentages_read_as_shown(read):
    assert read(workbook("0.0%", Data=[["t", "x"], [0, 0.052], [1, 0.07]])).tolist() == [5.2, 7]


@pytest.mark.parametrize(
    "index",
    [
        pd.DatetimeIndex(DATES),
        pd.PeriodIndex(DATES, freq="D"),
        pd.Index(DATES),
        pd.Index(map(datetime.date.fromisoformat, DATES)),
        pd.Index([20240130, 20240131, 20240201], name="date"),
    ],
    ids=["timestamps", "periods", "text", "dates", "digits"],
)
def test_parquet(read, index):
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame({"Rate": VALUES, "Other": [1, 2, 3]}, index=index).iloc[::-1]
    assert_dated(read(frame.to_parquet(), "rate"))
    with pytest.raises(DataError, match="--column"):
        read(frame.to_parquet())


def test_parquet_keeps_time_zones_and_undated_gaps(read):
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame({"when": pd.DatetimeIndex(DATES, tz="Asia/Tokyo"), "x": [1.5, None, 2.5]})
    assert str(read(frame.to_parquet()).index.tz) == "Asia/Tokyo"
    assert_array_equal(read(frame[["x"]].to_parquet()), [1.5, np.nan, 2.5])


@pytest.mark.parametrize(
    ("content", "module", "extra"),
    [(zipped(**{"[Content_Types].xml": "?"}), "openpyxl", "excel"), (b"PAR1\0PAR1", "pyarrow", "parquet")],
    ids=["xlsx", "Parquet"],
)
def test_damaged_binary_files_and_absent_extras(read, monkeypatch, content, module, extra):
    pytest.importorskip(module)
    with pytest.raises(DataError, match="not a readable"):
        read(content)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(DataError, match=rf"amle\[{extra}\]"):
        read(content)


@pytest.mark.skipif(not REAL_DATA.is_dir(), reason="the real exports in ../shared/data are absent")
@pytest.mark.parametrize(
    ("name", "column", "count", "first", "last", "total"),
    [
        ("FEDFUNDS", None, 750, "1954-07-01", "2016-12-01", 3691.76),
        ("10yrCMrate", None, 14802, "1962-01-02", "2021-04-08", 88914.88),
        ("VIX", None, 7900, "1990-01-02", "2021-05-14", 154027.13),
        ("Irates", "r1", 531, "1946-12-01", "1991-02-01", 2559.504),
        ("exports/fred_DTB3_dots", None, 1252, "2017-04-20", "2022-04-20", 1313.72),
        ("exports/fred_DTB3_empty", None, 5004, "2006-03-27", "2026-03-26", 8160.09),
        ("exports/treasury_2000", "3 Mo", 251, "2000-01-03", "2000-12-29", 1505.98),
        ("exports/yahoo_TNX", "Close", 2766, "2011-07-28", "2022-07-27", 5692.367),
        ("exports/ecb_estr", None, 1618, "2019-10-01", "2026-01-23", 2013.284),
        ("exports/bundesbank_svensson_beta0", None, 7064, "1997-08-07", "2025-06-06", 20435.7594),
    ],
)
def test_real_exports(name, column, count, first, last, total):
    series = read_series(REAL_DATA / f"{name}.csv", column)
    assert (len(series), series.index[0], series.index[-1]) == (count, pd.Timestamp(first), pd.Timestamp(last))
    assert series.sum() == pytest.approx(total, abs=1e-4)
    assert date_spacing(series.index).length == (1 / 12 if name in ("FEDFUNDS", "Irates") else 1 / 252)
