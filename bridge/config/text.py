"""Reading a user's file."""

import codecs
from pathlib import Path

from bridge.config.report import Place, Report

MAX_FILE_BYTES = 32 * 1024 * 1024

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, named_at: Place, report: Report) -> bytes | None:
    """None, after reporting why at the place that names the file, if it cannot be had."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        report.error(named_at, f"cannot read {path}: {getattr(error, 'strerror', None) or error}")
        return None
    if len(data) > MAX_FILE_BYTES:
        report.error(named_at, f"{path} is larger than {MAX_FILE_BYTES >> 20} MiB")
        return None
    return data


def read_text(path: Path, named_at: Place, report: Report) -> str | None:
    data = read_bytes(path, named_at, report)
    if data is None:
        return None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        place = Place(str(path), data.count(b"\n", 0, error.start) + 1)
        report.error(place, f"byte 0x{data[error.start]:02X} is not UTF-8: save the file as UTF-8")
        return None
