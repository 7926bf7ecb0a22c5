"""From a path to unpacked bytes, and from bytes to UTF-8 text."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path

import numpy as np

from amle._errors import DataError
from amle._tables.cells import listed
from amle._tables.options import ENCODING

_ZIP = b"PK\x03\x04"
_DECOMPRESSORS = {b"\x1f\x8b": gzip, b"BZh91AY&SY": bz2, b"\xfd7zXZ\x00": lzma}
# UTF-32 comes first because its mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL_BYTES = re.compile(rb"[\x01-\x08\x0e-\x19]")
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old-style (.xls) or password-protected workbook",
    rb"%PDF": "a PDF document",
    rb"\s*<(?:!doctype|html|\?xml|table|head|body)": "a web page or XML, as a failed download can be",
    rb"\s*(?:\{\s*\"|\[\s*[\[{])": "JSON",
}


def load(path: Path) -> bytes:
    """Read a file and undo any compression, going by its content and not its name."""
    try:
        if path.is_dir():
            raise DataError("this is a directory. Give the path of a file in it.")
        content = path.read_bytes()
    except DataError:
        raise
    except FileNotFoundError:
        advice = "Download it first." if re.match(r"(https?|ftp):", str(path)) else "Check the path."
        raise DataError(f"there is no such file. {advice}") from None
    except (OSError, ValueError) as error:
        raise DataError(f"the file cannot be opened: {getattr(error, 'strerror', error)}.") from error
    try:
        return _unpack(content)
    except DataError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as e:
        raise DataError(f"the file cannot be unpacked ({e}). Download or save it again.") from e


def is_workbook(content: bytes) -> bool:
    return content.startswith(_ZIP)


def is_parquet(content: bytes) -> bool:
    return content.startswith(b"PAR1") and (content.endswith(b"PAR1") or b"\0" in content[:1024])


def _unpack(content: bytes) -> bytes:
    for magic, module in _DECOMPRESSORS.items():
        if content.startswith(magic):
            return module.decompress(content)
    if not content.startswith(_ZIP):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/", name)]
        if "[Content_Types].xml" in names:
            return content
        if "mimetype" in names:
            raise DataError("this is an OpenDocument file. Save it as CSV or xlsx.")
        if len(names) != 1:
            raise DataError(f"the archive holds {len(names)} files ({listed(names)}). Unpack the one to read.")
        return archive.read(names[0])


def as_utf8(content: bytes, encoding: str | None) -> bytes:
    """Recode text as UTF-8 with no byte-order mark and with lines that end in LF or CRLF."""
    _refuse_other_formats(content)
    text = _recode(content, encoding or _marked_encoding(content))
    text = text.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")  # DOS ended files with Ctrl-Z
    if b"\0" in text or _CONTROL_BYTES.search(text, 0, 4096):
        raise DataError(
            "this is a binary file, not text, xlsx or Parquet. Save it as CSV or, if it is text,"
            f" name its encoding with {ENCODING}."
        )
    if b"\r" in text and _has_lone_return(text):
        # Python's csv module doubles the CR of each line when a Windows file is opened as text.
        text = re.sub(rb"\r\r\n|\r\n?", b"\n", text)
    if not text or text.isspace():
        raise DataError("the file is empty. Download or save it again.")
    return text


def _has_lone_return(text: bytes) -> bool:
    # Ten times quicker than a regular expression, in blocks that stay in the cache.
    codes, block = np.frombuffer(text, np.uint8), 2**18
    pieces = (codes[i : i + block + 1] for i in range(0, len(codes), block))
    return text.endswith(b"\r") or any(((piece[:-1] == 13) & (piece[1:] != 10)).any() for piece in pieces)


def _refuse_other_formats(content: bytes) -> None:
    opening = content[:256].removeprefix(codecs.BOM_UTF8)
    for pattern, description in _OTHER_FORMATS.items():
        if re.match(pattern, opening, re.IGNORECASE):
            raise DataError(f"this is {description}. Save the data as CSV or xlsx.")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows in the zero byte beside every digit.
    opening = content[:4096]
    even, odd = opening[0::2].count(0), opening[1::2].count(0)
    if max(even, odd) > len(opening) / 4 and min(even, odd) < len(opening) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _recode(content: bytes, encoding: str | None) -> bytes:
    if encoding is None and content.isascii():
        return content
    try:
        return content.decode(encoding or "utf-8").encode()
    except LookupError:
        raise DataError(f"{encoding!r} is not a text encoding. Give {ENCODING} one like cp1252.") from None
    except UnicodeError as error:
        if encoding is None:
            # Code pages agree on digits, so a wrong one can garble a name but not a value.
            return content.decode("cp1252", errors="replace").encode()
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise DataError(f"line {line} is not {encoding} text. Name the encoding with {ENCODING}.") from None
