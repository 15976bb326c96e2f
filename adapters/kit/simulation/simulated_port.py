"""The bridge's end of a simulated wire in the same process."""

from collections.abc import Callable
from functools import partial

from adapters.kit.simulation.simulated_line import Wire
from adapters.kit.transport.errors import PortError
from adapters.kit.transport.port import LineSettings, Parity, Port, PortKind, Runs, Signal


class WirePort(Port):
    """A port on a simulated wire. It can do all that a UART can, unless `kind` is changed."""

    kind = PortKind.SERIAL

    def __init__(self, wire: Wire, settings: LineSettings) -> None:
        self._wire = wire
        self._settings = settings
        self._low_since = 0.0
        self._is_cut = False
        self._held: list[Callable[[], None]] = []
        self._held_bytes = 0

    def start(
        self, received: Callable[[bytes, float], None], lost: Callable[[PortError], None]
    ) -> None:
        self.lost = lost
        self._wire.to_bridge = lambda data: self._pass(lambda: received(data, self._wire.now()))
        self._change_rts(self._settings.idle_rts and not self.kind.bytes_only)

    def cut(self) -> None:
        """From now on, hold everything in both directions, as TCP does with the network away."""
        self._is_cut = True

    def mend(self) -> None:
        held, self._held = self._held, []
        self._is_cut = False
        self._held_bytes = 0
        for action in held:
            action()

    def _pass(self, action: Callable[[], None], size: int = 0) -> None:
        if self._is_cut:
            self._held.append(action)
            self._held_bytes += size
        else:
            action()

    def _send(self, data: bytes, parity: Parity) -> None:
        on_wire = None if self.kind.bytes_only else parity
        self._pass(partial(self._wire.from_bridge, data, on_wire), len(data))

    async def write(self, data: bytes) -> None:
        self._send(data, self._settings.parity)

    def write_runs(self, runs: Runs) -> float:
        for parity, data in runs:
            self._send(data, parity)
        return 0.0

    def unsent(self) -> int:
        return self._held_bytes

    def set_break(self, on: bool) -> None:
        self._need_signals("break")
        if on:
            self._low_since = self._wire.now()
        else:
            low_for = self._wire.now() - self._low_since
            self._pass(partial(self._wire.from_bridge, b"\0", Parity.NONE, low_for))

    def set_rts(self, level: bool) -> None:
        self._need_signals("RTS")
        self._pass(partial(self._wire.outbound, partial(self._change_rts, level)))

    def _change_rts(self, level: bool) -> None:
        if level != self._wire.rts:
            self._wire.rts = level
            self._wire.on_rts(level)

    def signal(self, name: Signal) -> bool:
        self._need_signals(name.upper())
        return self._wire.cts if name == "cts" else self._wire.dcd

    def _need_signals(self, what: str) -> None:
        if self.kind.bytes_only:
            raise PortError(f"{self._settings.port} carries bytes only, so it has no {what}")

    def close(self) -> None:
        self._wire.to_bridge = lambda data: None
        self._held.clear()
        self._wire.outbound(partial(self._change_rts, False))
