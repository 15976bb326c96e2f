import hashlib
import json
from collections import Counter
from contextlib import suppress

import anyio
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from adapters.pqm.driver.master import Master
from adapters.pqm.protocol.codec import MeterCommand
from adapters.pqm.simulator.meter import PASSWORD
from adapters.pqm.tools.passwords import Password, PasswordRecord, PasswordSender
from bridge.model import UserError
from tests.adapters.pqm.benches import run

BODIES = {
    MeterCommand.SET_EVENT_PARAMETERS: bytes(8),
    MeterCommand.FIRMWARE_PACKET: b"\0\0\0\1\0\0",
}
FATES = ["answered", "lose", "cut", "stray", "flipped", "killed", "unplugged"]


async def attempt(bench, notes, password, command, fate):
    """One run of a command that tries twice, with nothing but the notes of the runs before."""
    send = bench.wire.send
    if fate in ("lose", "cut", "stray"):
        bench.order(f"spoil {command:02X} {fate}")
    if fate == "flipped":
        bench.wire.send = lambda data, at: send(data.replace(b"\0\xa0", b"\0\x80"), at)
    async with bench.open_line(bench.bus.settings.line(), None) as line:
        with anyio.CancelScope() as scope, suppress(UserError):
            stop = {"killed": scope.cancel, "unplugged": bench.unplug}.get(fate, lambda: None)
            bench.simulator.say = lambda text: stop()
            key = PasswordSender(PasswordRecord(notes), Password(password), risk_hang=True)
            master = Master(line, bench.bus.settings)
            for _ in range(2):
                await key.send(master, command, BODIES[command])
    bench.wire.send = send
    bench.plug()
    bench.order("restart")
    await anyio.sleep(3)
    return json.loads(json.dumps(notes))


@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(
            st.sampled_from([1, 2, PASSWORD]), st.sampled_from(list(BODIES)), st.sampled_from(FATES)
        ),
        max_size=8,
    )
)
@example(
    [(n, MeterCommand.FIRMWARE_PACKET, fate) for n, fate in enumerate(FATES) for _ in range(2)]
)
def test_no_sequence_of_runs_sends_a_wrong_password_twice(runs):
    async def scenario(bench):
        notes = {}
        for each in runs:
            notes = await attempt(bench, notes, *each)

    scrypt = hashlib.scrypt
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(hashlib, "scrypt", lambda secret, **cost: scrypt(secret, **cost | {"n": 2}))
        refused = run(scenario, driver=False).meter.refused
    assert Counter(refused) == {password: 1 for password, _, _ in runs if password != PASSWORD}


def test_a_right_password_leaves_no_hash_and_a_wrong_one_leaves_a_salted_one():
    async def scenario(bench):
        right, wrong, again = [
            (await attempt(bench, {}, password, MeterCommand.SET_EVENT_PARAMETERS, "answered"))[
                "passwords"
            ]
            for password in (PASSWORD, 0xC0DEF00D, 0xC0DEF00D)
        ]
        assert (right["barred"], right["strikes"]) == ({}, 0)
        assert (list(wrong["barred"].values()), wrong["strikes"]) == (["refused"], 1)
        assert wrong["barred"].keys() != again["barred"].keys()

    run(scenario, driver=False)


def test_a_record_of_version_1_still_bars_its_password():
    hashed = hashlib.scrypt(b"\0\0\0\7", salt=b"salt", n=16384, r=8, p=1, dklen=16).hex()
    record = {"version": 1, "salt": "c2FsdA==", "barred": {hashed: "refused"}, "strikes": 1}
    with pytest.raises(UserError, match="has refused this password"):
        PasswordSender(
            PasswordRecord({"passwords": record}), Password.parse("0x07", ""), risk_hang=True
        )
    with pytest.raises(UserError, match="cannot be read"):
        PasswordRecord({"passwords": record | {"version": 2}})


@pytest.mark.parametrize("text", ["hunter2", "4294967296", "-77", "0x123456789", "1_000", "٣٣"])
def test_what_is_no_password_is_refused_without_being_shown(text):
    with pytest.raises(UserError, match="32-bit") as error:
        Password.parse(text, "the file")
    assert text not in str(error.value)


def test_the_simulated_meter_hangs_at_the_third_wrong_password():
    async def scenario(bench):
        for number in (1, 2, 3):
            assert not bench.meter.hung
            command = bytes.fromhex(f"000c 0005 0000 000{number} 0000")
            assert bench.meter.hear(command, 0, 0) == [(0x0C, b"\0\xa0")]
        assert bench.meter.hear(b"\0\0\0\2", 0, 0) == []

    run(scenario, driver=False)
