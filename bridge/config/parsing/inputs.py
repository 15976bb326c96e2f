"""What one load has read, so that a cache can tell later whether it still holds."""

import hashlib
from dataclasses import dataclass, field
from typing import NamedTuple


class Span(NamedTuple):
    """A piece of a text. Lines and columns count from 0, and the end is not a part of it."""

    first_line: int
    first_column: int
    last_line: int
    last_column: int


@dataclass
class Inputs:
    """The files and variables of one load."""

    digests: dict[str, str] = field(default_factory=dict)
    """The digest of each file that has been read."""
    point_blocks: dict[str, list[Span]] = field(default_factory=dict)
    """Where each YAML file has the value of a `points` key."""
    left_out: dict[str, list[Span]] = field(default_factory=dict)
    """These pieces of each YAML file are not to be read, because the cache has what they say."""
    variables: int = 0
    """How many values have had a variable in them."""
    has_variable_in_device: bool = False


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def without(lines: list[str], spans: list[Span]) -> str:
    """Return a text with these pieces blank. The rest keeps its lines and columns."""
    lines = [*lines, ""]  # A block may end after the last line.
    for first, start, last, end in spans:
        head, tail = lines[first][:start], lines[last][end:]
        if first == last:
            lines[first] = head.ljust(end) + tail
        else:
            lines[first : last + 1] = [head, *[""] * (last - first - 1), " " * end + tail]
    return "\n".join(lines)
