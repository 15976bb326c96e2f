"""The simulated network of a site, and the orders that it takes."""

import math

import anyio

from adapters.kit import Burst, Simulator, Wire
from adapters.serialpower.settings import Ids, Network
from adapters.serialpower.simulator.master import SimulatedMaster
from adapters.serialpower.simulator.nodes import SimulatedNetwork
from adapters.serialpower.simulator.process import PRESSED, Body, Process
from bridge.model import Duration

INVENTED_IDS = Ids(
    available_time_slot=250,
    roam_sending_process=251,
    register_sending_process=252,
    unregister_sending_process=253,
    roam_plug_and_play=254,
    flash_led=249,
)
"""For tests and benchmarks. No real network is known to use them."""
RESPOND_DELAY_S = 0.004
"""Invented: a few instructions of a PICAXE's interpreter."""
IDLE_MASTER_S = 1.0
_ROUNDING_S = 1e-4


class SerialPowerSimulator(Simulator):
    """Puts the simulated nodes, and their master unless the bridge is it, on a wire."""

    ORDERS = (
        "value ID WORD|auto",
        "press ID [WORD]",
        "send ID TO BYTE...",
        "told ID",
        "busy ID TIME",
        "miss 0..1",
        "join ID",
        "leave ID",
        "register BY ID",
        "unregister BY ID",
        "impostor ID CALLER WORD",
        "zero early|late",
        "master stop|start",
    )

    def __init__(self, bus: Network, wire: Wire) -> None:
        super().__init__(bus, wire)
        self._settings = settings = bus.settings
        self.network = SimulatedNetwork(bus, wire.now(), self.silent)
        self.network.say = lambda line: self.say(line)
        self.processes = self.network.processes
        self.master = SimulatedMaster(settings, self.network.user_ids, self._turn)
        self.trespasses = 0
        """How often a bridge that is not the master has sent outside its slot."""
        self._master_runs = True
        self._early_zero = False
        self._interrupted: float | None = None
        self._body = b""

    def order(self, words: list[str]) -> None:
        ids = self._settings.system
        match words:
            case ["value", number, word]:
                self._process(number).held = None if word == "auto" else _word(word)
            case ["press", number, *word] if len(word) <= 1:
                self._sender(number).queue(_word(word[0]) if word else PRESSED)
            case ["send", number, to, *data] if len(data) <= self._settings.data_bytes:
                self._sender(number).outbox.append((_id(to), _id(number), *map(_byte, data)))
            case ["told", number]:
                told = self._process(number).told
                self.say(f"to.{number} = {'nothing' if told is None else told}")
            case ["busy", number, time]:
                self._process(number).busy_until = self.wire.now() + Duration.parse(time)
            case ["miss", share] if 0 <= float(share) <= 1:
                self.network.miss = float(share)
            case ["join", number] if _id(number) not in ids.by_number():
                self.network.join(_id(number))
            case ["leave", number]:
                self._process(number).connected_at = math.inf
            case ["register" | "unregister" as what, by, number]:
                called = ids.by_name()[f"{what}_sending_process"]
                self._sender(by).outbox.append((called, _id(by), _id(by), _id(number)))
            case ["impostor", number, caller, word]:
                body: Body = (self.network.display, _id(caller), *divmod(_word(word), 256))
                self._sender(number).outbox.append(body)
            case ["zero", "early" | "late" as when]:
                self._early_zero = when == "early"
            case ["master", "stop" | "start" as what] if self._settings.mode != "master":
                self._master_runs = what == "start"
                self.master.restart()
            case _:
                super().order(words)

    def _process(self, number: str) -> Process:
        if _id(number) not in self.processes:
            known = ", ".join(map(str, sorted(self.processes)))
            raise ValueError(f"no process {number}; there are: {known}")
        return self.processes[_id(number)]

    def _sender(self, number: str) -> Process:
        if (process := self._process(number)).kind == "receiver":
            raise ValueError(f"process {number} only receives")
        return process

    async def run(self) -> None:
        if self._settings.mode == "master":
            await self._serve_bridge()
        while True:
            if not (self._master_runs and await self.master.step()):
                await self._wait(self.wire.now() + IDLE_MASTER_S)

    async def _serve_bridge(self) -> None:
        wire = self.wire
        while burst := await wire.receive():
            if (body := self._read(burst)) and (reply := self._reply(body, wire.now())):
                if self._settings.driver_enable and not wire.bytes_only:
                    await anyio.sleep_until(burst.ended + RESPOND_DELAY_S)
                    if wire.rts:
                        continue  # no node can pull the line low against the power driver
                self._send(reply, burst.ended + RESPOND_DELAY_S, self._device(reply))
                self.network.hear(reply, wire.now())

    def _reply(self, body: Body, now: float) -> Body | None:
        reply = self.network.hear(body, now)
        return self.network.padded(reply) if reply else None

    async def _turn(self, offer: Body) -> Body | None:
        """The master's message, its slot and the gap. Returns the reply."""
        timing, ids = self._settings.timing, self._settings.system
        if not self._master_runs:
            return None
        opened = self._send(self.network.padded(offer), self.wire.now())
        reply = self._reply(offer, opened)
        if reply:
            self._send(reply, opened + RESPOND_DELAY_S, self._device(reply))
            self.network.hear(reply, opened)
        for_bridge = offer[0] == ids.roam_plug_and_play or offer[1] == self._settings.process_id
        slot = (opened, opened + timing.slot) if for_bridge else None
        own = await self._wait(opened + timing.slot + timing.gap, slot)
        return None if own and reply else own or reply  # two newcomers at once are not heard

    async def _wait(self, until: float, slot: tuple[float, float] | None = None) -> Body | None:
        """Returns what the bridge has sent inside `slot`."""
        body = None
        while burst := await self.wire.receive(until):
            if slot and not body and slot[0] <= burst.started and burst.ended <= slot[1]:
                if body := self._read(burst):
                    self.network.hear(body, self.wire.now())
            else:
                self.trespasses += 1
                self.say(f"the bridge sent {burst.data.hex(' ').upper()} outside its slot")
        return body

    def _device(self, reply: Body) -> str | None:
        process = self.processes.get(reply[1])
        return min(process.devices, default=None) if process else None

    def _send(self, body: Body, at: float, device: str | None = None) -> float:
        """UARTs differ in whether they report a long low as it begins or as it ends."""
        begins = at + self._settings.timing.interrupt
        if self._early_zero:
            self.wire.send(b"\0", at, device)
            return self.wire.send(bytes(body), begins, device)
        return self.wire.send(bytes((0, *body)), begins - self.wire.char_time, device)

    def _read(self, burst: Burst) -> Body | None:
        """As SERIN does: after an interrupt it waits for all its bytes, however long they take."""
        data = burst.data
        if self._interrupted is None or data == b"\0":
            self._interrupted = burst.started if data[0] == 0 else None
            self._body, data = b"", data[1:]
        if self._interrupted is None or not data:
            return None
        # A node needs t_INT to reach its SERIN. A pseudo-terminal does not keep such short pauses.
        ready = self._interrupted + self._settings.timing.interrupt - _ROUNDING_S
        if burst.started < ready and not self.wire.bytes_only:
            self._interrupted = None
            return None
        self._body += data
        length = 2 + self._settings.data_bytes
        if len(self._body) < length:
            return None
        self._interrupted = None
        return tuple(self._body[:length])


def _id(text: str) -> int:
    if not text.isdecimal() or len(text) > 3 or int(text) > 255:
        raise ValueError(f"{text} is no process ID: give 0 to 255")
    return int(text)


def _byte(text: str) -> int:
    if not 0 <= (byte := _word(text)) <= 255:
        raise ValueError(f"{text} is no byte: give 0 to 255")
    return byte


def _word(text: str) -> int:
    try:
        if -0x8000 <= (word := int(text, 0)) <= 0xFFFF:
            return word & 0xFFFF
    except ValueError:
        pass
    raise ValueError(f"{text} is no word: give -32768 to 65535, or hex as 0x4F4B")
