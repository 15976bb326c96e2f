"""Decides whether a reply belongs to the command just sent. The master and the decoder share it.

A reply does not name its command, and may be late by any time. These rules match the two:

1. The meter answers in order. So a reply closes the oldest open command that it could belong to,
   and all before that one. It counts only if it leaves no command open.
2. Two kinds of reply can be told apart: the version, and everything else.
3. While a command is open, only markers are sent. These are Version and Get Clock, which change
   nothing. The marker is of the other kind than the oldest open command, so its reply closes any
   number of those at once.
4. A new version text is believed at once only if no other command is open, since a late self-test
   or debug message is a text too. Otherwise it must come twice.
5. After anything unexpected, the last marker is Version.
"""

from dataclasses import dataclass

from adapters.pqm.protocol import framing
from adapters.pqm.protocol.codec import BadReply, MeterCommand, Reply, Request, TextLength
from adapters.pqm.protocol.framing import STRAY_BYTES, Framing
from bridge.model import LinkError

VERSION = Request(MeterCommand.VERSION)
GET_CLOCK = Request(MeterCommand.GET_CLOCK)
LATE = "a late reply to an earlier command"
IN_DOUBT = "the reply may belong to an earlier command"
_UNKNOWN_NUMBER = 1_000_000


@dataclass(frozen=True, slots=True)
class Verdict:
    """A reply that counts, or why there is none. A sound reply that is in doubt has no error."""

    reply: Reply | None = None
    error: LinkError | None = None
    reason: str = ""


@dataclass(slots=True)
class _Run:
    """Open commands of one kind that were sent one after another."""

    is_version: bool
    count: int


class ReplyMatcher:
    """Follows commands and replies by the rules above. It has no I/O and no clock."""

    def __init__(self, stated: TextLength | None) -> None:
        self.version = ""
        self.text_length = self._stated = stated
        self._framing = Framing()
        # An earlier program may have left a command open.
        self._open = [_Run(is_version=False, count=1)]
        self._greeted = False
        self._last_command: Request | None = None
        self._version_bytes = b""
        self._new_text = b""

    def next_marker(self) -> Request | None:
        """What must be sent before any other command. None if the two ends are in step."""
        if self._open:
            return GET_CLOCK if self._open[0].is_version else VERSION
        if not self._greeted:
            return VERSION
        return None if self._framing.is_settled else GET_CLOCK

    def lose_step(self) -> None:
        self._greeted = False

    def sent(self, request: Request) -> None:
        is_version = request.command is MeterCommand.VERSION
        if request.command not in (MeterCommand.VERSION, MeterCommand.GET_CLOCK):
            # The sender is in step. This tells a decoder that has joined in the middle.
            self._open.clear()
        if not is_version:
            self._last_command = request
        if self._open and self._open[-1].is_version == is_version:
            self._open[-1].count += 1
        else:
            self._open.append(_Run(is_version, 1))

    def extent(self, request: Request, data: bytes) -> tuple[int, int]:
        """The fewest and most bytes of a reply that begins with `data`. Raises `BadReply`."""
        is_version = request.command is MeterCommand.VERSION
        return self._framing.extent(request, data, self._stated if is_version else self.text_length)

    def heard(self, request: Request, data: bytes) -> Verdict:
        """Judge all that arrived between a command and the silence after its reply."""
        try:
            verdict = self._judge(request, data)
        except BadReply as fault:
            verdict = Verdict(error=LinkError.FRAMING, reason=str(fault))
            if not data.strip(STRAY_BYTES):
                verdict = Verdict(error=LinkError.FRAMING, reason="only stray bytes came")
            elif request.command is MeterCommand.VERSION and self._answers_last_command(data):
                verdict = Verdict(error=LinkError.UNEXPECTED, reason=LATE)
        if verdict.error:
            self.lose_step()
        return verdict

    def _judge(self, request: Request, data: bytes) -> Verdict:
        if not data:
            return Verdict(error=LinkError.TIMEOUT, reason="no reply")
        if request.command is MeterCommand.VERSION:
            return self._judge_version(data)
        if self._version_bytes and data.strip(STRAY_BYTES) == self._version_bytes:
            if not any(run.is_version for run in self._open):
                self._open.insert(0, _Run(is_version=True, count=_UNKNOWN_NUMBER))
            self._close(is_version=True)
            return Verdict(error=LinkError.UNEXPECTED, reason=LATE)
        learning = request == GET_CLOCK and not self._framing.is_settled
        try:
            reply = self._framing.parse(request, data, self.text_length)
        except BadReply as fault:
            if not learning or str(fault) != framing.STRAYS_AFTER_REPLY:
                raise
            self._close(is_version=False)
            return Verdict(reason=str(fault))
        self._close(is_version=False)
        return Verdict(reason=IN_DOUBT) if self._open else Verdict(reply)

    def _judge_version(self, data: bytes) -> Verdict:
        reply, text_length = framing.parse_version(data, self._stated)
        text = data.strip(STRAY_BYTES)
        if text == self._new_text:
            self._close(is_version=True)  # The first of the two was a version after all.
        elif text != self._version_bytes and any(not run.is_version for run in self._open):
            self._new_text = text
            if self.version:
                return Verdict(reason=IN_DOUBT)
            # The very first text is passed on, but no other command is sent on its strength.
            self.version, self.text_length = reply.text, text_length
            return Verdict(reply)
        self._close(is_version=True)
        self.version, self.text_length = reply.text, text_length
        self._version_bytes = text
        self._new_text = b""
        self._framing.saw_version(data)
        if self._open:
            return Verdict(reason=IN_DOUBT)
        self._greeted = True
        return Verdict(reply)

    def _answers_last_command(self, data: bytes) -> bool:
        if self._last_command is None or all(run.is_version for run in self._open):
            return False
        try:
            Framing().parse(self._last_command, data, self.text_length)
        except BadReply:
            return False
        return True

    def _close(self, *, is_version: bool) -> None:
        for index, run in enumerate(self._open):
            if run.is_version == is_version:
                run.count -= 1
                if not run.count:
                    del self._open[index]
                del self._open[:index]
                return
