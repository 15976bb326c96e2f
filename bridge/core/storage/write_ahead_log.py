"""Finds damage in the write-ahead log of a file that has no witness, as release 0.1's has none.

The layout is that of "The Write-Ahead Log" in SQLite's description of its file format.
"""

import struct

_HEADER = struct.Struct(">4I8s2I")  # magic, version, page size, sequence, salt, checksum
_FRAME = struct.Struct(">2I8s2I")  # page, pages after a commit or 0, salt, checksum
_BYTE_ORDERS = {0x377F0682: "<", 0x377F0683: ">"}
_MASK = 0xFFFFFFFF


def hides_commits(log: bytes) -> bool:
    """Whether SQLite would drop commits that were complete.

    A power cut can tear only the last commit. So two commits after a bad frame prove damage.
    """
    if len(log) <= _HEADER.size + _FRAME.size or not any(log):
        return False
    magic, _, page_size, _, salt, *stated = _HEADER.unpack_from(log)
    order = _BYTE_ORDERS.get(magic)
    if order is None:
        return True
    running = _checksum(order, log[:24], [0, 0])
    if running != stated:
        return True
    intact = True
    hidden = 0
    for start in range(
        _HEADER.size, len(log) - _FRAME.size - page_size + 1, _FRAME.size + page_size
    ):
        _, commit, frame_salt, *stated = _FRAME.unpack_from(log, start)
        if intact:
            page = log[start + _FRAME.size : start + _FRAME.size + page_size]
            running = _checksum(order, log[start : start + 8] + page, running)
            intact = frame_salt == salt and running == stated
        if not intact and commit and frame_salt == salt:
            hidden += 1
    return hidden > 1


def _checksum(order: str, data: bytes, start: list[int]) -> list[int]:
    first, second = start
    for one, two in struct.iter_unpack(f"{order}2I", data):
        first = (first + one + second) & _MASK
        second = (second + two + first) & _MASK
    return [first, second]
