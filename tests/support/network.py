"""A network cable to pull, for sockets on loopback."""

import ctypes
import socket
import struct
from contextlib import suppress

_SO_ATTACH_FILTER, _SO_DETACH_FILTER = 26, 27
_RETURN_NOTHING = ctypes.create_string_buffer(struct.pack("HBBI", 0x06, 0, 0, 0))
"""A socket filter of one instruction, which keeps zero bytes of each packet."""


def drop_packets(sockets, drop):
    """While these sockets drop their packets, their kernel acknowledges nothing."""
    program = struct.pack("HP", 1, ctypes.addressof(_RETURN_NOTHING))
    for each in sockets:
        if drop:
            each.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, program)
        else:
            with suppress(FileNotFoundError):  # It had no filter.
                each.setsockopt(socket.SOL_SOCKET, _SO_DETACH_FILTER, 0)
