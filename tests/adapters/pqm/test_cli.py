"""The commands, on a simulated meter whose time is virtual and runs on from one to the next."""

import json
import random
import shutil
import time
from contextlib import asynccontextmanager, nullcontext
from pathlib import Path
from types import SimpleNamespace

import anyio
import pytest
from typer.testing import CliRunner

from adapters.kit import Line, run_virtual
from adapters.kit.simulation.simulated_port import WirePort
from adapters.pqm import PqmAdapter
from adapters.pqm.driver import meter_clock
from adapters.pqm.tools.cli import common
from bridge.model import UserError
from tests.adapters.pqm.benches import bus_of

RIGHT = "0x12345678"


class Desk:
    """A workbench with a meter. Each connection has an event loop, so it gets a new wire."""

    def __init__(self, monkeypatch):
        self.settings, self.stored, self.elapsed = {}, {}, 0.0
        self.simulator = run_virtual(self._new_simulator)
        self.meter, self.grid = self.simulator.meter, self.simulator.grid
        self.order("calm")
        monkeypatch.setattr(common, "run_precise", self._run)
        monkeypatch.setattr(common, "open_line", self._open)

    def bus(self, site, key):
        return bus_of(bus=self.settings)

    def notes(self, site, key):
        return nullcontext(self.stored)

    def order(self, line):
        verb, *rest = line.split()
        self.simulator.order([verb, "meter", *rest])

    def __call__(self, line, password=RIGHT, answer=None):
        """What the user sees, with a last line that says how it failed."""
        words = line.split()
        words.insert(2 if words[0] == "parameters" else 1, "site.yaml")
        environment = {common.PASSWORD_VARIABLE: password}
        result = CliRunner().invoke(PqmAdapter().commands(self), words, answer, environment)
        assert isinstance(result.exception, UserError | SystemExit | None), result.exception
        seen = result.output + (f"failed: {result.exception}" if result.exception else "")
        assert not password or password.removeprefix("0x") not in seen
        return seen

    async def _new_simulator(self):
        return PqmAdapter().build_simulator(self.bus(None, None))

    def _run(self, main):
        async def beside_the_meter():
            self.simulator.wire = (await self._new_simulator()).wire
            began, before, wire = anyio.current_time(), self.elapsed, self.simulator.wire
            self.meter._now = lambda: wire.now() + before
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(self.simulator.run)
                try:
                    return await main()
                finally:
                    self.elapsed += anyio.current_time() - began
                    tasks.cancel_scope.cancel()

        return run_virtual(beside_the_meter)

    @asynccontextmanager
    async def _open(self, settings):
        yield Line(WirePort(self.simulator.wire, settings), settings)


@pytest.fixture
def pqm(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    Path("new.json").write_text('{"version": 1, "kind": "event", "words": [850, 1100, 100, 20]}')
    Path("image.bin").write_bytes(random.Random(1).randbytes(20_000))
    return Desk(monkeypatch)


SET = "parameters set event new.json"
CHANGES = [SET, "firmware image.bin", "clock --set", "selftest 12"]


def test_info_names_the_dialect(pqm):
    pqm.order("dialect text wide")
    pqm.order("dialect measurement start_count")
    lines = [" ".join(line.split()) for line in pqm("info").splitlines()]
    expected = ["version SW 2.3 HW 1.1", "text_length wide", "measurement_request start_count"]
    assert {*expected, "calibration parameters 12 words"} <= set(lines)
    pqm.order("hang")
    assert pqm("info") == "failed: the meter does not answer (no reply)"


@pytest.mark.parametrize("form", ["start", "start_count"])
def test_dump_shows_each_word_in_each_type_up_to_the_end(pqm, form):
    pqm.order(f"dialect measurement {form}")
    pqm.order("result 62 float32 -2.5")
    assert [line.split() for line in pqm("dump --start 62").splitlines()[1:]] == [
        ["62", "C020", "-16352", "49184", "-1071644672", "3223322624", "-2.5"],
        ["63", "0000", "0", "0"],
        ["The", "results", "end", "with", "word", "63."],
    ]
    assert "bad address or length (code 92)" in pqm("dump --start 64")


def test_a_far_step_from_an_unsynchronised_computer_needs_force(pqm, monkeypatch):
    monkeypatch.setattr(meter_clock, "clock_is_synchronised", lambda: False)
    pqm.order("drift 259200")
    assert "not known to be synchronised" in pqm("clock --set -y")
    assert not pqm.meter.commands[0x01]
    assert "Set: " in pqm("clock --set -y --force")
    assert pqm.meter.commands[0x01] == 1


def test_the_reserved_record_ends_the_queue_without_a_layout_to_name_it(pqm):
    pqm.order("burst 2")
    pqm.order("dialect empty record")
    pqm.grid.empty_record = lambda of_frames: bytes.fromhex("ffff") * 10
    seen = pqm("events -y -o events.jsonl")
    assert "Set empty_type" in seen
    assert pqm.meter.commands[0x06] == 4


def test_no_event_is_taken_for_a_file_on_a_full_disk(pqm, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=0))
    pqm.order("burst 2")
    assert "is full, so the rest stays in the meter" in pqm("events -y")
    assert pqm.meter.events_taken == 0


def test_a_late_meter_is_called_late_and_gives_no_value(pqm):
    pqm.simulator.order(["slow", "meter", "900ms"])
    assert pqm("dump") == "failed: the meter answers late: raise the bus's `timeout` or `latency`"


def test_clock_shows_the_drift_and_sets_the_time(pqm, monkeypatch):
    monkeypatch.setattr(meter_clock, "clock_is_synchronised", lambda: True)
    pqm.order("drift -86400")
    assert "s behind this computer" in pqm("clock")
    pqm.order("fail 01 90")
    assert "failed: the meter refuses 'set clock': bad time (code 90)" in pqm("clock --set -y")
    before = time.time()
    assert "Set: " in pqm("clock --set", answer="y\n")
    assert before < 946_684_800 + pqm.meter.clock_offset + 1000 + pqm.elapsed < time.time() + 1


def test_selftest_runs_all_but_the_reset(pqm):
    pqm.order("selftest 0 -4096")
    pqm.order("selftest 11 320040")
    lines = pqm("selftest").splitlines()
    assert len(lines) == pqm.meter.commands[0x04] == 12
    assert lines[0].endswith("-4096 (-1000 V at the input)")
    assert "NOT within 100 ppm" in lines[11]
    pqm.order("fail 04 91")
    assert pqm("selftest 3").endswith("no such self-test (code 91)\nfailed: 1")


@pytest.mark.parametrize("answer", ["n\n", ""])
@pytest.mark.parametrize("line", [*CHANGES, "events"])
def test_whatever_changes_the_meter_asks_first(pqm, line, answer):
    assert "add --yes" in pqm(line, answer=answer)
    assert set(pqm.meter.commands) <= {0x00, 0x02, 0x0D}


@pytest.mark.parametrize("line", CHANGES)
def test_a_read_only_bus_is_never_changed(pqm, line):
    pqm.settings = {"read_only": True}
    assert "is read_only" in pqm(f"{line} --yes")
    assert set(pqm.meter.commands) <= {0x00, 0x02}


def test_events_are_saved_and_none_is_taken_without_a_file(pqm):
    pqm.order("burst 3")
    pqm.order("swell")
    assert "cannot write" in pqm("events -y -o missing/out.jsonl")
    assert "1 saved" in pqm("events -y -o out.jsonl --limit 1")
    assert "3 saved" in pqm("events -y -o out.jsonl")
    assert "3 saved" in pqm("events -y -o out.jsonl --frames")
    saved = [json.loads(line) for line in Path("out.jsonl").read_text().splitlines()]
    assert [event["event_id"] for event in saved[:4]] == [1, 2, 3, 4]
    assert [len(frame["words"]) for frame in saved[4:]] == [1033, 1033, 853]
    assert pqm("events -y") == "The queue is empty.\n"


@pytest.mark.parametrize("kind", ["calibration", "measurement", "event"])
def test_parameters_go_round_and_the_backup_restores_them(pqm, kind):
    original = dict(pqm.meter.parameters)
    edited = json.loads(pqm(f"parameters get {kind}"))
    edited["words"][1] = 0xBEEF
    Path("edited.json").write_text(json.dumps(edited), encoding="utf-16")
    assert "verified by reading back" in pqm(f"parameters set {kind} edited.json -y")
    assert pqm.meter.parameters[kind] == original[kind][:2] + b"\xbe\xef" + original[kind][4:]
    assert "Nothing was sent" in pqm(f"parameters set {kind} edited.json -y")
    (backup,) = Path().glob(f"incomer-{kind}-*.json")
    assert "will not be replaced" in pqm(f"parameters get {kind} -o {backup}")
    assert "verified" in pqm(f"parameters set {kind} {backup} -y")
    assert pqm.meter.parameters == original


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no parameter file"),
        ("[" * 100_000, "no parameter file"),
        ('{"version": 1, "kind": "event", "words": [65536]}', "<= 65535"),
        ('{"version": 1, "kind": "event", "words": [1]}', "but the meter has 4"),
        ('{"version": 1, "kind": "measurement", "words": [1, 2, 3, 4]}', "holds measurement"),
    ],
    ids=range(5),
)
def test_a_bad_parameter_file_is_not_sent(pqm, text, words):
    Path("new.json").write_text(text)
    assert words in pqm(f"{SET} -y")
    assert not pqm.meter.commands[0x0C]


def test_nothing_is_written_without_a_backup(pqm):
    assert "cannot write" in pqm(f"{SET} -y --backup image.bin/backup.json")
    assert not pqm.meter.commands[0x0C]


@pytest.mark.parametrize(("code", "words"), [(93, "bad data"), (94, "erasing"), (95, "writing")])
def test_a_refusal_is_put_in_words_and_does_not_bar_the_password(pqm, code, words):
    pqm.order(f"fail 0C {code}")
    assert f"failed: the meter refuses the parameters: {words}" in pqm(f"{SET} -y")
    assert pqm.meter.commands[0x0C] == 1
    assert "verified" in pqm(f"{SET} -y")


def test_a_meter_that_only_says_yes_is_found_out(pqm):
    pqm.meter._protected = lambda *command: b"\0\0\0\2"
    assert "reading back shows its old parameters" in pqm(f"{SET} -y")


def test_a_lost_answer_bars_the_password_unless_reading_back_clears_it(pqm):
    pqm.order("spoil 0C lose")
    assert "will not be sent again" in pqm(f"{SET} -y", "0xC0DEF00D")
    assert "no clear answer came" in pqm("firmware image.bin -y", str(0xC0DEF00D))
    pqm.order("spoil 0C lose")
    assert "verified" in pqm(f"{SET} -y")
    assert "is back" in pqm("firmware image.bin -y")
    assert pqm.meter.refused == [0xC0DEF00D]


def test_a_third_password_waits_for_a_reset_which_frees_no_refused_one(pqm):
    for password in ("0xAAAAAAA1", "0xAAAAAAA2"):
        assert "wrong password (code A0)" in pqm(f"{SET} -y", password)
    assert "the third hangs it" in pqm(f"{SET} -y", "0xAAAAAAA3")
    assert "is back" in pqm("selftest 12 -y")
    assert "has refused this password" in pqm(f"{SET} -y --risk-hang", "0xAAAAAAA1")
    assert "verified" in pqm(f"{SET} -y")
    assert len(pqm.meter.refused) == 2


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_the_password_can_come_from_a_file(pqm, encoding):
    assert "no password: set FIELDBRIDGE_PQM_PASSWORD" in pqm(f"{SET} -y", None)
    Path("secret").write_text("305419896\r\n", encoding=encoding)
    assert "verified" in pqm(f"{SET} -y --password-file secret", None)


@pytest.mark.parametrize("words", [4095, 4096])
@pytest.mark.parametrize("first", [0, 1])
def test_firmware_arrives_whole_in_each_reading_of_the_document(pqm, words, first):
    pqm.order(f"dialect packet_words {words}")
    pqm.order(f"dialect first_packet {first}")
    by_default = pqm("firmware image.bin -y")
    if (words, first) != (4095, 0):
        assert "(code 96); the meter may want another --first-packet" in by_default
        assert "100%" in pqm(f"firmware image.bin -y --packet-words {words} --first-packet {first}")
    assert pqm.meter.image == Path("image.bin").read_bytes()


def test_a_dry_run_sends_nothing(pqm):
    assert "Packets 0 to 2" in pqm("firmware image.bin --dry-run", None)
    assert not pqm.meter.commands


def test_an_update_stops_at_a_lost_answer_and_the_next_begins_again(pqm):
    packet = pqm.meter._packet

    def lose_the_second(number, total, data):
        if pqm.meter.commands[0x0E] == 2:
            pqm.order("spoil 0E lose")
        return packet(number, total, data)

    pqm.meter._packet = lose_the_second
    assert "stopped after 1 of 3 packets: the answer was lost" in pqm("firmware image.bin -y")
    assert "is back" in pqm("firmware image.bin -y")
    assert pqm.meter.commands[0x0E] == 2 + 3
    assert pqm.meter.image == Path("image.bin").read_bytes()
