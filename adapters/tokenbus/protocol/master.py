"""The master's rounds. It does no I/O: it yields packets to send, and deadlines to listen until.

A round is a command, a turn for each station, and the all clear. A turn follows these rules:

1. It ends when the station's message is whole and the token has left the station.
2. If the station or a later one was heard and a part is missing, the master sends a NACK and the
   token again, up to `max_nacks` times.
3. A NACK makes a station that missed the command send old readings. So before a round's first
   NACK, the command is repeated until it has gone out `COMMANDS_BEFORE_NACK` times.
4. After silence, if the token is not at the station, the master passes it on.
5. After silence with the token at the station, the master repeats the command, up to `retries`
   times. Every second repeat has a NACK, which a station that has already sent is waiting for.
6. Otherwise the station has failed in this round.
"""

import logging
import math
from collections.abc import Callable, Generator, Iterable

from adapters.kit import port_kind, port_latency
from adapters.tokenbus import metrics
from adapters.tokenbus.protocol import codec
from adapters.tokenbus.protocol.callbacks import Callbacks
from adapters.tokenbus.protocol.codec import ENERGY, TOKEN, VOLTAGE, Packet
from adapters.tokenbus.protocol.round_tracker import RoundTracker
from adapters.tokenbus.settings import TokenBusSettings
from bridge.model import LinkError

log = logging.getLogger(__name__)

Steps = Generator[Packet | float, Packet | None, None]
"""A deadline is answered with the next packet heard, or with None when it has come."""

MESSAGE_S = 0.157
"""A station's message takes this long, from the end of one token to the end of the next."""
FIRST_TOKEN_S = 0.025
REPEAT_TOKEN_S = 0.050
JAM_S = 0.010
NACK_COPIES = 3
NACK_TOKEN_S = 0.040
"""The token waits this long, since a station that holds a NACK is deaf for up to 50 ms."""
ALL_CLEAR_S = 0.050
ALL_CLEAR_REPEAT_S = 0.200
FEWEST_ALL_CLEARS = 3
"""A station that misses them all would miss the next command."""
CLEAR_TO_COMMAND_S = 0.025
LOST_PACKET_S = 0.095
"""A lost voltage packet leaves this much silence. The original acts after 82 ms."""
LEAST_MARGIN_S = 0.015
LEAST_NETWORK_MARGIN_S = 0.115
COMMANDS_BEFORE_NACK = 4
LOSSY_RETRY_FACTOR = 3
"""Silence says less where packets get lost, so `retries` is multiplied by this."""
LOSSY_ROUNDS = 10
"""The channel counts as lossy for this many rounds once a retry has brought a message."""
_LONGEST_CHAIN_S = 0.2 * len(codec.STATIONS)


def silence(settings: TokenBusSettings) -> float:
    """Return the time without a packet after which the master acts."""
    if settings.timeout is not None:
        return settings.timeout
    return max(LOST_PACKET_S + port_latency(settings), shortest_silence(settings))


def shortest_silence(settings: TokenBusSettings) -> float:
    """Return the least that `silence` can be, however low the port's latency is."""
    if settings.timeout is not None:
        return settings.timeout
    if port_kind(settings.port).network:
        return LOST_PACKET_S + LEAST_NETWORK_MARGIN_S
    return LOST_PACKET_S + LEAST_MARGIN_S


class Master:
    """Runs the rounds. A station for which `is_dead` is true gets the token once, and no repeat."""

    def __init__(
        self,
        settings: TokenBusSettings,
        addresses: Iterable[int],
        callbacks: Callbacks,
        now: Callable[[], float],
        is_dead: Callable[[int], bool] = lambda address: False,
    ) -> None:
        self._settings = settings
        self._addresses = sorted(addresses)
        self._callbacks = callbacks
        self._now = now
        self._is_dead = is_dead
        self._silence = silence(settings)
        tries = (settings.max_nacks + 1) * (LOSSY_RETRY_FACTOR * settings.retries + 1)
        self._longest_turn = _LONGEST_CHAIN_S + tries * (self._silence + 2 * MESSAGE_S)
        self._tracker = RoundTracker(callbacks, overheard=False)
        self._warned = False
        self._in_round = False
        self._command = 0
        self._sends = 0
        self._lossy_rounds = 0
        self._last_packet_at = -math.inf
        self._token_holder = 0
        self._highest_heard = 0
        """This is the highest station heard since the round began or last went back."""

    def forever(self) -> Steps:
        # The first round's readings may be of any age, so the second follows at once.
        yield from self.round(codec.ACQUIRE)
        yield from self.rest()
        while True:
            due = self._now() + self._settings.poll
            yield from self.round(codec.ACQUIRE)
            yield from self.rest(due)

    def round(self, command: int) -> Steps:
        self._command = command
        self._sends = 0
        self._highest_heard = 0
        self._in_round = True
        self._lossy_rounds = max(0, self._lossy_rounds - 1)
        yield from self._send_command()
        yield from self._pause(FIRST_TOKEN_S)
        for address in self._addresses[:1]:
            yield from self._send(codec.token(address))
        for address in self._addresses:
            yield from self._turn(address)
            if self._tracker.missing(address):
                self._callbacks.count(metrics.FAILURES, address)
        # Stations that are not configured take the token too.
        quiet = ALL_CLEAR_S
        give_up = self._now() + _LONGEST_CHAIN_S
        while self._now() < give_up and (packet := (yield self._last_packet_at + quiet)):
            self._hear(packet)
            quiet = self._silence
        self._in_round = False
        yield from self._send(codec.all_clear(self._command_byte()))

    def rest(self, until: float = -math.inf) -> Steps:
        """Repeat the all clear until the next round is due."""
        sent = 1
        while (
            sent < FEWEST_ALL_CLEARS
            or self._now() + ALL_CLEAR_REPEAT_S + CLEAR_TO_COMMAND_S < until
        ):
            yield from self._pause(ALL_CLEAR_REPEAT_S)
            yield from self._send(codec.all_clear(self._command_byte()))
            sent += 1
        yield from self._pause(max(CLEAR_TO_COMMAND_S, until - self._now()))

    def _turn(self, address: int) -> Steps:
        """Wait until the token has left the station, and get its message if it can be had."""
        nacks = repeats = 0
        began = self._now()
        give_up = began + self._longest_turn
        retry = False
        while self._now() < give_up:
            packet = yield self._last_packet_at + self._silence
            if packet:
                self._hear(packet)
                if packet.source < address or packet.control == codec.BASE_TOKEN_CONTROL:
                    continue
            missing = self._tracker.missing(address)
            if packet and not missing:
                if packet.source > address or packet.kind == TOKEN:
                    break
                continue
            if packet and not _may_interrupt(packet, address, missing):
                continue
            if self._highest_heard >= address:
                if not missing or nacks == self._settings.max_nacks:
                    break
                if self._sends < COMMANDS_BEFORE_NACK:
                    yield from self._repeat_before_nack(address)
                    if packet:
                        continue  # The sender now holds a command, and is deaf until it sends.
                nacks += 1
                repeats = 0
                remedy = self._go_back(address, missing, NACK_TOKEN_S)
            elif self._token_holder != address:
                yield from self._send(codec.token(address, source=address - 1))
                continue
            elif repeats < self._allowed_repeats(address, heard=nacks > 0):
                repeats += 1
                # A station whose whole message was lost ignores all but a NACK.
                if missing and repeats % 2 == 0 and nacks < self._settings.max_nacks:
                    nacks += 1
                    remedy = self._repeat(address, nack_for=missing)
                else:
                    remedy = self._repeat(address, nack_for=None)
            else:
                break
            error = LinkError.UNEXPECTED if packet else LinkError.TIMEOUT
            self._callbacks.attempt(address, self._now() - began, error, retry)
            began = self._now()
            retry = True
            yield from remedy
        outcome = LinkError.TIMEOUT if self._tracker.missing(address) else None
        self._callbacks.attempt(address, self._now() - began, outcome, retry)
        if retry and not outcome:
            self._lossy_rounds = LOSSY_ROUNDS

    def _allowed_repeats(self, address: int, heard: bool) -> int:
        """Return how many repeats a silent station gets."""
        if not heard and self._is_dead(address):
            return 0
        if self._lossy_rounds:
            return self._settings.retries * LOSSY_RETRY_FACTOR
        return self._settings.retries

    def _repeat(self, address: int, nack_for: int | None) -> Steps:
        self._callbacks.count(metrics.COMMAND_RESENDS, address)
        yield from self._send_command()
        if nack_for:
            yield from self._pause(JAM_S)
            yield from self._repeat_before_nack(address)
            yield from self._go_back(address, nack_for, JAM_S)
            return
        yield from self._pause(REPEAT_TOKEN_S)
        if self._highest_heard < address:
            yield from self._send(codec.token(address))

    def _repeat_before_nack(self, address: int) -> Steps:
        while self._sends < COMMANDS_BEFORE_NACK:
            self._callbacks.count(metrics.COMMAND_RESENDS, address)
            yield from self._send_command()
            yield from self._pause(JAM_S)

    def _go_back(self, address: int, expected: int, token_after: float) -> Steps:
        for copy in range(NACK_COPIES):
            yield from self._send(codec.nack(address, expected))
            if copy == 0:
                self._callbacks.count(metrics.NACKS, address)
            yield from self._pause(JAM_S if copy < NACK_COPIES - 1 else token_after)
        self._highest_heard = 0
        yield from self._send(codec.token(address))

    def _command_byte(self) -> int:
        return self._command | min(self._sends, codec.HIGHEST_SEND)

    def _send_command(self) -> Steps:
        # Sends are counted through the whole round, so that an echo names one send.
        self._sends += 1
        yield from self._send(codec.command(self._command_byte()))

    def _send(self, packet: Packet) -> Steps:
        self._last_packet_at = self._now()
        if packet.kind == TOKEN:
            self._token_holder = packet.destination
        self._tracker.hear(self._last_packet_at, packet)
        yield packet

    def _pause(self, seconds: float) -> Steps:
        until = self._now() + seconds
        while packet := (yield until):
            self._hear(packet)
            if self._now() > until + self._silence:
                return

    def _hear(self, packet: Packet) -> None:
        self._last_packet_at = self._now()
        if packet.from_base:
            if not self._warned:
                log.warning("another base is on the air: switch it off, or use mode: listen")
            self._warned = True
            return
        self._tracker.hear(self._last_packet_at, packet)
        if not self._in_round:
            self._callbacks.late(packet.source)
        if packet.source > self._highest_heard:
            self._highest_heard = packet.source
        if packet.kind == TOKEN:
            self._token_holder = packet.destination


def _may_interrupt(packet: Packet, address: int, missing: int | None) -> bool:
    """Tell whether a packet is out of sequence, and followed by a pause that a NACK can fit into.

    After an ACK or a token the channel is free for 25 ms at most, which a host cannot count on.
    And a station resets its radio after its token, so it would not hear the NACK.
    """
    if packet.kind == ENERGY:
        return packet.source > address or missing == codec.STATION_ACK_CONTROL
    return packet.kind == VOLTAGE
