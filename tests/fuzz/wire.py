"""The five codecs, each behind its decoder, in every mode.

An input is a run of pieces: a byte of flags, a length, and that many bytes. One flag gives a piece
a right checksum, so that the fuzzer gets past it.
"""

import asyncio
import math
from binascii import crc_hqx
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import msgspec

from adapters.kit.testing import Bench
from bridge.config import registry
from bridge.config.load import load_site
from bridge.config.planning.profiles import SHIPPED
from bridge.model import Bus

_SENT, _SEALED = 1, 2
_PAUSES_S = (0.0, 0.001, 0.02, 0.1, 0.5, 2.0, 5.0, 4000.0)
_VARIANTS: dict[str, list[dict[str, Any]]] = {
    "pbus": [{}],
    "tokenbus": [{}, {"mode": "listen"}, {"mode": "base_station"}],
    "spiral": [{}, {"mode": "listen"}, {"mode": "listen", "dialect": None}],
    "serialpower": [{}, {"mode": "node"}, {"mode": "listen"}],
    "pqm": [{}],
}


def _slip(data: bytes) -> bytes:
    body = data + crc_hqx(data, 0xFFFF).to_bytes(2)
    return b"\xc0" + body.replace(b"\xdb", b"\xdb\xdd").replace(b"\xc0", b"\xdb\xdc") + b"\xc0"


def _spiral(data: bytes) -> bytes:
    text = bytes(byte & 0x7F for byte in data)
    frame = b"@" + text + b"%02X\r" % (sum(text) % 256)
    return bytes(byte | byte.bit_count() % 2 << 7 for byte in frame)


_SEALS: dict[str, Callable[[bytes], bytes]] = {
    "pbus": lambda data: data + bytes([-sum(data) % 256]),
    "tokenbus": _slip,
    "spiral": _spiral,
}


def _buses(protocol: str) -> list[Bus[Any, Any]]:
    bus = load_site(SHIPPED / "sites" / f"{protocol}.yaml").buses[0].bus
    changed = (msgspec.structs.replace(bus.settings, **keys) for keys in _VARIANTS[protocol])
    return [replace(bus, settings=settings) for settings in changed]


def _decode(protocol: str, buses: list[Bus[Any, Any]], data: bytes) -> None:
    bus = buses[data[0] % len(buses) if data else 0]
    decoder = registry.adapter_for(protocol).decoder(bus)
    time, at = 0.0, 1
    while at + 1 < len(data):
        flags, piece = data[at], data[at + 2 : at + 2 + data[at + 1]]
        at += 2 + len(piece)
        time += _PAUSES_S[flags >> 2 & 7]
        piece = _SEALS.get(protocol, bytes)(piece) if flags & _SEALED else piece
        for frame in decoder.feed(time, "tx" if flags & _SENT else "rx", piece):
            assert {device for device, _ in frame.readings} <= {each.key for each in bus.devices}
    decoder.feed(time + 3600, "rx", b"")


def _recordings(protocol: str, buses: list[Bus[Any, Any]]) -> Iterator[bytes]:
    """What the driver and its simulator say to each other."""
    for number, bus in enumerate(buses):
        bench = Bench(type(registry.adapter_for(protocol)), bus)
        bench.run(lambda _: asyncio.sleep(60))
        traffic = bench.core.traffic
        for first in range(0, min(len(traffic), 400), 40):
            seed, last = bytes([number]), traffic[first][0]
            for time, direction, piece in traffic[first : first + 60]:
                gap = time - last
                pause = min(range(8), key=lambda n: abs(math.sqrt(_PAUSES_S[n]) - abs(gap) ** 0.5))
                seed += bytes([pause << 2 | (direction == "tx"), len(piece[:255])]) + piece[:255]
                last = time
            yield seed


def target(protocol: str) -> tuple[Callable[[bytes], None], Iterator[bytes]]:
    buses = _buses(protocol)
    return partial(_decode, protocol, buses), _recordings(protocol, buses)
