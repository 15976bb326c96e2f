"""Reading a user's file, in whatever encoding an editor or a spreadsheet saved it."""

import re
from pathlib import Path

from bridge.config.parsing.diagnostics import Place, Report, quoted
from bridge.config.parsing.inputs import digest
from bridge.model.unicode_encoding import sniff_encoding

MAX_FILE_BYTES = 32 * 1024 * 1024

_SAME_IN_EVERY_CODE_PAGE = "\xa0°±µ§©®·«»"
_DOUBTFUL_WORD = re.compile(rf"[^\s,;]{{0,30}}[^\0-\x7f{_SAME_IN_EVERY_CODE_PAGE}][^\s,;]{{0,30}}")
# These betray another code page: a run of accented letters, a symbol inside a word, or a piece
# of UTF-8.
_NOT_WESTERN = re.compile(
    r"[\xa1-\xff]{4}|[a-z][\xa1-\xa3\xb9\xbc-\xbf][a-z]|[ÂÃ][\xa0-\xbf]|\ufffd"
)
_SAVE_AS = "save the file as UTF-8"
_SURROGATE = re.compile("[\ud800-\udfff]")
_STRAY_BYTES = range(0xDC80, 0xDD00)
"""Python keeps each byte of a variable that is not UTF-8 as one of these surrogates."""


def read_bytes(path: Path, named_at: Place, report: Report) -> bytes | None:
    """Read a file. If that fails, report why at the place that names it, and return None."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        report.error(named_at, f"cannot read {path}: {getattr(error, 'strerror', None) or error}")
        return None
    if len(data) > MAX_FILE_BYTES:
        report.error(named_at, f"{path} is larger than {MAX_FILE_BYTES >> 20} MiB")
        return None
    report.inputs.digests[str(path)] = digest(data)
    return data


def read_text(path: Path, named_at: Place, report: Report) -> str | None:
    data = read_bytes(path, named_at, report)
    return None if data is None else decode(data, str(path), report)


def decode(data: bytes, file: str, report: Report) -> str | None:
    """Return a file's text, with plain line ends and without a byte-order mark."""
    codec = sniff_encoding(data)
    try:
        return _with_plain_line_ends(data.decode(codec or "utf-8"))
    except UnicodeDecodeError as error:
        if codec is None:
            return _from_code_page(data, file, report)
        sound_part = _with_plain_line_ends(error.object[: error.start].decode(codec, "replace"))
        place = Place(file, sound_part.count("\n") + 1)
        name = codec.removesuffix("-sig").upper()
        report.error(place, f"this is not {name}, as the rest is: {_SAVE_AS}")
        return None


def valid_unicode(text: str, label: str, place: Place, report: Report) -> str:
    """Mend text with surrogates in it, which no output could encode.

    They come from a variable that is not UTF-8, or from escapes such as `\\ud83d\\udd25`.
    """
    if text.isascii():
        return text
    joined = text.encode("utf-16", "surrogatepass").decode("utf-16", "surrogatepass")
    if not _SURROGATE.search(joined):
        return joined
    report.warn(place, f"{label}: the text is not UTF-8, so guessing Windows-1252")
    return _SURROGATE.sub(_guess_character, joined)


def _guess_character(surrogate: re.Match[str]) -> str:
    if ord(surrogate[0]) in _STRAY_BYTES:
        return surrogate[0].encode(errors="surrogateescape").decode("cp1252", "replace")
    return "\N{REPLACEMENT CHARACTER}"


def _with_plain_line_ends(text: str) -> str:
    """Also drop a repeated byte-order mark, and the padding that DOS programs leave at the end."""
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")


def _from_code_page(data: bytes, file: str, report: Report) -> str | None:
    """Read text as Windows-1252. No file names its code page, so warn where that is a guess."""
    text = _with_plain_line_ends(data.decode("cp1252", "replace"))
    if foreign := _NOT_WESTERN.search(text):
        place = Place(file, text.count("\n", 0, foreign.start()) + 1)
        report.error(place, f"this is neither UTF-8 nor Western European (1252) text: {_SAVE_AS}")
        return None
    if word := _DOUBTFUL_WORD.search(text):
        place = Place(file, text.count("\n", 0, word.start()) + 1)
        secret = re.search("password|token", text.split("\n")[place.line - 1])
        shown = "" if secret else f", which gives {quoted(word[0])}"
        report.warn(place, f"not UTF-8, so guessing Windows-1252{shown}; if wrong, {_SAVE_AS}")
    return text
