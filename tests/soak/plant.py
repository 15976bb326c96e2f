"""Everything that a campaign starts: the field, the broker, the disk and the bridge."""

import itertools
import json
import sys
import threading
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import msgspec

from tests.soak import site
from tests.soak.bridge_process import ROOT, Bridge
from tests.soak.clock import WallClock
from tests.soak.disk import Disk
from tests.soak.records import Done, FromField, Journal
from tests.support.mqtt import Mosquitto
from tests.support.processes import Process
from tests.support.waiting import free_port, until

_decode = msgspec.json.Decoder(FromField).decode


class Plant:
    def __init__(
        self, stack: ExitStack, directory: Path, seed: int, breakages: Sequence[str]
    ) -> None:
        """`stack` ends it all."""
        self.journal = Journal()
        self.modbus_port: int = free_port()
        self.http_port: int = free_port()
        self.clock = WallClock(directory / "clock")
        self.disk = Disk(directory / "state")
        stack.callback(self.disk.close)
        # The broker keeps what it has acknowledged across a restart, so any loss is the bridge's.
        self.broker = Mosquitto(directory, f"persistence true\npersistence_location {directory}/")
        stack.callback(self.broker.stop)
        file = directory / "site.yaml"
        ports = self.modbus_port, self.http_port, self.broker.port
        file.write_text(json.dumps(site.site(directory, seed, *ports), indent=1))
        self._field = Process(sys.executable, "-m", "tests.soak.field", file, seed, cwd=ROOT)
        stack.enter_context(self._field)
        self._numbers = itertools.count()
        self._done = -1
        self._lock = threading.Lock()
        self.catch_up()
        self.bridge = Bridge(file, self.clock.path, breakages)
        stack.callback(self.bridge.stop)

    def order(self, bus: str, order: str) -> None:
        """Returns when it has been carried out, and the journal has all that came before."""
        with self._lock:
            number = next(self._numbers)
            self._field.send(f"{number} {bus} {order}")
            until(lambda: self._read_field() >= number, f"the field to take {order!r}")

    def catch_up(self) -> None:
        self.order("all", "nothing")

    def _read_field(self) -> int:
        journal, lines = self.journal, self._field.lines[:]
        del self._field.lines[: len(lines)]
        for index, line in enumerate(lines):
            if not line.startswith("{"):
                self._field.stop()
                said = "\n".join(lines[index:] + self._field.lines)
                raise RuntimeError(f"the simulators have failed:\n{said}")
            record = _decode(line)
            if isinstance(record, Done):
                self._done = record.number
            else:
                journal.note(record)
        return self._done
