"""Takes our own replies out of what a two-wire adapter receives. It has no I/O and no clock.

The replies to functions 5, 6, 8 and 22 equal their requests. Taken for a request, the echo of one
would repeat a write for ever. So the filter learns whether the line echoes:

- The echo of any other reply proves that it does, whatever the site says.
- An intact frame that follows a reply, with no echo or damage between, shows that it does not.
- Until that is known, a frame that repeats a reply in time is dropped. If it was the master's own
  repetition, the master sends it once more. That is the smaller harm.
"""

from bridge.outputs.modbus.rtu.framing import STRAY

LATE_ECHO_S = 0.25
"""On a line that is known to echo, the echo may come this long after it is due."""


class EchoFilter:
    """Knows the last reply, and recognises it when it comes back."""

    def __init__(self, echoes: bool | None) -> None:
        self.echoes = echoes
        """None while it is not known."""
        self._reply = b""
        self._equals_request = False
        self._due = 0.0
        self._held = b""
        self._nothing_heard = False

    def sent(self, reply: bytes, equals_request: bool, due: float) -> None:
        """Expect the echo of a frame. If the line echoes, it is complete by the time `due`."""
        self._reply = reply
        self._equals_request = equals_request
        self._due = due + LATE_ECHO_S if self.echoes else due
        self._held = b""
        self._nothing_heard = True

    def remove(self, data: bytes) -> bytes:
        """Take the echo of a reply that differs from its request off the front of these bytes.

        It must not reach the frame reader, to which one such reply in 256 looks like a request.
        """
        if not self._reply or self._equals_request:
            return data
        heard = (self._held + data).lstrip(STRAY)
        self._held = b""
        if heard.startswith(self._reply):
            rest = heard[len(self._reply) :]
            self.echoes = True
            self._reply = b""
            return rest
        if self._reply.startswith(heard):
            self._held = heard
            return b""
        self._reply = b""
        return heard

    def is_echo(self, frame: bytes, earliest: float) -> bool:
        """Judge an intact frame, which arrived at the time `earliest` or later."""
        repeats = frame == self._reply and earliest <= self._due and self.echoes is not False
        if not repeats and self._nothing_heard and self.echoes is None:
            self.echoes = False
        self._reply = b""
        self._nothing_heard = False
        return repeats

    def damage_heard(self) -> None:
        """Note bytes that may have been a damaged echo."""
        self._nothing_heard = False
