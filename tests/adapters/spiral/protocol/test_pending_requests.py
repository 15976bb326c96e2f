"""The counting of replies, against a station that loses, holds and volunteers frames at random."""

import random
from collections import deque

import pytest

from adapters.spiral.protocol.messages import DATA_REPLIES, Message, Purpose
from adapters.spiral.protocol.pending_requests import MAX_MISSING, PendingRequests, Receipt

ACKNOWLEDGEMENT = Message(Purpose.RELAY_REPLY)


def play(seed, held_acknowledgements, unsolicited):
    """Return how many writes were confirmed, and how many of those the station never heard."""
    chance = random.Random(seed)
    loss = chance.choice((0.1, 0.5, 0.8))
    pending, station_queue = PendingRequests(), deque()
    writes, heard = [Receipt(ACKNOWLEDGEMENT)], set()
    confirmed, falsely_confirmed = set(), set()
    for now in range(300):
        match chance.choice(("poll", "new write", "write", "write", "volunteer", "send", "send")):
            case "poll":
                reply = chance.choice(DATA_REPLIES)
                pending.polled(reply, now)
                if chance.random() > loss:
                    station_queue.append(reply)
            case "new write":
                writes.append(Receipt(ACKNOWLEDGEMENT))
            case "write" if not writes[-1].confirmed:
                pending.written(writes[-1], now)
                has_room = station_queue.count(Purpose.RELAY_REPLY) < held_acknowledgements
                if has_room and chance.random() > loss:
                    heard.add(writes[-1])
                    station_queue.append(Purpose.RELAY_REPLY)
            case "volunteer" if unsolicited and len(station_queue) < 8:
                station_queue.append(chance.choice(DATA_REPLIES))
            case "send" if station_queue:
                reply = station_queue.popleft()
                if chance.random() < loss / 2:
                    continue
                if reply is Purpose.RELAY_REPLY:
                    pending.heard_acknowledgement(ACKNOWLEDGEMENT)
                else:
                    pending.heard_data(reply)
        if writes[-1].confirmed:
            confirmed.add(writes[-1])
            if writes[-1] not in heard:
                falsely_confirmed.add(writes[-1])
    return len(confirmed), len(falsely_confirmed)


@pytest.mark.parametrize(
    ("held_acknowledgements", "unsolicited"), [(300, False), (1, True), (MAX_MISSING, True)]
)
def test_no_write_is_confirmed_that_the_station_has_not_heard(held_acknowledgements, unsolicited):
    games = [play(seed, held_acknowledgements, unsolicited) for seed in range(600)]
    assert sum(confirmed for confirmed, _ in games) > 100
    assert [seed for seed, (_, false) in enumerate(games) if false] == []
