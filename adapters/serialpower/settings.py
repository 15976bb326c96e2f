"""The site-file keys of a SerialPower network and its devices."""

from dataclasses import replace
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from adapters.kit import LineSettings, port_latency
from bridge.model import Bus, BusSettings, DeviceSettings, Duration, Settings

Id = Annotated[int, Meta(ge=0, le=255)]
Byte = Annotated[int, Meta(ge=0, le=255)]

MAX_DATA_BYTES = 32
MAX_CALLS = 32


class Ids(Settings, frozen=True, kw_only=True):
    """The system processes. The protocol's document names them, but gives no numbers."""

    available_time_slot: Id
    roam_sending_process: Id
    register_sending_process: Id
    unregister_sending_process: Id
    roam_plug_and_play: Id | None = None
    flash_led: Id | None = None

    def by_name(self) -> dict[str, int]:
        stated = msgspec.structs.asdict(self)
        return {name: number for name, number in stated.items() if number is not None}

    def by_number(self) -> dict[int, str]:
        return {number: name for name, number in self.by_name().items()}

    def offers(self) -> frozenset[int]:
        """Those that only the master calls, and after which it releases the line."""
        called = (self.available_time_slot, self.roam_sending_process, self.roam_plug_and_play)
        return frozenset(number for number in called if number is not None)


class Times(Settings, frozen=True, kw_only=True):
    """The timing of a network. The defaults are guesses, as the document gives no times."""

    interrupt: Annotated[
        Duration, Meta(description="From pulling the line low to a message's first byte.")
    ] = Duration(0.010)
    slot: Annotated[
        Duration, Meta(description="From the end of the master's message to the end of a reply.")
    ] = Duration(0.060)
    gap: Annotated[Duration, Meta(description="The master's pause before each message.")] = (
        Duration(0.020)
    )
    latency: Annotated[
        Duration | None, Meta(description="The same as the bus's latency, which takes precedence.")
    ] = None


class Call(Settings, frozen=True, kw_only=True):
    """A message that the bridge sends by itself. Its meaning is up to the site's nodes."""

    to: Annotated[Id, Meta(description="The process to call.")]
    data: Annotated[
        tuple[Byte, ...], Meta(description="The data bytes. Those left out are sent as 255.")
    ] = ()
    after: Annotated[
        Duration, Meta(description="The least time since the message before it in the list.")
    ] = Duration(0)


Calls = Annotated[tuple[Call, ...], Meta(max_length=MAX_CALLS)]


class Manager(Settings, frozen=True, kw_only=True):
    """What the bridge does for other nodes each time that the network powers up."""

    register: Annotated[
        tuple[Id, ...], Meta(description="Processes that get slots without answering a roam.")
    ] = ()
    configure: Annotated[Calls, Meta(description="Messages to send once, in this order.")] = ()


class SerialPowerSettings(BusSettings, frozen=True, kw_only=True):
    """The keys of a SerialPower bus."""

    baud: Annotated[int, Meta(ge=50, le=4_000_000)] = 2400
    mode: Literal["master", "node", "listen"] = "master"
    ids: Annotated[
        Ids | None, Meta(description="Required. `fieldbridge serialpower ids` prints it.")
    ] = None
    user_ids: Annotated[
        tuple[Id, Id] | None, Meta(description="The first and the last ID to roam.")
    ] = None
    process_id: Annotated[Id | None, Meta(description="The bridge's own ID.")] = None
    plug_and_play: bool = False
    data_bytes: Annotated[
        int, Meta(ge=2, le=MAX_DATA_BYTES, description="The data bytes in every message.")
    ] = 2
    manager: Manager = Manager()
    timing: Times = Times()
    interrupt_as: Annotated[
        Literal["break", "zero_byte"] | None,
        Meta(description="By default a break on a local serial port, else a zero byte."),
    ] = None
    driver_enable: Annotated[
        bool, Meta(description="As master, hold RTS asserted except during slots.")
    ] = False
    roam_interval: Annotated[
        Duration, Meta(description="As master, how long a process may be quiet before a roam.")
    ] = Duration(10)

    @property
    def system(self) -> Ids:
        assert self.ids is not None, "the review refuses a bus without ids"
        return self.ids

    @property
    def user_range(self) -> range:
        return range(self.user_ids[0], self.user_ids[1] + 1) if self.user_ids else range(0)

    def line(self) -> LineSettings:
        line = LineSettings.of(
            self, transmit=self.mode != "listen", rts=self.driver_enable, polled=False
        )
        if self.latency is None and (self.timing.latency or 0) > port_latency(self):
            return replace(line, latency=self.timing.latency)
        return line


class GroupSettings(DeviceSettings, frozen=True, kw_only=True):
    """A device is a group of points. It has no address: its sources name the processes."""

    poll: Annotated[
        Duration | None,
        Meta(description="How often its processes send; never if they send only on a change."),
    ] = None
    query: Annotated[
        Calls, Meta(description="Messages that ask its processes for data, sent every poll.")
    ] = ()
    initial: Annotated[
        dict[str, Byte],
        Meta(description="By output, such as to.30.low: what to send until it has been written."),
    ] = {}


Network = Bus[SerialPowerSettings, GroupSettings]
