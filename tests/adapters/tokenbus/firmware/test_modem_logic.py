"""The modem's logic, compiled for this computer, against a model of the RPC chip.

Times are virtual microseconds. No test passes if the model reports harm to the chip.
"""

import binascii
import random
import subprocess
from pathlib import Path

import pytest

from tests.support.peers import need

HERE = Path(__file__).parent
FIRMWARE = HERE.parents[3] / "adapters/tokenbus/firmware"
MS = 1000
T0 = 10 * MS  # the modem has started by now

h = bytes.fromhex
TOKEN, TOKEN_FRAME = h("05 23 00 01 aa"), h("c0 05 23 00 01 aa b9 58 c0")
NACK, NACK_FRAME = h("05 12 00 01 41"), h("c0 05 12 00 01 41 af 40 c0")
ACK, ACK_FRAME = h("05 41 01 00 c1"), h("c0 05 41 01 00 c1 d4 2e c0")
ENERGY = h("16 44 01 00" + "44" * 18)
ENERGY_FRAME = h("c0 16 44 01 00" + "44" * 18 + "77 f0 c0")
LITERALS = {
    "command": (h("05 20 00 ff c1"), h("c0 05 20 00 ff c1 cf 87 c0")),
    "token": (TOKEN, TOKEN_FRAME),
    "energy": (ENERGY, ENERGY_FRAME),
    "shortest": (h("02 00"), h("c0 02 00 7b 6d c0")),
    "escaped data": (h("05 db dc c0 dd"), h("c0 05 db dd dc db dc dd 98 36 c0")),
    "escaped crc": (h("05 23 00 08 aa"), h("c0 05 23 00 08 aa 03 db dc c0")),
    "preamble flag": (h("45 23 00 01 aa"), h("c0 45 23 00 01 aa a8 30 c0")),
}
# Each of a five-byte packet's ten nibbles takes the chip two moves to accept, three to offer.
MOVES_TO_ACCEPT, MOVES_TO_OFFER = 20, 30


def frame(packet):
    body = packet + binascii.crc_hqx(packet, 0xFFFF).to_bytes(2, "big")
    return b"\xc0" + body.replace(b"\xdb", b"\xdb\xdd").replace(b"\xc0", b"\xdb\xdc") + b"\xc0"


class Run:
    def __init__(self, output):
        lines = [line.split(" ") for line in output.splitlines()]
        events = [(int(at), word, h(data)) for at, word, data in lines]
        assert [event for event in events if event[1].startswith("harm")] == []
        assert [word for _, word, _ in events[:2]] == ["reset", "started"]
        self.events = events[2:]
        self.serial = b"".join(self.data("serial"))
        self.transmitted = self.data("transmitted")
        self.resets = self.times("reset")

    def data(self, wanted):
        return [data for _, word, data in self.events if word == wanted]

    def times(self, wanted):
        return [at for at, word, _ in self.events if word == wanted]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    bench = tmp_path_factory.mktemp("modem") / "bench"
    flags = ["-std=c11", "-O1", "-Wall", "-Wextra", "-Werror", f"-I{FIRMWARE}"]
    # An index out of bounds stops the bench. Trapping needs no sanitizer library.
    flags += ["-fsanitize=undefined", "-fsanitize-undefined-trap-on-error"]
    logic = [FIRMWARE / name for name in ("frame.c", "modem.c", "rpc.c")]
    sources = [*logic, HERE / "bench.c", HERE / "rpc_chip.c"]
    subprocess.run([need("cc"), *flags, "-o", bench, *sources], check=True)

    def run_script(*steps, then=150 * MS):
        steps = sorted(steps, key=lambda step: step[0])
        script = "".join(
            f"{at} {word} {value.hex() if isinstance(value, bytes) else value}\n"
            for at, word, value in [*steps, (steps[-1][0] + then, "end", 0)]
        )
        result = subprocess.run([bench], input=script, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
        return Run(result.stdout)

    return run_script


@pytest.mark.parametrize(("packet", "framed"), LITERALS.values(), ids=LITERALS)
def test_a_frame_goes_on_the_air_without_an_answer(run, packet, framed):
    seen = run((T0, "serial", framed))
    assert (seen.transmitted, seen.serial, seen.resets) == ([packet], b"", [])


@pytest.mark.parametrize(("packet", "framed"), LITERALS.values(), ids=LITERALS)
def test_a_received_packet_becomes_one_frame(run, packet, framed):
    seen = run((T0, "air", packet))
    assert (seen.transmitted, seen.serial, seen.resets) == ([], framed, [])


@pytest.mark.parametrize("reaction", [1, 5, 40])
def test_every_length_crosses_both_ways_with_a_fast_or_slow_chip(run, reaction):
    rng = random.Random(1)
    packets = [bytes([length]) + rng.randbytes(length - 1) for length in range(2, 29)]
    steps = [(0, "reaction", reaction)]
    for i, packet in enumerate(packets):
        at = T0 + i * 50 * MS
        steps += [(at, "serial", frame(packet)), (at + 25 * MS, "air", packet)]
    seen = run(*steps)
    assert (seen.transmitted, seen.resets) == (packets, [])
    assert seen.serial == b"".join(map(frame, packets))


def test_no_count_with_bit_7_reaches_the_chip(run):
    accesses = [bytes([count]).ljust(count & 0x1F, b"\x01") for count in range(0x80, 0x100)]
    steps = [(T0 + i * 4 * MS, "serial", frame(access)) for i, access in enumerate(accesses)]
    seen = run(*steps, (600 * MS, "serial", TOKEN_FRAME))
    assert (seen.transmitted, seen.serial, seen.resets) == ([TOKEN], b"", [])


MALFORMED = {
    "eeprom write": h("c0 c2 08 ec 31 c0"),
    "wrong crc": h("c0 05 23 00 01 aa b9 59 c0"),
    "little-endian crc": h("c0 05 23 00 01 aa 58 b9 c0"),
    "no crc": h("c0 05 23 00 01 aa c0"),
    "no first END": TOKEN_FRAME[1:],
    "cut short": TOKEN_FRAME[:4],
    "empty": h("c0 c0 c0"),
    "only a crc": h("c0 ff ff c0"),
    "unknown escape": h("c0 05 23 00 01 db aa b9 58 c0"),
    "escape before END": h("c0 05 23 00 01 aa b9 58 db c0"),
    "count too high": frame(h("06 23 00 01 aa")),
    "count too low": frame(h("04 23 00 01 aa")),
    "count of 0": frame(h("00")),
    "no data": frame(h("01")),
    "29 bytes": frame(h("1d") + bytes(28)),
    "longest frame and a byte": frame(h("1c") + bytes(27))[:-1] + h("00 c0"),
    "noise": random.Random(2).randbytes(1000),
}


@pytest.mark.parametrize("bad", MALFORMED.values(), ids=MALFORMED)
def test_a_malformed_frame_is_dropped_and_the_next_is_sent(run, bad):
    seen = run((T0, "serial", bad + NACK_FRAME))
    assert (seen.transmitted, seen.serial, seen.resets) == ([NACK], b"", [])


@pytest.mark.parametrize(("gap", "sent"), [(90 * MS, [TOKEN, NACK]), (110 * MS, [NACK])])
def test_a_frame_may_pause_but_is_never_finished_late(run, gap, sent):
    seen = run((T0, "serial", TOKEN_FRAME[:-1]), (T0 + gap, "serial", NACK_FRAME))
    assert seen.transmitted == sent


def test_a_burst_waits_for_the_chip_and_keeps_its_order(run):
    seen = run((T0, "serial", NACK_FRAME * 3 + TOKEN_FRAME))
    assert (seen.transmitted, seen.resets) == ([NACK, NACK, NACK, TOKEN], [])


def test_a_full_queue_drops_the_newest_packets(run):
    tokens = [bytes([5, 0x23, 0, station, 0xAA]) for station in range(1, 13)]
    seen = run((T0, "serial", frame(h("1c") + bytes(27)) + b"".join(map(frame, tokens))))
    assert seen.transmitted[1:] == tokens[:8]


def test_packets_close_together_are_all_taken_promptly_despite_serial_noise(run):
    steps = [(T0 + i * 12 * MS, "air", ENERGY) for i in range(20)]
    seen = run((T0, "serial", b"\x55" * 3000), *steps)
    assert seen.serial == ENERGY_FRAME * 20
    deaf = zip(seen.times("received"), seen.times("taken"), strict=True)
    assert max(taken - received for received, taken in deaf) < 1 * MS


def test_a_packet_that_arrives_around_a_request_to_send_costs_neither(run):
    quiet = run((T0, "air", ACK))
    # The frame's last byte lands from well before the chip signals to after it is emptied.
    aligned = quiet.times("received")[0] - 8 * 87
    for offset in [-3000, *range(-30, 30), *range(30, 300, 10)]:
        seen = run((T0, "air", ACK), (aligned + offset, "serial", TOKEN_FRAME), then=15 * MS)
        assert (seen.transmitted, seen.serial, seen.resets) == ([TOKEN], ACK_FRAME, []), offset


def works_again(at):
    return (at, "serial", NACK_FRAME), (at + 10 * MS, "air", ENERGY)


def test_a_chip_that_hangs_anywhere_in_a_download_is_reset_and_the_queue_dropped(run):
    # Three tokens queue up while the chip transmits; it hangs on the first of them.
    burst = (T0, "serial", ENERGY_FRAME + TOKEN_FRAME * 3)
    for moves in range(MOVES_TO_ACCEPT):
        seen = run(burst, (T0 + 8 * MS, "hang", moves), *works_again(T0 + 115 * MS))
        assert (seen.transmitted, seen.serial) == ([ENERGY, NACK], ENERGY_FRAME), moves
        (reset,) = seen.resets
        if moves:
            assert 10 * MS <= reset - seen.times("transmitted")[0] < 12 * MS, moves
        else:
            assert 100 * MS <= reset - T0 < 105 * MS


def test_a_frame_that_arrives_during_a_stuck_transfer_is_sent_after_the_reset(run):
    seen = run((T0, "hang", 5), (T0, "serial", TOKEN_FRAME), (T0 + 5 * MS, "serial", NACK_FRAME))
    assert (seen.transmitted, len(seen.resets)) == ([NACK], 1)


def test_a_chip_that_hangs_anywhere_in_an_upload_yields_no_part_of_a_packet(run):
    # The chip's very last move is not one that the modem waits for.
    for moves in range(1, MOVES_TO_OFFER - 1):
        seen = run((T0, "hang", moves), (T0, "air", ACK), *works_again(T0 + 25 * MS))
        assert (seen.transmitted, seen.serial) == ([NACK], ENERGY_FRAME), moves
        assert len(seen.resets) == 1, moves


@pytest.mark.parametrize("nonsense", ["82 00", "00 00", "01", "1f" + "00" * 30])
def test_an_impossible_count_from_the_chip_resets_it(run, nonsense):
    seen = run((T0, "air", h(nonsense)), *works_again(T0 + 25 * MS))
    assert (seen.transmitted, seen.serial, len(seen.resets)) == ([NACK], ENERGY_FRAME, 1)


def test_an_accept_that_nobody_asked_for_resets_the_chip(run):
    seen = run((T0, "accept", 0), *works_again(T0 + 10 * MS))
    assert (seen.transmitted, seen.serial, len(seen.resets)) == ([NACK], ENERGY_FRAME, 1)


def test_nothing_old_is_sent_when_an_unplugged_chip_returns(run):
    steps = [(T0 + i * 30 * MS, "serial", TOKEN_FRAME) for i in range(10)]
    back = 500 * MS
    seen = run((T0, "unplugged", 1), *steps, (back, "unplugged", 0), *works_again(back + T0))
    assert (seen.transmitted, seen.serial) == ([NACK], ENERGY_FRAME)


def test_a_chip_that_hangs_in_silence_is_reset_after_ten_seconds(run):
    seen = run((T0, "hang", 0), (T0, "air", ACK), (10_100 * MS, "air", ENERGY))
    assert (seen.serial, seen.transmitted) == (ENERGY_FRAME, [])
    assert [at // (100 * MS) for at in seen.resets] == [100]


@pytest.mark.parametrize("traffic", [("air", ACK), ("serial", TOKEN_FRAME)], ids=["in", "out"])
def test_a_chip_with_traffic_is_left_alone(run, traffic):
    assert run((5000 * MS, *traffic), then=6000 * MS).resets == []
