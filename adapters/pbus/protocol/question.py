"""A request, together with the form that its reply must have."""

from dataclasses import dataclass
from functools import cached_property

from adapters.pbus.protocol import codec
from adapters.pbus.protocol.codec import Packet, ReplyCode
from adapters.pbus.settings import UserCommand


@dataclass(frozen=True)
class Question:
    """A request, and how to know its reply."""

    request: Packet
    reply_length: int
    repeatable: bool = True
    command: UserCommand | None = None

    @cached_property
    def raw(self) -> bytes:
        """The bytes of the request."""
        return self.request.encode()

    def accepts(self, reply: Packet) -> bool:
        """Say whether `reply` has the form of an answer to this question."""
        if self.command is None:
            return codec.answers(self.request, reply)
        return self.refused_by(reply) or (
            reply.code == self.command.reply_code
            and self.command.reply_length in (None, len(reply.data))
        )

    def refused_by(self, reply: Packet) -> bool:
        """RBAD is a refusal, unless a node's own command uses that code for its good reply."""
        if self.command and self.command.reply_code == ReplyCode.RBAD:
            return False
        return reply.code == ReplyCode.RBAD
