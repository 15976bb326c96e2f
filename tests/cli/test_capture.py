import io
import json
from pathlib import Path

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.pbus import PbusAdapter
from bridge.cli.capture.display import Display
from bridge.cli.capture.file import FORMAT, MAX_RECORD_BYTES, Header, Reader, Record
from bridge.cli.capture.masking import HOLD_S, Masker
from bridge.config.load import load_site
from bridge.config.planning.profiles import SHIPPED
from bridge.model import Decoded, Settings, UserError
from bridge.service.operations import bus_export
from bridge.service.operations.bus_export import describe_bus
from tests.support.commissioning import invoke, readings_in, replayed, write_site

CAPTURES = sorted((Path(__file__).parent / "captures").glob("*.jsonl"))
POINTS = {
    "heater": {"source": "adc.4", "scale": 0.0098, "offset": 2, "unit": "V"},
    "half": {"formula": "heater / 2"},
    "open_loop": {"source": "adc.0", "valid": [1, 10]},
    "errors": {"source": "link.errors"},
    "mixed": {"formula": "heater + errors"},
}
BUS = {"protocol": "pbus", "port": "/x", "devices": {"das": {"address": 5, "points": POINTS}}}
HEADER = {"format": FORMAT, "version": 1, "started": 86400.5, "key": "f", "bus": BUS}
ASK = {"time": 1, "tx": "50 10 a0"}
REPLY = {"time": 1.02, "rx": "0c 60 00 00 00 00 00 00 3e 80 00 00 00 00 d6"}
END = {"time": 2, "end": True}
READINGS = [("f/das/open_loop", None), ("f/das/heater", 11.8), ("f/das/half", 5.9)]


def lines(*records, **header):
    return "".join(json.dumps(line) + "\n" for line in (HEADER | header, *records)).encode()


def decode(data):
    reader = Reader(io.BytesIO(data), "c")
    display = Display(reader.header.plan("c"), reader.header.started, readings=True, as_json=False)
    return [frame for record in reader for frame in display.take(record)]


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (tmp_path / "capture").write_bytes(data)
        return tmp_path / "capture"

    return save


@pytest.mark.parametrize("capture", CAPTURES, ids=lambda path: path.stem)
def test_a_stored_capture_gives_the_readings_stored_beside_it(capture):
    expected = json.loads(capture.with_suffix(".readings.json").read_text())
    assert dict(readings_in(replayed(capture))) == expected


def test_replay_shows_time_direction_bytes_words_and_scaled_readings(saved):
    shown = [
        " ".join(line.split())
        for line in invoke("replay", saved(lines(ASK, REPLY, END))).stdout.splitlines()
    ]
    assert shown[0] == "00:00:01.500 tx 50 10 A0 node 5 GET"
    assert shown[1].startswith("00:00:01.520 rx 0C 60 00")
    assert shown[2:] == ["f/das/open_loop is invalid", "f/das/heater = 11.8 V", "f/das/half = 5.9"]


def test_a_capture_that_is_cut_anywhere_gives_what_came_before(saved):
    whole, kept = lines(ASK, REPLY, ASK | {"time": 3}, END), len(lines(ASK, REPLY)) - 1
    for cut in range(kept, len(whole) - 1):
        assert [frame.decoded.text[:5] for frame in decode(whole[:cut])[:2]] == ["node ", "reply"]
    done = invoke("replay", saved(whole[: kept + 9] + bytes(4096)))
    assert "f/das/heater = 11.8 V" in done.stdout
    assert "was cut off after 1.0 s" in done.stderr
    assert "cut off" not in invoke("replay", saved(whole)).stderr


def test_a_capture_survives_a_windows_editor_and_keys_of_a_later_release(saved):
    data = lines(ASK, {"time": 1.01, "remark": "new"}, REPLY, END, novelty=1)
    edited = b"\xef\xbb\xbf" + data.replace(b"\n", b"\r\n\r\n").rstrip()
    assert readings_in(replayed(saved(edited))) == READINGS


def test_no_reply_is_paired_with_a_request_from_before_a_gap(saved):
    frames = replayed(saved(lines(ASK, {"time": 1.01, "dropped": 18}, REPLY, END)))
    assert frames[1] == {"time": "1970-01-02T00:00:01.510Z", "dropped": 18}
    assert readings_in(frames) == []


def test_a_site_file_can_give_old_traffic_new_points(saved, tmp_path):
    frames = replayed(saved(lines(ASK, REPLY, END)), "--site", write_site(tmp_path, "pqm", "pbus"))
    assert ("pbus/das/heater_voltage", 11.8) in readings_in(frames)


def device(**keys):
    return BUS | {"devices": {"das": {"address": 5, **keys}}}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "c is not a capture"),
        (b"version: 1\n", "c is not a capture"),
        (b"[" * 100_000, "c is not a capture"),
        (lines()[:60], "c:1: the capture's header is damaged or cut off"),
        (lines(version=2), "of version 2, and this release reads version 1"),
        (lines(started=1e300), "c:1: the capture's header is damaged"),
        (lines(bus=BUS | {"protocol": "sixth"}), "c:1: unknown protocol 'sixth'"),
        (lines(bus=BUS | {"port": "/\0"}), "c:1: port: expected a device path"),
        (lines(bus=device(profile="mine.yaml")), "must have their points written out"),
        (lines(bus=device(points="mine.csv")), "must have their points written out"),
        (lines(bus=BUS | {"baud": "${CAPTURE_BAUD}"}), "baud: expected a whole number"),
        (lines(bus=BUS | {"x": json.loads("[" * 99 + "]" * 99)}), "nested more than 32"),
        (lines(ASK, {"time": 1, "rx": "0g"}, END), "c:3: no record: expected bytes in hex"),
        (lines({"time": 1e18, "rx": "00"}), "c:2: no record"),
        (lines(ASK | {"rx": "00"}), "c:2: no record: a record has tx or rx"),
        (lines() + b" " * (MAX_RECORD_BYTES + 1), "c:2: the line is longer than 1 MiB"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_bad_capture_is_refused_with_its_line_and_cause(data, message, monkeypatch):
    monkeypatch.setenv("CAPTURE_BAUD", "9600")
    with pytest.raises(UserError, match=message):
        decode(data)


def test_text_in_a_capture_cannot_steer_the_terminal(saved):
    bus = device(points={"x": {"source": "adc.0", "unit": "\x1b[2J"}})
    assert "x = 0 \\x1b[2J" in invoke("replay", saved(lines(ASK, REPLY, bus=bus))).stdout


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner),
    max_leaves=4,
)


@settings(max_examples=60)
@given(st.sampled_from(CAPTURES), st.data())
def test_only_a_user_error_escapes_from_a_damaged_capture(capture, data):
    parsed = [json.loads(line) for line in capture.read_bytes().splitlines()[:12]]
    within = data.draw(st.sampled_from([parsed[0], parsed[0]["bus"], parsed[-1]]))
    key = data.draw(st.sampled_from(list(within)))
    while isinstance(within[key], dict) and within[key] and data.draw(st.integers(0, 5)):
        within, key = within[key], data.draw(st.sampled_from(list(within[key])))
    within[key] = data.draw(JSON)
    damaged = bytearray("".join(json.dumps(line) + "\n" for line in parsed).encode())
    for _ in range(data.draw(st.integers(0, 1))):
        damaged[data.draw(st.integers(0, len(damaged) - 1))] = data.draw(st.integers(0, 255))
    try:
        frames = decode(bytes(damaged))
    except UserError:
        return
    assert not [frame for frame in frames if "decoder has failed" in frame.decoded.text]


def test_without_a_decoder_or_with_one_that_fails_the_bytes_are_still_shown(monkeypatch):
    class Broken:
        def feed(self, time, direction, data):
            return [][0] if data else []

    for decoder, text in ((None, ""), (Broken(), "the decoder has failed: IndexError")):
        monkeypatch.setattr(PbusAdapter, "decoder", lambda self, bus, decoder=decoder: decoder)
        frames = [frame.decoded for frame in decode(lines(ASK, REPLY, END))]
        assert [frame.data.hex(" ") for frame in frames] == [ASK["tx"], REPLY["rx"]]
        assert frames[0].text.startswith(text)


@pytest.mark.parametrize("site", sorted(SHIPPED.glob("sites/*.yaml")), ids=lambda path: path.stem)
def test_a_header_keeps_all_that_decoding_and_scaling_need(site):
    for bus in load_site(site).buses:
        described = json.loads(json.dumps(describe_bus(bus)))
        again = Header(FORMAT, 1, started=0, key=bus.key, bus=described).plan("c")
        assert again.bus.devices == bus.bus.devices
        assert again.bus.settings == msgspec.structs.replace(bus.bus.settings, port="/dev/hidden")
        for old, new in zip(bus.devices, again.devices, strict=True):
            for field in (
                "key",
                "unit",
                "scale",
                "offset",
                "valid",
                "precision",
                "agree",
                "inputs",
            ):
                assert [getattr(p, field) for p in new.points] == [
                    getattr(p, field) for p in old.points
                ]


def test_a_header_holds_no_secret(tmp_path):
    mqtt = {"url": "mqtt://127.0.0.1", "username": "operator", "password": "hunter2"}
    site = write_site(tmp_path, "pqm", mqtt=mqtt)
    site.write_text(site.read_text().replace("pqm.port", "socket://me:hunter2@plant.invalid:4001"))
    text = json.dumps(describe_bus(load_site(site).buses[0]))
    assert '"socket://hidden:1"' in text
    assert not [word for word in ("hunter2", "operator", "plant.invalid") if word in text]

    class Sixth(Settings, frozen=True, kw_only=True):
        password: str
        network_key: int
        key_up: int

    hidden = bus_export._plain(Sixth(password="hunter2", network_key=77, key_up=3))
    assert hidden == {"password": "hidden", "network_key": 0, "key_up": 3}


def test_bytes_are_saved_once_the_decoder_has_had_its_say_or_has_ignored_them():
    masker = Masker()
    assert masker.take(Record(0, tx="01 c0"), []) == []
    frame = Decoded("tx", b"\x01**\x02", "login")
    assert masker.take(Record(1, tx="de 02"), [frame]) == [
        Record(0, tx="01 2a"),
        Record(1, tx="2a 02"),
    ]
    after_noise = Record(2, rx="ff 05 06")
    assert masker.take(after_noise, [Decoded("rx", b"\x05\x06", "")]) == [after_noise]
    assert masker.take(Record(3, rx="ff"), []) == []
    assert masker.take(Record(3 + HOLD_S), []) == [Record(3, rx="ff")]
