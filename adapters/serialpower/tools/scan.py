"""`scan`: which processes send."""

from collections.abc import Callable
from contextlib import suppress

from adapters.kit import EchoError, Line
from adapters.serialpower.driver.transmitter import Transmitter
from adapters.serialpower.protocol import timing
from adapters.serialpower.protocol.codec import Message
from adapters.serialpower.protocol.message_validator import JudgedFrame, MessageValidator, Verdict
from adapters.serialpower.settings import SerialPowerSettings
from adapters.serialpower.validation import problems
from bridge.model import Bus, Survey, UserError

LOOK_FOR_MASTER_S = 2.0
CYCLES_TO_FOLLOW = 2
_NO_LISTENERS = "Processes that only receive never answer, so no scan can find them."


async def discover(
    settings: SerialPowerSettings, line: Line, progress: Callable[[float], None]
) -> Survey:
    """Follow the network's master if it has one. Otherwise roam, which changes nothing."""
    for problem in problems(Bus("", settings, ())):
        if not problem.warning:
            raise UserError(problem.message)
    heard = await _listen(MessageValidator(settings), line, line.now() + LOOK_FOR_MASTER_S)
    remarks = [_NO_LISTENERS]
    if settings.mode == "master" and not any(isinstance(each.frame, Message) for each in heard):
        found, late = await _roam(settings, line, progress)
        if late:
            remarks.append("Answers came late, after their slot: raise latency or timing.slot.")
    else:
        found = await _follow(settings, line, progress)
        if settings.mode == "master":
            remarks.append(
                "The network has a master, so nothing was sent: use mode node or listen."
            )
    devices = {
        f"process{process}": {"points": {"word": {"source": f"from.{process}.word"}}}
        for process in sorted(found - {settings.process_id})
    }
    return Survey(devices, remarks)


async def _listen(validator: MessageValidator, line: Line, until: float) -> list[JudgedFrame]:
    heard = []
    while line.now() < until and (data := await line.read(until)):
        heard += validator.feed(line.arrived, data)
    return heard + validator.feed(until, b"")


async def _follow(
    settings: SerialPowerSettings, line: Line, progress: Callable[[float], None]
) -> set[int]:
    """An ID counts from its second slot: a single one may be a flipped bit."""
    validator, slots = MessageValidator(settings), []
    cycle = (timing.AUTHORS_TABLE_SIZE + 2) * timing.turn(settings)
    steps = 10 * (CYCLES_TO_FOLLOW + 1)
    for step in range(1, steps + 1):
        for each in await _listen(validator, line, line.now() + cycle / 10):
            offer = each.frame if each.verdict is Verdict.OFFER else None
            if isinstance(offer, Message) and offer.called == settings.system.available_time_slot:
                slots.append(offer.caller)
        progress(step / steps)
    return {process for process in slots if slots.count(process) >= CYCLES_TO_FOLLOW}


async def _roam(
    settings: SerialPowerSettings, line: Line, progress: Callable[[float], None]
) -> tuple[set[int], bool]:
    """The processes that answered in time, and whether any answer came late."""
    validator, transmitter = MessageValidator(settings), Transmitter(line, settings)
    found: set[int] = set()
    late = False
    # Whole passes, so that a node which was busy has time to finish.
    asks = [*settings.user_range] * (settings.retries + 1)
    for number, process in enumerate(asks, 1):
        if process not in found:
            roam = Message(settings.system.roam_sending_process, process).padded(
                settings.data_bytes
            )
            with suppress(EchoError):
                began = await transmitter.send(roam)
                validator.sent(roam, began)
                ends = began + timing.body(settings) + settings.timing.slot
                heard = await _listen(validator, line, ends)
                transmitter.end_slot()
                pause = max(settings.timing.gap, timing.latency(settings))
                heard += await _listen(validator, line, ends + pause)
                heard += validator.flush()
                if any(each.verdict is Verdict.SYSTEM for each in heard):
                    found.add(process)
                late |= any(each.verdict is Verdict.LATE for each in heard)
        progress(number / len(asks))
    return found, late
