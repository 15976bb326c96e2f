"""A PBUS+ node without delays, whose channels all count its GETs."""

import os
import time
import tty


class CountingNode:
    def __init__(self) -> None:
        self._fd, self._far = os.openpty()
        tty.setraw(self._far)
        self.port = os.ttyname(self._far)
        self.count = 0

    def answer_get(self) -> float:
        """Serve requests up to the next GET. Returns the time just before its reply went out."""
        while True:
            request = self._read(3)
            request += self._read(request[0] & 15)
            code, data = 0x60, bytes(6)
            if request[1] == 0x5F:
                code, data = 0x6F, request[2:-1]
            elif request[1] == 0x10:
                self.count += 1
                data = bytes.fromhex(f"{self.count % 4096:03x}" * 8)
            reply = bytes([len(data), code]) + data
            reply += bytes([-sum(reply) % 256])
            sent = time.perf_counter()
            os.write(self._fd, reply)
            if request[1] == 0x10:
                return sent

    def _read(self, size: int) -> bytes:
        data = b""
        while len(data) < size:
            data += os.read(self._fd, size - len(data))
        return data
