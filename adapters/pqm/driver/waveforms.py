"""From the meter's waveform frames to announced files, in steps that a kill cannot undo.

A frame is spooled before the next is asked for. A finished capture is written, then announced in
one transaction with a note of its frames, and only then are those removed from the spool.
"""

import asyncio
import logging
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

import anyio

from adapters.pqm.driver import comtrade_files
from adapters.pqm.driver.event_sender import EventSender
from adapters.pqm.driver.spool import Spool
from adapters.pqm.protocol import capture, records, timestamps
from adapters.pqm.protocol.capture import Capture, LayoutMismatch, SpooledFrame
from adapters.pqm.protocol.records import Event
from adapters.pqm.settings import Pqm
from bridge.model import Host

log = logging.getLogger(__name__)

T = TypeVar("T")

LAST_FRAME_WAIT_S = 5.0
"""A capture ends when the queue is found empty this long after its last frame."""
ABSENT_METER_WAIT_S = 60.0
MAX_OPEN_CAPTURES = 16
DISK_RETRY_S = 2.0
_NOTE = "announced"


class Waveforms:
    """Spools frames, joins them into captures, and writes and announces each capture."""

    def __init__(self, bus: Pqm, host: Host, sender: EventSender) -> None:
        self._station = bus.key
        self._key, self._meter = bus.devices[0].key, bus.devices[0].settings
        self._host = host
        self._sender = sender
        self._spool = Spool(host.directory / "spool")
        self._directory = (host.directory / "waveforms").absolute()
        self._open: dict[object, Capture] = {}
        self._frames = 0
        self._after_loss = False

    async def resume(self) -> None:
        """Take up the frames that an earlier run left."""
        announced: list[int] = self._host.notes.get(_NOTE, {}).get("frames", [])
        await self._on_disk(partial(self._spool.remove, announced))
        left = await self._on_disk(self._spool.load)
        last = await self._on_disk(partial(comtrade_files.last_number, self._directory))
        self._frames = max([last, *announced, *(frame.number for frame in left)])
        for frame in left:
            await self._join(frame)

    async def make_room(self) -> None:
        """Wait until the next frame can be stored."""
        if self._meter.waveform_layout is not None:
            await self._on_disk(self._spool.reserve)

    async def take(self, body: bytes, received: float, notes: Mapping[str, Any]) -> None:
        """With `notes`, the frame is already on disk, and they strike it from that place."""
        if self._meter.waveform_layout is None:
            event = records.raw(records.WAVEFORM_FRAME, body, received)
            await self._sender.hand_over(event, notes)
            return
        self._frames += 1
        frame = SpooledFrame(
            number=self._frames, received=received, body=body, after_loss=self._after_loss
        )
        self._after_loss = False
        await self._on_disk(partial(self._spool.add, frame))
        if notes:
            await self._sender.save(notes)
        await self._join(frame)

    def lost(self) -> None:
        self._after_loss = True
        for each in self._open.values():
            each.suspect = True

    async def idle(self, *, empty: bool) -> None:
        """No frame came: the queue is empty, or else the meter does not answer."""
        if empty:
            self._after_loss = False
        wait = LAST_FRAME_WAIT_S if empty else ABSENT_METER_WAIT_S
        for event_id, each in list(self._open.items()):
            if self._host.now() - each.touched >= wait:
                await self._close(event_id)

    async def _join(self, spooled: SpooledFrame) -> None:
        layout = self._meter.waveform_layout
        try:
            if layout is None:
                raise LayoutMismatch("there is no waveform_layout")
            frame = capture.read_frame(layout, spooled)
        except LayoutMismatch as mismatch:
            event = records.raw(
                records.WAVEFORM_FRAME, spooled.body, spooled.received, str(mismatch)
            )
            await self._announce(event, [spooled.number])
            return
        event_id = frame.fields["event_id"]
        if event_id in self._open and not self._open[event_id].takes(frame):
            await self._close(event_id)
        if event_id not in self._open and len(self._open) >= MAX_OPEN_CAPTURES:
            await self._close(min(self._open, key=lambda key: self._open[key].touched))
        joined = self._open.setdefault(event_id, Capture(layout))
        joined.add(frame, self._host.now())
        if spooled.after_loss:
            joined.suspect = True
        if joined.is_full:
            await self._close(event_id)

    async def _close(self, event_id: object) -> None:
        joined = self._open.pop(event_id)
        event = await self._on_disk(partial(self._write, joined))
        if problem := event.fields.get("problem"):
            log.warning(
                "%s: the waveform of event %s is incomplete: %s", self._key, event_id, problem
            )
        await self._announce(event, [frame.spooled.number for frame in joined.frames])
        limits = self._meter.keep_waveforms, self._meter.keep_waveforms_mb
        newest = joined.frames[0].spooled.number
        try:
            await asyncio.to_thread(comtrade_files.prune, self._directory, newest, *limits)
        except OSError as error:
            log.warning("%s: old waveforms cannot be deleted: %s", self._key, error)

    def _write(self, joined: Capture) -> Event:
        first = joined.frames[0]
        fields = {k: v for k, v in first.fields.items() if k not in capture.OF_THE_FRAME}
        start = records.take_start(fields)
        utc = first.spooled.received if start is None else start
        complete, problem = joined.verdict()
        mark = "_incomplete" if complete is False else ""
        # Named by its frames alone, so that writing it again after a kill leaves no twin.
        stamp = timestamps.stamp(utc)
        name = f"{first.spooled.number:08}_{stamp}_event{fields['event_id']}{mark}.cfg"
        cause = records.type_name(self._meter.event_layout, fields)
        if start is None:
            clock_remark = "The trigger time is when the first frame was read, in UTC."
        else:
            clock_remark = "Times are those of the meter's clock, taken as UTC."
        remarks = [
            f"INCOMPLETE: {problem}." if problem else _COMPLETENESS[complete],
            f"Cause: {cause}. " + ", ".join(f"{key} = {value}" for key, value in fields.items()),
            clock_remark,
        ]
        recording = comtrade_files.Recording(
            station=self._station,
            device=self._key,
            layout=joined.layout,
            trigger_utc=utc,
            samples=joined.samples(),
            remarks=remarks,
        )
        comtrade_files.write(self._directory / name, recording)
        summary: dict[str, Any] = {"file": str(self._directory / name), "complete": complete}
        if problem:
            summary["problem"] = problem
        summary |= {"cause": cause, "samples": recording.rows, "frames": len(joined.frames)}
        summary |= fields
        summary["received"] = timestamps.iso(first.spooled.received)
        return Event(records.WAVEFORM, utc, summary)

    async def _announce(self, event: Event, frames: list[int]) -> None:
        note = {"version": 1, "frames": frames}
        await self._sender.send_stored(event, {_NOTE: note})
        await self._on_disk(partial(self._spool.remove, frames))

    async def _on_disk(self, work: Callable[[], T]) -> T:
        """Try until it works. Meanwhile the meter keeps its frames, and the polls go on."""
        failed = False
        while True:
            try:
                with anyio.CancelScope(shield=True):
                    result = await asyncio.to_thread(work)
            except OSError as error:
                if not failed:
                    log.error("%s: waveforms stay in the meter for now: %s", self._key, error)
                failed = True
                await anyio.sleep(DISK_RETRY_S)
            else:
                if failed:
                    log.info("%s: waveforms can be stored again", self._key)
                return result


_COMPLETENESS = {
    True: "Complete.",
    None: "Not known to be complete: waveform_layout has no total_samples.",
}
