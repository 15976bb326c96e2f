"""Finds the nodes on a line, with reads only."""

from collections.abc import Callable
from typing import Any

from adapters.kit import Line
from adapters.pbus import sources
from adapters.pbus.driver.master import Master
from adapters.pbus.protocol import codec
from adapters.pbus.protocol.question import Question
from adapters.pbus.settings import PbusSettings
from bridge.model import Survey


async def discover(settings: PbusSettings, line: Line, progress: Callable[[float], None]) -> Survey:
    late: set[int] = set()
    master = Master(line, settings, lambda exchange: late.update(exchange.late_nodes))
    devices: dict[str, dict[str, Any]] = {}
    for address in range(1, 16):
        for _ in range(settings.retries + 1):
            if await master.ping(address):
                points = await _points(master, address, settings.retries)
                devices[f"node{address}"] = {"address": address, "points": points}
                break
        progress(address / 15)
    remarks = [
        f"Node {address} answered late. Scan again with a longer `timeout` or `latency`."
        for address in sorted(late)
    ]
    return Survey(devices, remarks)


async def _points(master: Master, address: int, retries: int) -> dict[str, dict[str, str]]:
    """GET is the paper's application, not the protocol: it may do anything on another type."""
    names: tuple[str, ...] = sources.IDENTITY
    for _ in range(retries + 1):
        answer = await master.ask(Question(codec.Packet(address, codec.RequestCode.CVER), 2))
        if answer and answer.reply:
            if answer.reply.data == codec.REFERENCE_NODE:
                names = sources.ADC + names
            break
    return {name.replace(".", "_"): {"source": name} for name in names}
