"""The outputs of the devices: what each was last commanded, and what its points show for it."""

import math
from dataclasses import dataclass

from bridge.core.points.live import Device, Point
from bridge.core.points.scaling import from_raw
from bridge.core.points.table import Table
from bridge.core.writes.command_store import CommandStore
from bridge.core.writes.write_result import Result
from bridge.model import Value
from bridge.model.quality import USABLE, Quality


@dataclass(eq=False, slots=True)
class DeviceOutput:
    """A writable source of a device, whichever point names it."""

    device: Device
    source: str
    points: list[Point]
    commanded: Value | None = None
    """The last write that succeeded had this raw value. It is None if the device may differ now."""
    commanded_utc: float = 0.0
    doubted: bool = False
    """This is true if the last write failed, and may or may not have taken effect."""
    interrupted: bool = True
    """The bridge or the device has been away since the last write, so the output may be reset."""
    written: float = -math.inf
    """The last write that may have taken effect ended at this time."""
    last_arrival: float = -math.inf
    """The newest command that was queued for the output had arrived at this time."""
    last_origin: str = ""
    is_held: bool = False
    """A reload is about to change its points, so it takes no new write."""

    @property
    def key(self) -> tuple[str, str]:
        return self.device.path, self.source


class DeviceOutputs:
    """Keeps the table and the state file in step with the outcomes of writes."""

    def __init__(self, table: Table, store: CommandStore) -> None:
        self._table = table
        self._store = store
        self._by_device: dict[Device, dict[str, DeviceOutput]] = {}

    def of_point(self, point: Point) -> DeviceOutput | None:
        """Return the output of a point, or None if it has none or its bus has been stopped."""
        return self._by_device.get(point.device, {}).get(point.plan.source or "")

    def of_device(self, device: Device) -> list[DeviceOutput]:
        return list(self._by_device.get(device, {}).values())

    def add(self, device: Device) -> None:
        """Make the device's outputs match its points. An output that it has already is kept."""
        points_of: dict[str, list[Point]] = {}
        for point in device.points.values():
            if point.plan.offered.writable and point.plan.source:
                points_of.setdefault(point.plan.source, []).append(point)
        known = self._by_device.get(device, {})
        outputs = self._by_device[device] = {}
        for source, points in points_of.items():
            output = outputs[source] = known.get(source) or self._recall(device, source)
            if output.points != points:
                output.points = points
                if output.commanded is not None:
                    self._show_assumed(output)

    def _recall(self, device: Device, source: str) -> DeviceOutput:
        output = DeviceOutput(device, source, [])
        command = self._store.command(output.key, device.plan.identity)
        if command:
            output.commanded = command.raw
            output.commanded_utc = command.utc
        return output

    def remove_bus(self, key: str) -> None:
        for device in list(self._by_device):
            if device.bus.plan.key == key:
                del self._by_device[device]

    def begin(self, output: DeviceOutput, raw: Value) -> None:
        """Drop the stored command while another value is under way, so a crash leaves `unknown`."""
        if raw != output.commanded:
            self._store.set_command(output.key, None)

    def end(self, output: DeviceOutput, raw: Value, result: Result, began: float) -> None:
        """Take the outcome of a write that `begin` has announced."""
        if result.may_have_landed:
            output.written = self._table.now() if result.time is None else result.time
            output.doubted = result.uncertain
            output.interrupted = False
            output.commanded = raw if result.succeeded else None
            output.commanded_utc = self._table.utc()
            self._show_assumed(output)
            for point in output.points:
                if _is_read_back(point):
                    self._await_read_back(point, output, began)
        self._save(output)

    def forget(self, output: DeviceOutput) -> None:
        """Drop the last command, because the device has restarted and lost it."""
        output.commanded = None
        output.written = self._table.now()
        self._show_assumed(output)
        self._save(output)

    def bar_older_samples(self, point: Point, output: DeviceOutput) -> None:
        """A new point that is read back must not show a sample from before the last write."""
        if _is_read_back(point) and point.sampled is None:
            point.not_before = output.written

    def already_shows(self, point: Point, output: DeviceOutput, raw: Value) -> bool:
        """Whether a write of this raw value would change nothing, as far as anyone can know."""
        if point.quality not in USABLE or not point.device.online:
            return False
        if _is_read_back(point) and point.raw != raw:
            return False
        if point.plan.assumed or point.quality is Quality.ASSUMED:
            return output.commanded == raw and not output.interrupted
        if _is_read_back(point):
            return point.raw == raw and (point.sampled or 0) >= output.written
        # Feedback lags. A motor that has just been told to run still shows that it stands.
        if output.commanded is not None:
            return output.commanded == raw and shows(point, from_raw(point.plan, raw))
        fresh = point.sampled is not None and point.sampled >= output.written
        return fresh and not output.doubted and point.value == from_raw(point.plan, raw)

    def _show_assumed(self, output: DeviceOutput) -> None:
        for point in output.points:
            if point.plan.assumed:
                self._table.assume(point, output.commanded, output.commanded_utc)

    def _await_read_back(self, point: Point, output: DeviceOutput, began: float) -> None:
        if point.raw != output.commanded or (point.sampled or 0) < began:
            self._table.assume_until_read(point, output.commanded, output.written)

    def _save(self, output: DeviceOutput) -> None:
        if output.commanded is None:
            self._store.set_command(output.key, None)
        else:
            identity = output.device.plan.identity
            self._store.keep_command(output.key, identity, output.commanded, output.commanded_utc)


def _is_read_back(point: Point) -> bool:
    return point.plan.offered.readable and point.plan.feedback is None


def shows(point: Point, value: Value | None) -> bool:
    """Whether the feedback of a point has this value, as nearly as it can tell."""
    shown = point.inputs[0].value
    if shown is None or value is None:
        return False
    if isinstance(value, bool | str) or isinstance(shown, str):
        return shown == value
    # The two match within half a raw step of the coarser, or within the deadband of either.
    plans = (point.plan, point.inputs[0].plan)
    half_steps = [abs(plan.scale) / 2 for plan in plans if plan.offered.integer or plan.scale != 1]
    return abs(shown - value) <= max(*half_steps, *(plan.deadband for plan in plans))
