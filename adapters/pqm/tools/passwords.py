"""The meter's password, and the record that keeps a refused one from being sent again."""

import hashlib
import os
import re
from collections.abc import MutableMapping
from dataclasses import dataclass, field
from typing import Any, Literal, Self

import msgspec

from adapters.pqm.driver.master import Master
from adapters.pqm.protocol import codec
from adapters.pqm.protocol.codec import MeterCommand, Reply, Status
from bridge.model import UserError

STRIKES_TO_HANG = 3
BLOCKED_ADVICE = "The password may have been refused, and will not be sent again"
_NOTE = "passwords"


@dataclass(frozen=True, slots=True)
class Password:
    """The meter's password, which is never printed."""

    number: int = field(repr=False)

    @classmethod
    def parse(cls, text: str, origin: str) -> Self:
        text = text.strip()
        if re.fullmatch(r"0[xX][0-9a-fA-F]{1,8}", text):
            return cls(int(text, 16))
        if re.fullmatch(r"[0-9]{1,10}", text) and int(text) < 1 << 32:
            return cls(int(text))
        raise UserError(
            f"{origin} is no password: expected a 32-bit number, in decimal or as 0x and hex digits"
        )


class _StoredRecord(msgspec.Struct, kw_only=True):
    """The form in which the record of passwords is kept in the bus's notes."""

    version: Literal[1] = 1
    salt: bytes
    barred: dict[str, Literal["refused", "unanswered"]] = {}
    strikes: int = 0
    """Wrong passwords that the meter may have counted since it was last seen to restart."""


class PasswordRecord:
    """The passwords that must not be sent again. Each change is on disk when it returns."""

    def __init__(self, notes: MutableMapping[str, Any]) -> None:
        self._notes = notes
        stored = notes.get(_NOTE)
        try:
            self._stored = (
                _StoredRecord(salt=os.urandom(16))
                if stored is None
                else msgspec.convert(stored, _StoredRecord)
            )
        except msgspec.ValidationError as error:
            raise UserError(f"the record of refused passwords cannot be read: {error}") from None

    @property
    def strikes(self) -> int:
        return self._stored.strikes

    def fingerprint(self, password: Password) -> str:
        # A slow hash: there are only 2**32 passwords, and one without an answer may be right.
        secret = password.number.to_bytes(4)
        return hashlib.scrypt(secret, salt=self._stored.salt, n=1 << 14, r=8, p=1, dklen=16).hex()

    def verdict(self, fingerprint: str) -> str | None:
        return self._stored.barred.get(fingerprint)

    def block(self, fingerprint: str, why: Literal["refused", "unanswered"]) -> None:
        self._stored.strikes += fingerprint not in self._stored.barred
        self._stored.barred[fingerprint] = why
        self._save()

    def unblock(self, fingerprint: str) -> None:
        """For a password that turned out not to have been refused."""
        if self.verdict(fingerprint) == "unanswered":
            del self._stored.barred[fingerprint]
            self._stored.strikes = max(0, self._stored.strikes - 1)
            self._save()

    def meter_restarted(self) -> None:
        if self._stored.strikes:
            self._stored.strikes = 0
            self._save()

    def _save(self) -> None:
        self._notes[_NOTE] = msgspec.to_builtins(self._stored)


class PasswordSender:
    """The only way in which a password reaches the line.

    It is barred before it is sent, and freed by the answer. So a lost reply, a kill or a power
    cut at any moment leaves it barred.
    """

    def __init__(self, record: PasswordRecord, password: Password, *, risk_hang: bool) -> None:
        self._record = record
        self._password = password
        self._fingerprint = record.fingerprint(password)
        self._accepted = False
        self._check()
        if record.strikes >= STRIKES_TO_HANG - 1 and not risk_hang:
            raise UserError(
                f"not sent: the meter may have counted {record.strikes} wrong passwords, and the "
                "third hangs it. Restart it with `fieldbridge pqm selftest SITE 12`, or, if you "
                "are sure of this password, add --risk-hang"
            )

    def _check(self) -> None:
        match self._record.verdict(self._fingerprint):
            case "refused":
                raise UserError("not sent: the meter has refused this password before")
            case "unanswered":
                raise UserError(
                    "not sent: this password was sent before and no clear answer came, "
                    "so the meter may have refused it"
                )

    async def send(self, master: Master, command: MeterCommand, rest: bytes) -> Reply | None:
        """Send once. None if the reply was lost."""
        self._check()

        def request() -> codec.Request:
            if not self._accepted:
                self._record.block(self._fingerprint, "unanswered")
            return codec.with_password(command, self._password.number, rest)

        exchange = await master.ask(request)
        if exchange is None:
            raise UserError(f"not sent: the meter does not answer ({master.trouble})")
        reply = exchange.reply
        if reply and reply.status is Status.WRONG_PASSWORD:
            self._record.block(self._fingerprint, "refused")
            raise UserError(
                f"the meter answers: {reply.status}. This password will not be sent again. "
                "Three wrong ones hang the meter"
            )
        # Code 80 is one flipped bit away from A0, and nothing would show the flip.
        if reply and reply.status is not Status.UNKNOWN_COMMAND:
            self._record.unblock(self._fingerprint)
            if reply.ok:
                self._accepted = True
        return reply

    def took_effect(self) -> None:
        """The reply was lost, but the meter has visibly done what it was told."""
        self._record.unblock(self._fingerprint)

    @property
    def is_blocked(self) -> bool:
        return self._record.verdict(self._fingerprint) is not None
