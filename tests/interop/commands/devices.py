"""A stand-in device for each bus that has outputs. They share no code with the adapters.

Each has the numbered outputs that `OUTPUTS` names, and one sensor that shows the output `pump`.
"""

import re
import time

OUTPUTS = (
    *("plain", "second", "latest", "changes", "each"),
    *("pump", "guarded", "restored", "unused", "flush"),
)


class Device:
    """Records every value that reaches an output."""

    has_numbers = True
    """False if the outputs are on or off."""
    success = "sent"

    def __init__(self):
        self.received = {name: [] for name in OUTPUTS}
        self.received_at = {}
        self.polls = 0
        self.sensor = 0
        self.pump_trips = False
        """If set, the pump stops whenever it gets a command."""
        self._buffer = b""

    def hear(self, data):
        self._buffer += data
        replies = b""
        while (reply := self._take_message()) is not None:
            replies += reply
        return replies

    def _set(self, number, value):
        name = OUTPUTS[number]
        if name == "pump":
            self.sensor = 0 if self.pump_trips else value
        self.received_at[name] = time.monotonic()
        self.received[name].append(value)

    def _sample(self):
        self.polls += 1
        return self.sensor


class PbusNode(Device):
    """Node 5. Its own commands from 0x20 on each set one output."""

    success = "confirmed"
    sensor_source = "adc.0"
    bus_keys = {"protocol": "pbus", "baud": 115200, "ninth_bit": "none", "timeout": "3s"}  # noqa: RUF012

    @property
    def device_keys(self):
        commands = {
            name: {"code": 0x20 + number, "write": True, "repeatable": True}
            for number, name in enumerate(OUTPUTS)
        }
        return {"address": 5, "poll": "300ms", "stats_poll": "1h", "commands": commands}

    def source(self, name):
        return f"{name}.0.uint16"

    def _take_message(self):
        while self._buffer and self._buffer[0] >> 4 != 5:
            self._buffer = self._buffer[1:]
        if not self._buffer or len(self._buffer) < (size := self._buffer[0] % 16 + 3):
            return None
        packet, self._buffer = self._buffer[:size], self._buffer[size:]
        if sum(packet) % 256:
            return b""
        code, data = self._obey(packet[1], packet[2:-1])
        reply = bytes([len(data), code]) + data
        return reply + bytes([-sum(reply) % 256])

    def _obey(self, command, data):
        match command:
            case 0x10:
                return 0x60, bytes.fromhex(f"{self._sample():03x}".ljust(24, "0"))
            case 0x5D:
                return 0x60, bytes(6)
            case 0x5E:
                return 0x60, b"\x88\x20"
            case 0x5F:
                return 0x6F, data
        if 0 <= command - 0x20 < len(OUTPUTS):
            self._set(command - 0x20, int.from_bytes(data))
        return 0x60, b""


class SpiralStation(Device):
    """Station 1, in an invented dialect without acknowledgements."""

    has_numbers = False
    sensor_source = "input.A.0"
    device_keys = {"address": 1, "poll": "300ms", "digital_ports": 2}  # noqa: RUF012

    @property
    def bus_keys(self):
        dialect = {
            "parity": "none",
            "address_digits": 2,
            "central": 0,
            "checksum_digits": 2,
            "analog_request": "A",
            "analog_reply": "A{samples}",
            "digital_request": "D",
            "digital_reply": "D{ports}",
            "relay_write": "R{port}{on}{off}",
        }
        timing = {"baud": 115200, "key_up": "0s", "rest": "5ms", "timeout": "3s"}
        return {"protocol": "spiral", "channel_access": "none", "dialect": dialect, **timing}

    def source(self, name):
        port, bit = divmod(OUTPUTS.index(name), 8)
        return f"relay.{'AB'[port]}.{bit}"

    def _take_message(self):
        text, end, rest = self._buffer.partition(b"\r")
        if not end:
            return None
        self._buffer = rest
        text = text.rpartition(b"@")[2]
        if text[-2:] != b"%02X" % (sum(text[:-2]) % 256):
            return b""
        if text[:-2] == b"0100D":
            body = b"0001D%02X00" % self._sample()
            return b"@%s%02X\r" % (body, sum(body) % 256)
        if order := re.fullmatch(rb"0100R([AB])(..)(..)..", text):
            for bit in range(8):
                for mask, value in ((order[2], 1), (order[3], 0)):
                    if int(mask, 16) >> bit & 1:
                        self._set(8 * b"AB".index(order[1]) + bit, value)
        return b""


class SerialPowerNode(Device):
    """Process 11 sends the sensor, and the processes from 20 on are the outputs."""

    SLOT, ROAM, REGISTER, UNREGISTER = 250, 251, 252, 253
    sensor_source = "from.11.word"
    device_keys = {"poll": "1h"}  # noqa: RUF012

    @property
    def bus_keys(self):
        ids = {
            "available_time_slot": self.SLOT,
            "roam_sending_process": self.ROAM,
            "register_sending_process": self.REGISTER,
            "unregister_sending_process": self.UNREGISTER,
        }
        return {
            "protocol": "serialpower",
            "baud": 4800,
            "ids": ids,
            "user_ids": [11, 11],
            "process_id": 40,
            "interrupt_as": "zero_byte",
            "timing": {"interrupt": "3ms", "slot": "1s", "gap": "10ms"},
        }

    def source(self, name):
        return f"to.{20 + OUTPUTS.index(name)}.word"

    def _take_message(self):
        # No process has the ID 0, so a message begins with the last of a run of zeros.
        message = re.search(rb"\x00([^\x00]...)", self._buffer, re.DOTALL)
        if message is None:
            return None
        called, caller, high, low = message[1]
        self._buffer = self._buffer[message.end() :]
        if (called, caller) == (self.ROAM, 11):
            return bytes([0, self.REGISTER, 11, 11, 11])
        if (called, caller) == (self.SLOT, 11):
            return bytes([0, 40, 11]) + self._sample().to_bytes(2)
        if caller == 40 and 0 <= called - 20 < len(OUTPUTS):
            self._set(called - 20, 256 * high + low)
        return b""


DEVICES = {"pbus": PbusNode, "spiral": SpiralStation, "serialpower": SerialPowerNode}
