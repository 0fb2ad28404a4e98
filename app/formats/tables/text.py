"""Delimited text, in whatever encoding and with whatever separator it was saved."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from itertools import islice

from charset_normalizer import from_bytes

from app.core.errors import Invalid

SPACES = " "
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LEGACY = ["cp1252", "cp1250", "cp1251", "mac_roman", "cp850", "cp932", "gb18030"]
_WORD = re.compile(
    r'"([^"]*)"|(\d[\d.]* (?:mo|month|yr|year|wk|week)s?\b|\S+(?: %)?)', re.IGNORECASE
)


def decode(data: bytes, encoding: str | None) -> tuple[str, str, bool]:
    """The text, its encoding, and whether that is a guess among legacy code pages."""
    guessed = False
    if encoding is None:
        encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and data[:400].count(0) > len(data[:400]) / 4:
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    if encoding is None:
        try:
            data.decode(encoding := "utf-8")
        except UnicodeDecodeError as error:
            _refuse_damaged_utf8(data, error.start)
            encoding, guessed = _code_page(data), True
    try:
        text = data.decode(encoding).replace("\ufeff", "").rstrip("\x1a\x00")
        text.encode()
    except (ValueError, LookupError):
        detail = f"the file is not {encoding} text: give its encoding"
        raise Invalid("bad_file", detail, field="encoding") from None
    if "\x00" in text:
        raise Invalid("bad_file", "the file is neither text nor an xlsx workbook")
    return normalised(text), encoding, guessed


def normalised(text: str) -> str:
    """Names that look the same must be the same, or one issuer becomes two."""
    return unicodedata.normalize("NFC", text).replace("\u00a0", " ")


def _refuse_damaged_utf8(data: bytes, fault: int) -> None:
    """A legacy code page seldom forms valid UTF-8, so a file that mostly does is UTF-8."""
    foreign = re.findall(r"[^\x00-\x7f]", data[: fault + 100_000].decode(errors="replace"))
    if len(foreign) > 3 * foreign.count("\ufffd"):
        line = data.count(b"\n", 0, fault) + 1
        detail = f"line {line} has a byte that is not UTF-8, unlike the rest: correct it"
        raise Invalid("bad_file", f"{detail}, or give encoding", field="encoding", row=line)


def _code_page(data: bytes) -> str:
    """Western Europe's, unless its words would be mostly accents: other scripts look like that."""
    if not re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", data):
        return "cp1252"
    lines = (line for line in data.splitlines() if not line.isascii())
    best = from_bytes(b"\n".join(islice(lines, 200)), cp_isolation=_LEGACY).best()
    return best.encoding if best else "cp1252"


def split(text: str) -> tuple[str, Iterator[list[str]]]:
    """The delimiter and the rows."""
    if declared := re.match(r'"?sep=([,;\t|])"?[,;\t]*(?=[\r\n])', text, re.IGNORECASE):
        return declared[1], _rows(text[declared.end() :], declared[1])
    sample = text[:100_000]
    scores = {
        delimiter: _regularity(sample, delimiter) for delimiter in ("\t", ";", "|", ",", SPACES)
    }
    # Decimal commas and spaced names are regular too, so the rarer delimiters come first.
    delimiter = next(d for d, score in scores.items() if score >= 0.6 * max(scores.values()))
    return delimiter, _rows(text, delimiter)


def _regularity(sample: str, delimiter: str) -> int:
    """How many of the first lines split into several cells. Titles, with no digit, do not count."""
    try:
        rows = list(islice(_rows(sample, delimiter), 200))
    except Invalid:
        return 0
    has_digits = bool(re.search(r"\d", sample))
    return sum(len(row) > 1 for row in rows if not has_digits or re.search(r"\d", "".join(row)))


def _rows(text: str, delimiter: str) -> Iterator[list[str]]:
    lines = io.StringIO(text, newline=None)
    if delimiter == SPACES:
        yield from ([quoted or bare for quoted, bare in _WORD.findall(line)] for line in lines)
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            yield [cell.strip() for cell in row]
    except csv.Error as error:
        raise Invalid("bad_file", f"line {reader.line_num} cannot be read: {error}") from None
