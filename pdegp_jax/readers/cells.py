"""From a text file or a workbook to rows of cells, whatever the encoding and separator."""

import codecs
import csv
import io
import re
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = ("\t", ";", ",", "|", " ")
SPREADSHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!")
_NOT_AN_ERROR = f"(?!{'|'.join(map(re.escape, SPREADSHEET_ERRORS))})"
_COMMENT = re.compile(rf"""^\s*["']?({_NOT_AN_ERROR}#|%|//|!)+\s*""", re.IGNORECASE)
_NUMBER = r"[-+−]?(\d+([.,]\d{3})*(\.\d*|,\d+)?|[.,]\d+)([ed][-+−]?\d+)?"
_CLOCK = r"\d+:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m| ?z| utc| ?[-+]\d\d:?\d\d)?"
_DATE = r"(\d+[-./]\w+[-./]\d+|\d+\.? [a-z]{3,9}\.? \d+|[a-z]{3,9}\.? \d+,? \d+)"
_VALUE = re.compile(
    rf"\(?{_NUMBER}[ij]?(\s?[-+−]\s?{_NUMBER}[ij])?\)?|{_DATE}((,? |t){_CLOCK})?|{_CLOCK}",
    re.IGNORECASE,
)
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
# A quoted cell, or a word with what clearly belongs to it: a unit, a clock time, AM or PM.
_SPACED_CELL = re.compile(
    r'"([^"]*)"|(\d+[-./]\w+[-./]\d+ \d+:\S+(?: [AaPp][Mm]\b)?|\d+:\S+ [AaPp][Mm]\b'
    r"|[^\s(\[]+ [(\[][^\d)\]-][^)\]]*[)\]]|\S+)"
)
_SAMPLE = 200


class Line(NamedTuple):
    number: int
    cells: list[str]
    comment: bool = False


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number, a date or a time."""
    return _VALUE.fullmatch(cell) is not None


def read_lines(path: Path, encoding: str | None, sheet: str | None) -> tuple[list[Line], str]:
    """The rows that are not empty, and their separator."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}.") from None
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path} is an old Excel workbook. Save it as .xlsx or as CSV.")
    if raw.startswith(b"PK\x03\x04"):
        lines, separator = _workbook_lines(path, raw, sheet), ""
    else:
        lines, separator = _text_lines(path, _decode(path, raw, encoding))
    lines = [line for line in lines if any(line.cells)]
    if not lines:
        raise ValueError(f"{path} holds no data.")
    return lines, separator


def _decode(path: Path, raw: bytes, encoding: str | None) -> str:
    encoding = encoding or next(
        (name for mark, name in _MARKS.items() if raw.startswith(mark)), None
    )
    if encoding is None and raw[:400].count(0) > len(raw[:400]) / 4:
        encoding = "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding is not None:
            raise ValueError(
                f"Cannot read {path} as {encoding} ({error}). Give `encoding`."
            ) from None
        # Digits are the same in every code page, so a wrong one can only garble names, visibly.
        text = raw.decode("cp1252", errors="replace")
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    text = text if text.isascii() else text.translate(_FULL_WIDTH)
    if "\0" in text:
        raise ValueError(f"{path} is not a text file or an .xlsx workbook.")
    return text


def _text_lines(path: Path, text: str) -> tuple[list[Line], str]:
    rows = [
        (number, row) for number, row in enumerate(re.split(r"\r\n|\n|\r", text), 1) if row.strip()
    ]
    body = [row for _, row in rows if not _COMMENT.match(row)]
    sample = body[:: max(1, len(body) // _SAMPLE)]
    separator = max(_SEPARATORS, key=lambda candidate: _plausibility(sample, candidate))
    lines, pending = [], ""
    for number, row in rows:
        row = pending + row
        comment = _COMMENT.match(row)
        # A quoted cell may run over several lines.
        if not comment and row.count('"') % 2 and re.search(rf'(^|[{separator}])"[^"]*$', row):
            pending = row + " "
            continue
        pending = ""
        lines.append(
            Line(number, _split(row[comment.end() :] if comment else row, separator), bool(comment))
        )
    if pending:
        raise ValueError(f"{path} has a quotation mark that is never closed: {pending[:40]!r}.")
    return lines, separator


def _split(row: str, separator: str) -> list[str]:
    if separator == " ":
        return [quoted or plain for quoted, plain in _SPACED_CELL.findall(row)]
    if '"' in row:
        cells = next(csv.reader([row], delimiter=separator, skipinitialspace=True))
    else:
        cells = row.split(separator)
    return [cell.strip().strip("'\u200b") for cell in cells]


def _plausibility(sample: list[str], separator: str) -> tuple[float, bool]:
    """The share of the text that falls into cells with values, and whether rows were split."""
    rows = [_split(row[:10_000], separator) for row in sample]
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    covered = sum(len(cell) + 1 for row in rows for cell in row if is_value(cell))
    share = covered / max(1, sum(len(cell) + 1 for row in rows for cell in row if cell))
    # Commas may be decimal marks, so the other separators win unless they do much worse.
    return (share + 0.3 * (separator in "\t;") if width > 1 and share else 0.0), width > 1


def _workbook_lines(path: Path, raw: bytes, sheet: str | None) -> list[Line]:
    import openpyxl

    try:
        book = openpyxl.load_workbook(io.BytesIO(raw), data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError, ValueError) as error:
        raise ValueError(f"{path} is damaged or not an .xlsx workbook ({error}).") from None
    sheets = {
        page.title: [Line(i, [_cell_text(v) for v in row]) for i, row in enumerate(page.values, 1)]
        for page in book.worksheets
    }
    filled = [
        n for n, lines in sheets.items() if any(is_value(c) for line in lines for c in line.cells)
    ]
    if (sheet is None and len(filled) > 1) or (sheet is not None and sheet not in sheets):
        raise ValueError(f"{path} has the sheets {', '.join(sheets)}. Choose one with `sheet`.")
    lines = sheets[sheet or next(iter(filled or sheets))]
    return [line._replace(comment=bool(_COMMENT.match("".join(line.cells[:1])))) for line in lines]


def _cell_text(value: Any) -> str:
    if hasattr(value, "total_seconds"):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(value).strip()
