"""Live values in the terminal."""

import math
import sys
from collections import deque
from collections.abc import Sequence

import anyio
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from bridge.cli.demo.hints import hints
from bridge.core.core import Core
from bridge.core.points.live import Bus, Device, Point
from bridge.model.quality import USABLE, Quality

REDRAW_S = 0.5
PLAIN_REPEAT_S = 30.0
_FIRST_VALUES_S = 10.0
_COLUMN_WIDTH = 38
_BESIDE_KEY = 23
_LONGEST_KEY = 24
_LOG_LINES = 2
_STYLES = {Quality.GOOD: "green", Quality.ASSUMED: "cyan", Quality.UNKNOWN: "dim"}


class View:
    def __init__(self, remarks: Sequence[str]) -> None:
        self._remarks = remarks
        self._console = Console(highlight=False)
        self._log: deque[str] = deque(maxlen=_LOG_LINES)
        self._live = False

    def log(self, line: str) -> None:
        if self._live:
            self._log.append(line[11:19] + line[24:])  # without the date
        else:
            print(line, file=sys.stderr, flush=True)

    async def show(self, core: Core) -> None:
        header = [Text("Fieldbridge demo: every device is simulated. Ctrl-C stops it.", "bold")]
        header += [Text(remark, "yellow") for remark in self._remarks]
        header += [Text.assemble((f"{what}: ", "dim"), line) for what, line in hints(core.plan)]
        # Printed once and never wrapped, so that a command can be selected and copied whole.
        for line in header:
            self._console.print(line, soft_wrap=True)
        if self._console.is_terminal:
            await self._redraw(core, header)
        await self._repeat(core)

    async def _redraw(self, core: Core, header: list[Text]) -> None:
        self._live = True
        try:
            # Transient, so that no value stays on the screen looking good once the demo has ended.
            with Live(
                console=self._console, auto_refresh=False, transient=True, vertical_overflow="crop"
            ) as live:
                while True:
                    width, height = self._console.size
                    taken = sum(math.ceil(len(line) / width) for line in header) + _LOG_LINES + 2
                    log = [Text(line, "dim", no_wrap=True) for line in self._log.copy()]
                    live.update(Group("", _grid(core, width, height - taken), *log), refresh=True)
                    await anyio.sleep(REDRAW_S)
        finally:
            self._live = False

    async def _repeat(self, core: Core) -> None:
        with anyio.move_on_after(_FIRST_VALUES_S):
            while not all(map(_has_values, core.table.buses.values())):  # noqa: ASYNC110
                await anyio.sleep(REDRAW_S)
        while True:
            lines = (
                f"{point.path:48} {_value(point):>16}  {point.quality}"
                for point in core.table.points()
            )
            text = "\n".join(("", *lines))
            await anyio.to_thread.run_sync(self._print, text, abandon_on_cancel=True)
            await anyio.sleep(PLAIN_REPEAT_S)

    def _print(self, text: str) -> None:
        self._console.out(text)


def _has_values(bus: Bus) -> bool:
    return all(device.online for device in bus.devices.values())


def _grid(core: Core, width: int, height: int) -> RenderableType:
    """As many devices and points as fit, and every bus before a second device of any."""
    across = max(1, (width + 2) // (_COLUMN_WIDTH + 2))
    buses = core.table.buses.values()
    rows = max(math.ceil(len(buses) / across), height // 7)
    ranked = sorted(core.table.devices(), key=lambda d: list(d.bus.devices).index(d.plan.key))
    devices = [device for device in core.table.devices() if device in ranked[: rows * across]]
    lines = max(1, height // math.ceil(len(devices) / across) - 1)
    key_width = min(_LONGEST_KEY, (width + 2) // across - 2 - _BESIDE_KEY)
    grid = Table.grid(padding=(0, 2))
    for start in range(0, len(devices), across):
        grid.add_row(*(_device(each, lines, key_width) for each in devices[start : start + across]))
    return grid


def _device(device: Device, lines: int, key_width: int) -> Text:
    state = ("online", "green") if device.online else ("offline", "red")
    text = Text.assemble((device.path, "bold"), f" ({device.bus.plan.protocol}) ", state)
    points = list(device.points.values())
    # One output comes second, so that a write shows however small the terminal is.
    output = [point for point in points if point.plan.writable][:1]
    shown = list(dict.fromkeys([*points[:1], *output, *points]))[:lines]
    for point in (each for each in points if each in shown):
        key = point.plan.key
        if len(key) > key_width:
            key = f"{key[: key_width - 8]}~{key[-7:]}"
        text.append(f"\n {key:{key_width}} {_value(point)[:13]:>13} ")
        text.append(f"{point.quality!s:7}", _STYLES.get(point.quality, "red"))
    return text


def _value(point: Point) -> str:
    if point.quality not in USABLE:
        return "-"
    value = point.value
    text = f"{value:.6g}" if isinstance(value, float) else str(value)
    return f"{text.lower() if isinstance(value, bool) else text} {point.plan.unit or ''}".strip()
