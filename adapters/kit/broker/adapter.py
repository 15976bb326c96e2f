"""The base of every adapter whose port is an MQTT broker."""

import itertools
import os
import secrets
from abc import abstractmethod
from collections.abc import Iterable
from contextlib import AbstractAsyncContextManager
from typing import Protocol, TypeVar

import anyio
import msgspec

from adapters.kit.broker.link import BrokerLink, open_link
from adapters.kit.broker.settings import BrokerBusSettings, broker_problems, client_settings
from adapters.kit.transport.errors import PortError
from bridge.model import Adapter, Backoff, Bus, Duration, Host, Problem
from bridge.model.bus import D
from bridge.outputs.common.broker.will import Will

FIRST_RECONNECT_S = 0.25
LONGEST_RECONNECT_S = 5.0

B = TypeVar("B", bound=BrokerBusSettings)


class BrokerDriver(Protocol):
    """Lives as long as the bus's process, so it can remember things while the broker is away."""

    def will(self) -> Will | None:
        """The will for the connection that is about to be made."""

    async def drive(self, link: BrokerLink) -> None:
        """Serve a connection until cancelled. Called again for each new one."""

    async def attend(self) -> None:
        """Run beside the connections until cancelled.

        A write that was taken is not failed when its connection ends, since the broker may still
        deliver it. The driver gives it its outcome here.
        """


class BrokerAdapter(Adapter[B, D]):
    """Checks the broker's keys, connects, and connects again for ever."""

    through_broker = True

    @abstractmethod
    def driver(self, bus: Bus[B, D], host: Host) -> BrokerDriver:
        """Make the driver for this bus."""

    def review(self, bus: Bus[B, D]) -> Iterable[Problem]:
        return broker_problems(bus.settings)

    def on_simulator(self, settings: B, port: str) -> B:
        """The simulator makes `port` a symbolic link to the URL of a broker of its own."""
        return msgspec.structs.replace(
            settings,
            port=port,
            other_ports=(),
            version="3.1.1",
            tls=None,
            username=None,
            password=None,
            password_file=None,
            keepalive=Duration(15),
        )

    def open(
        self, settings: B, will: Will | None = None, turn: int = 0
    ) -> AbstractAsyncContextManager[BrokerLink]:
        """Connect to the bus's broker, or to the one whose `turn` it is. Raises `PortError`."""
        try:
            if "://" not in settings.port:
                settings = msgspec.structs.replace(settings, port=os.readlink(settings.port))
            client = client_settings(settings)
        except OSError:
            raise PortError("expected a broker, as in mqtt://HOST:1883") from None
        except ValueError as error:
            raise PortError(str(error)) from None
        # Every broker must take an id of 23 letters and digits.
        client_id = settings.client_id or f"fieldbridge{secrets.token_hex(6)}"
        return open_link(client, client.urls[turn % len(client.urls)], client_id, will)

    async def run(self, bus: Bus[B, D], host: Host) -> None:
        driver = self.driver(bus, host)
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(driver.attend)
            await self._stay_connected(bus.settings, host, driver)

    async def _stay_connected(self, settings: B, host: Host, driver: BrokerDriver) -> None:
        backoff = Backoff(FIRST_RECONNECT_S, LONGEST_RECONNECT_S)
        brokers = 1 + len(settings.other_ports)
        faults: dict[int, str] = {}
        for turn in itertools.count():
            began = host.now()
            try:
                async with self.open(settings, driver.will(), turn) as link:
                    faults.clear()
                    host.port_up()
                    await driver.drive(link)
            except PortError as error:
                # One text for all brokers stays the same from turn to turn, and is logged once.
                faults[turn % brokers] = str(error)
                host.port_down("; ".join(sorted(faults.values())), keep_taken=True)
            backoff.reset_if_stable(host.now() - began)
            if (turn + 1) % brokers == 0:
                await anyio.sleep(backoff.next_pause())
