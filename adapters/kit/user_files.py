"""Reading a file that a user has named to one of an adapter's commands."""

from pathlib import Path

from bridge.model import UserError
from bridge.model.unicode_encoding import sniff_encoding


def read_file(path: Path, limit: int) -> bytes:
    """Return a file's bytes. Raises `UserError` if it is unreadable or over `limit` bytes."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}") from error
    if len(data) > limit:
        size = f"{limit >> 20} MiB" if limit % (1 << 20) == 0 else f"{limit:,} bytes"
        raise UserError(f"{path} is larger than {size}")
    return data


def as_text(data: bytes) -> str:
    """Decode a file in which only ASCII matters, so that a wrong guess does no harm."""
    codec = sniff_encoding(data)
    if codec:
        return data.decode(codec, "replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")
