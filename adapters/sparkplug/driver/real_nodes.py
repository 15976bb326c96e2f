"""The edge nodes that the hub has known as real. A simulated run must not stand in for one."""

from typing import NoReturn

import anyio

from bridge.model import Host, Wakeup
from bridge.sparkplug.topics import NodeId

NOTE = "real_nodes"
VERSION = 1
SAVE_EVERY_S = 5.0


class RealNodes:
    """A set of ids that outlives the process, in the bus's notes."""

    def __init__(self, host: Host) -> None:
        note = host.notes.get(NOTE)
        is_readable = isinstance(note, dict) and note.get("version") == VERSION
        self._ids: set[str] = set(note["ids"]) if note and is_readable else set()
        self._saved = len(self._ids)
        self._host = host
        self._grown = Wakeup()

    def __contains__(self, node: NodeId) -> bool:
        return str(node) in self._ids

    def add(self, node: NodeId) -> None:
        self._ids.add(str(node))
        self._grown.fire()

    async def keep_saving(self) -> NoReturn:
        while True:
            while len(self._ids) == self._saved:
                await self._grown.wait()
            ids = sorted(self._ids)
            if await self._host.save({NOTE: {"version": VERSION, "ids": ids}}):
                self._saved = len(ids)
            await anyio.sleep(SAVE_EVERY_S)
