"""The counters of one RTU line, which a master reads with function 8."""

from dataclasses import dataclass

from bridge.outputs.modbus import exceptions

CLEAR = 0x0A


@dataclass(slots=True)
class LineCounters:
    """They count from when the line was opened, or from when a master last cleared them."""

    frames: int = 0
    """Intact frames from others, to whichever unit."""
    damaged: int = 0
    exceptions: int = 0
    requests: int = 0
    """Those to one of our units."""
    unanswered: int = 0
    busy: int = 0

    def count_reply(self, pdu: bytes) -> None:
        code = exceptions.code_in(pdu)
        if code is not None:
            self.exceptions += 1
        if code == exceptions.BUSY:
            self.busy += 1

    def diagnose(self, sub_function: int) -> int:
        """Carry out one of function 8's sub-functions 0A to 12, and return the reply's word."""
        if sub_function == CLEAR:
            self.frames = self.damaged = self.exceptions = 0
            self.requests = self.unanswered = self.busy = 0
            return 0
        counts = {
            0x0B: self.frames,
            0x0C: self.damaged,
            0x0D: self.exceptions,
            0x0E: self.requests,
            0x0F: self.unanswered,
            0x10: 0,  # Negative acknowledgements, which the bridge never sends.
            0x11: self.busy,
            0x12: 0,  # Overruns cannot be told from other damage, and are counted there.
        }
        return counts[sub_function] & 0xFFFF
