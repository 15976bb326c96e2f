"""A Modbus RTU master's end of a pseudo-terminal, with a CRC that owes nothing to the bridge."""

import os
import select
import time
import tty

from tests.support.waiting import PATIENCE_S


def framed(text):
    """The bytes in hexadecimal, and their CRC as the serial line specification computes it."""
    data, crc = bytes.fromhex(text), 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ 0xA001 if crc & 1 else crc >> 1
    return data + crc.to_bytes(2, "little")


class Cable:
    """The bridge opens `path`. Use it in a `with` block."""

    def __init__(self, path):
        self.path = path
        self.plug_in()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.unplug()

    def plug_in(self):
        self.fd, self._far_end = os.openpty()
        tty.setraw(self._far_end)
        self.path.symlink_to(os.ttyname(self._far_end))

    def unplug(self):
        self.path.unlink()
        os.close(self.fd)
        os.close(self._far_end)

    def send(self, data):
        os.write(self.fd, data)

    def receive(self, count, seconds=PATIENCE_S):
        """So many bytes, or those that have come within the time."""
        data, deadline = b"", time.monotonic() + seconds
        while len(data) < count:
            if not select.select([self.fd], [], [], max(0, deadline - time.monotonic()))[0]:
                break
            data += os.read(self.fd, count - len(data))
        return data

    def expect(self, request, reply):
        """Send a request and check its reply. Both are in hexadecimal, without their CRC."""
        self.send(framed(request))
        assert self.receive(len(framed(reply))).hex(" ") == framed(reply).hex(" ")

    def is_silent(self, seconds=0.4):
        return self.receive(1, seconds) == b""
