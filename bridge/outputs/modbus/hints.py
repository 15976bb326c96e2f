"""Recognises the usual mistakes in a master's set-up, and says how to mend them."""

from collections.abc import Collection

from bridge.config.settings.addressing import BIT_QUALITY, REGISTER_QUALITY
from bridge.outputs.modbus.clients import Hint
from bridge.outputs.modbus.descriptions import of_span
from bridge.outputs.modbus.register_image import Area, Unit

RTU_ON_TCP = Hint(
    "framing",
    "it sends RTU frames to the Modbus TCP port; closing. Set it to Modbus TCP, or give it a port "
    "of its own under modbus.rtu",
)
TCP_ON_RTU = Hint(
    "framing",
    "it sends Modbus TCP to a port for RTU frames. Set it to RTU over TCP, or use modbus.listen",
)
ASCII_ON_RTU = Hint("framing", "it sends Modbus ASCII. Set it to RTU")
HUNG_UP = Hint(
    "time-out",
    "it hung up while a write was waiting for the bus. Give it the time-out that `fieldbridge "
    "check` prints, or give the device write_reply: queued",
)
GUESSED_ECHO = Hint(
    "echo",
    "a frame that repeated our reply was taken for an echo, and dropped. Set echo: true if the "
    "adapter hears itself, and else echo: false",
)

_MAX_LISTED = 12
_ALIASES = (0, 255)
_HOLDING_REFERENCES = range(40000, 50000)
_INPUT_REFERENCES = range(30000, 40000)


def only_damage(baud: int, parity: str) -> Hint:
    return Hint(
        "damage",
        f"bytes arrive, but no intact frame. Check the master's baud and parity (here {baud} and "
        f"{parity}), and whether A and B are swapped",
    )


def too_slow(reply_within: float) -> Hint:
    return Hint(
        "time-out",
        f"a write was not done within reply_within ({reply_within:g} s), and got exception 0B. "
        "Raise that and the master's time-out, or give the device write_reply: queued",
    )


def unknown_unit(unit_id: int, known: Collection[int], is_rtu: bool = False) -> Hint:
    numbers = [str(each) for each in sorted(known) if each not in _ALIASES]
    if len(numbers) > _MAX_LISTED:
        numbers[_MAX_LISTED:] = ["..."]
    text = f"it asks for unit {unit_id}, which is not here. "
    text += f"The unit ids are {', '.join(numbers)}" if numbers else "No device has a unit_id"
    if unit_id in _ALIASES and not is_rtu:
        text += ". modbus.default_unit chooses the one that answers as 0 and 255"
    return Hint("unit", text)


def for_addresses(unit_id: int, unit: Unit, address: int, count: int, is_bits: bool) -> Hint | None:
    """Return a hint if these addresses are past the end or one off, and else None."""
    area = unit.bits if is_bits else unit.registers
    asked = f"it asks for {of_span(address, count, is_bits)} of unit {unit_id}"
    if not is_bits and address >= REGISTER_QUALITY:
        return _for_high_addresses(asked, unit, address, count)
    if area.size == 0:
        missing, functions = ("bits", "3 or 4") if is_bits else ("registers", "1 or 2")
        return Hint("end", f"{asked}, which has no {missing}. Read it with function {functions}")
    one_off = _one_off(area, address, count)
    if address + count > area.size:
        last = of_span(area.size - 1, 1, is_bits)
        advice = f". {one_off}" if one_off else ""
        return Hint("end", f"{asked}, past the end: the last is {last}{advice}")
    if one_off is None:
        return None
    point = area.owners[address if area.inside[address] else address + count - 1]
    assert point
    assert point.plan.registers
    place = of_span(point.plan.registers.address, point.plan.registers.count, is_bits)
    return Hint("one off", f"{asked}, and so for only a part of {point.path} at {place}. {one_off}")


def _one_off(area: Area, address: int, count: int) -> str | None:
    """Say in which direction a span that does not fit is one off, if it is."""
    if area.holds_whole_points(address, count):
        return None
    too_high = area.holds_whole_points(address - 1, count)
    too_low = area.holds_whole_points(address + 1, count)
    if too_high and too_low:
        return "Its addresses may be one off: register 0 is 40001"
    if too_high:
        return "Its addresses may be one off, too high: here they count from 0"
    if too_low:
        return "Its addresses may be one off, too low: it counts from 1, or subtracts 1 twice"
    return None


def _for_high_addresses(asked: str, unit: Unit, address: int, count: int) -> Hint | None:
    if address < BIT_QUALITY:
        end = REGISTER_QUALITY + unit.registers.size
    else:
        end = BIT_QUALITY + unit.bits.size
    if address + count <= end:
        return None
    for references in (_HOLDING_REFERENCES, _INPUT_REFERENCES):
        if address in references:
            return Hint(
                "end",
                f"{asked}, past the end. It seems to send a reference as the address: "
                f"{references.start + 1} is address 0",
            )
    return Hint("end", f"{asked}, past the end of the quality registers")
