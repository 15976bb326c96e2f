"""Everything that a campaign starts: the field, the broker, the disk, the bridge and its hub."""

import itertools
import json
import sys
import threading
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import msgspec

from tests.soak import site
from tests.soak.bridge_process import ROOT, Bridge
from tests.soak.broker import Broker
from tests.soak.clock import Clocks
from tests.soak.disk import Disk
from tests.soak.records import Done, FromField, Journal
from tests.soak.setups import NETWORK, Setup
from tests.support.certificates import Authority
from tests.support.processes import Process
from tests.support.rtu import Cable
from tests.support.waiting import free_port, until

REFRESH_S = 2
_decode = msgspec.json.Decoder(FromField).decode


class Plant:
    def __init__(
        self,
        stack: ExitStack,
        directory: Path,
        seed: int,
        setup: Setup,
        breakages: Sequence[str],
        code: Path,
    ) -> None:
        """`stack` ends it all. `code` is the checkout that the bridge runs from."""
        self.setup = setup
        self.journal = Journal(setup)
        self.modbus_port, self.tls_port, self.http_port, self.hub_port = (
            free_port() for _ in range(4)
        )
        self.clocks = Clocks(directory / "clocks")
        self.disk = Disk(directory / "state")
        stack.callback(self.disk.close)
        self.authority = Authority(directory, "plant")
        self.broker = stack.enter_context(Broker(directory, self.authority))
        self.rtu = stack.enter_context(Cable(directory / "rtu.port"))
        self.site_file = directory / "site.yaml"
        self.site = self._site(directory, seed)
        self.write_site()
        kinds = [f"{bus}={kind}" for bus, kind in setup.ports.items()]
        command = (sys.executable, "-m", "tests.soak.field", self.site_file, seed, *kinds)
        self._field = Process(*command, cwd=ROOT)
        stack.enter_context(self._field)
        self._numbers = itertools.count()
        self._done = -1
        self._lock = threading.Lock()
        self.catch_up()
        self.bridge = Bridge(self.site_file, self.clocks.path, breakages, code)
        stack.callback(self.bridge.stop)
        self.bridges = [self.bridge]
        if not setup.is_first_release:
            self.hub = self._start_hub(directory / "hub")
            stack.callback(self.hub.stop)
            self.bridges.append(self.hub)

    def _site(self, directory: Path, seed: int) -> dict[str, Any]:
        ports = {
            bus: f"{kind}://127.0.0.1:{free_port()}" if kind in NETWORK else f"{directory}/{bus}"
            for bus, kind in self.setup.ports.items()
        }
        login: dict[str, Any] = {"url": f"mqtt://127.0.0.1:{self.broker.port}", "keepalive": "3s"}
        modbus = {"listen": f"127.0.0.1:{self.modbus_port}", "allow_write": ["127.0.0.1"]}
        newer: dict[str, Any] = {}
        if not self.setup.is_first_release:
            tls = {"ca_file": str(self.authority.cert), **self.authority.issue("bridge").keys}
            login |= {"url": f"mqtts://127.0.0.1:{self.broker.secure_port}", "tls": tls}
            modbus["tls"] = {"listen": f"127.0.0.1:{self.tls_port}", **tls}
            modbus["rtu"] = [{"port": str(self.rtu.path), "parity": "none", "allow_write": True}]
            newer["sparkplug"] = {**login, "group": "plant", "allow_write": True}
            newer["history"] = {"max_size": "4MB"}
        return {
            "version": 1,
            "name": "soak",
            "modbus": modbus,
            "http": {"listen": f"127.0.0.1:{self.http_port}"},
            "mqtt": {**login, "refresh": f"{REFRESH_S}s", "home_assistant": True},
            **newer,
            "buses": site.buses(self.setup, ports, seed),
        }

    def _start_hub(self, directory: Path) -> Bridge:
        directory.mkdir()
        hub = {
            "version": 1,
            "name": "hub",
            "modbus": {"listen": f"127.0.0.1:{self.hub_port}"},
            "buses": {"halls": site.hub_bus(f"mqtt://127.0.0.1:{self.broker.port}")},
        }
        (directory / "hub.yaml").write_text(json.dumps(hub, indent=1))
        return Bridge(directory / "hub.yaml", Clocks(directory / "clocks").path, ())

    def write_site(self) -> None:
        """A bridge that starts meanwhile finds the old file or the new one."""
        new = self.site_file.with_suffix(".new")
        new.write_text(json.dumps(self.site, indent=1))
        new.replace(self.site_file)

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
