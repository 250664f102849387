"""Decoding of a file's bytes into numbered rows of text."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple

from pdegp_jax.readers import unread
from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.options import Options
from pdegp_jax.readers.workbook import MOST_BYTES, workbook_rows

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Maps the full-width forms of East Asian text to their ASCII characters.
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_NUL_AT_AN_EDGE = re.compile(r"(?<![\w.\0])\0(?!\0)|(?<!\0)\0(?![\w.\0])")
# A row that ends in NUL bytes was cut off if it is shorter than all of this many rows before it.
_ROWS_COMPARED_FOR_LENGTH = 20


class Row(NamedTuple):
    """A line of a file as text, with its number counted from 1."""

    number: int
    text: str
    cut: bool = False  # whether the writing may have stopped in mid-line


class Page(NamedTuple):
    """The rows of a text file or a worksheet, before they are split into cells."""

    rows: list[Row]  # those that are not blank
    separator: str | None  # if the caller or the file states it

    def first_lines(self, count: int = 40) -> list[str]:
        """Return the text of the first rows, shortened, by which a format is recognised."""
        return [row.text[:2000] for row in self.rows[:count]]


def read_page(path: Path, options: Options, account: ReadReport) -> Page:
    """Read a text file or an .xlsx worksheet as its non-blank rows."""
    raw = _read_bytes(path)
    is_archive, separator = raw.startswith(b"PK\x03\x04"), options.mark
    is_workbook = is_archive and b"[Content_Types].xml" in raw
    if not is_workbook and (other := unread.identify(raw, path.suffix)):
        is_described = options.all_selectors or options.header_row is not None or options.data_row
        if not (other.has_table and is_described):
            raise ValueError(f"This is {other.name}, which is not read. {other.advice}")
        account.note(f"This is {other.name}, but it is read as a plain table. {other.advice}")
    if is_archive:
        title, texts = workbook_rows(raw, options.sheet)
        account.form.append(f"worksheet {title}")
        rows, separator = [Row(*numbered) for numbered in texts], "\t"
    else:
        rows = _rows(_decode(raw, options.encoding, account), account)
    if rows and (stated := re.fullmatch(r'"?sep=([^\w"])"?\s*', rows[0].text)):
        rows, separator = rows[1:], separator or stated[1]
    if not rows:
        raise ValueError("The file holds no data.")
    return Page(rows, separator)


def _read_bytes(path: Path) -> bytes:
    try:
        size = path.stat().st_size
        with path.open("rb") as file:  # a pipe has no size
            raw = b"" if size > MOST_BYTES else file.read(size or MOST_BYTES + 1)
    except OSError as error:
        raise ValueError(f"Cannot read {path.name}: {error.strerror}.") from None
    if max(size, len(raw)) > MOST_BYTES:
        raise ValueError(f"The file is over the limit of {MOST_BYTES // 10**6:,} MB. Split it.")
    return raw


def _decode(raw: bytes, encoding: str | None, account: ReadReport) -> str:
    encoding = encoding or next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark)), None
    )
    even, odd = raw[:400:2].count(0), raw[1:400:2].count(0)
    if encoding is None and abs(even - odd) > max(len(raw[:400]) / 4, 1):
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding is not None:
            raise ValueError(f"Cannot read it as {encoding} ({error}). Give `encoding`.") from None
        # Digits are the same in every code page, so a wrong one can only garble names, visibly.
        text = raw.decode(encoding := "cp1252", errors="replace")
    account.form.append((encoding or "utf-8").upper())
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if "\0" in text and len(_CONTROL.findall(start := text[:10_000])) > len(start) / 100:
        raise ValueError("This is not a text file or an .xlsx workbook.")
    return text if text.isascii() else text.translate(_FULL_WIDTH)


def _rows(text: str, account: ReadReport) -> list[Row]:
    texts = re.split(r"\r\n|\n|\r", text)
    rows = [Row(number, row) for number, row in enumerate(texts, 1) if row.strip()]
    if texts[-1].strip():
        rows[-1] = rows[-1]._replace(cut=True)
    return _without_nuls(rows, account) if "\0" in text else rows


def _without_nuls(rows: list[Row], account: ReadReport) -> list[Row]:
    """Remove NUL bytes, and skip the rows that they have broken.

    After a power cut, NUL bytes stand for what was never written, which may be half a number.
    """
    kept: list[Row] = []
    lost, mended = [], []
    for row in rows:
        if "\0" not in row.text:
            kept.append(row)
            continue
        text = _NUL_AT_AN_EDGE.sub("", row.text.strip("\0"))
        shortest = min(
            (len(earlier.text) for earlier in kept[-_ROWS_COMPARED_FOR_LENGTH:]), default=0
        )
        if "\0" in text or (row.text.endswith("\0\0") and 0 < len(text) < shortest):
            lost.append(row.number)
            continue
        mended.append(row.number)
        if text.strip():
            kept.append(Row(row.number, text, cut=True))
    if mended:
        account.note(f"Skipped NUL bytes in {len(mended)} line(s), from line {mended[0]} on.")
    account.skipped(lost, "broken by NUL bytes")
    return kept
