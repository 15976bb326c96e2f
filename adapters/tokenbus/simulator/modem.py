"""The radio modem, as `firmware/` behaves."""

from collections.abc import Callable
from functools import lru_cache

from adapters.tokenbus.simulator.radio_channel import SHORT_PACKET_S, Radio, RadioChannel

QUEUE_PACKETS = 8
_LONGEST_FRAME = 64


@lru_cache(maxsize=256)
def _shifted(top: int) -> int:
    crc = top << 8
    for _ in range(8):
        crc = (crc << 1 ^ (0x1021 if crc & 0x8000 else 0)) & 0xFFFF
    return crc


def _crc(data: bytes) -> bytes:
    crc = 0xFFFF
    for byte in data:
        crc = (crc << 8 & 0xFFFF) ^ _shifted(crc >> 8 ^ byte)
    return crc.to_bytes(2)


class SimulatedModem(Radio):
    """Frames each packet that it hears for the host, and transmits the host's valid frames."""

    def __init__(self, air: RadioChannel, to_host: Callable[[bytes], object]) -> None:
        super().__init__(air)
        self.dropped = 0
        self._to_host = to_host
        self._frame = bytearray()
        self._escaped = False
        air.promiscuous.append(self)

    def hear(self, packet: bytes) -> None:
        frame = bytearray(b"\xc0")
        for byte in packet + _crc(packet):
            frame.extend({0xC0: (0xDB, 0xDC), 0xDB: (0xDB, 0xDD)}.get(byte, (byte,)))
        self._to_host(bytes(frame) + b"\xc0")

    def from_host(self, data: bytes) -> None:
        for byte in data:
            if byte == 0xC0:
                if self._frame:
                    self._take(bytes(self._frame[:-2]), bytes(self._frame[-2:]))
                self._frame.clear()
            elif byte != 0xDB and len(self._frame) < _LONGEST_FRAME:
                self._frame.append({0xDC: 0xC0, 0xDD: 0xDB}.get(byte, 0) if self._escaped else byte)
            self._escaped = byte == 0xDB

    def _take(self, packet: bytes, crc: bytes) -> None:
        full = self.sending_until - self.air.clock.time() > QUEUE_PACKETS * SHORT_PACKET_S
        if full or crc != _crc(packet) or len(packet) < 2 or packet[0] & 0x9F != len(packet):
            self.dropped += 1
        else:
            # No station acts on less than five bytes.
            self.air.transmit(self, packet.ljust(5, b"\xff"))
