"""No sample from before a write speaks for it, and a marker is not a value."""

import anyio
import pytest

from bridge.model import Outcome
from tests.support.virtual_plant import running, virtual

POINTS = """
running: {source: b}
pump: {source: relay.1, writable: true, feedback: running, feedback_timeout: 10s,
       write_mode: changes}
fan: {source: relay.2, writable: true, feedback: running, feedback_timeout: 10s}
x: {source: n.x}
y: {source: n.y}
sum: {formula: x + y}
level: {source: dac, writable: true, feedback: sum, feedback_timeout: 10s}
double: {source: dac, writable: true, scale: 2, feedback: sum, feedback_timeout: 10s}
contact: {source: edge, stale_after: 1h}
lamp: {source: relay.3, writable: true, feedback: contact, feedback_timeout: 10s}
both: {source: both, writable: true, stale_after: 10s}
word: {source: set.w, writable: true, type: uint16, register: 0}
full: {source: set.f, writable: true, type: uint16, register: 1, max: 65535}
signed: {source: set.s, writable: true, type: int16, register: 2}
"""


@virtual
async def test_an_output_shows_its_command_until_every_input_has_been_read_again(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        await plant.report({"n.x": 2, "n.y": 3})
        plant.command("level", 5)
        await anyio.sleep(1)
        await plant.report({"n.x": 2, "n.y": 3}, age=1)
        await plant.report({"n.x": 2})
        assert (plant.state("level"), plant.state("double")) == ((5, "assumed"), (10, "assumed"))
        assert [result["final"] for result in plant.results] == [False]
        await plant.report({"n.y": 3})
        assert plant.state("level") == (5, "good")
        assert [result["final"] for result in plant.results] == [False, True]
        assert plant.outcomes()[-1] == "confirmed"


@virtual
async def test_without_a_later_sample_the_write_fails_and_the_feedback_shows_again(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        await plant.report({"n.x": 2, "n.y": 3})
        plant.command("level", 5)
        await anyio.sleep(11)
        assert plant.results[-1]["reason"] == "sum has not been read since"
        assert plant.state("level") == (5, "good")


@virtual
async def test_a_cyclic_master_neither_fails_its_writes_nor_hides_a_trip(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        plant.device.outcome = Outcome.SENT

        async def cycle(times):
            for _ in range(times):
                plant.command("fan", True)
                await anyio.sleep(1)

        await cycle(5)
        await plant.report({"b": True})
        assert plant.outcomes() == ["sent"] * 5 + ["confirmed"] * 5
        await cycle(1)
        await plant.report({"b": False})
        await cycle(12)
        assert plant.state("fan") == (False, "good")
        assert "failed" in plant.outcomes()


@virtual
async def test_a_stop_is_sent_though_the_feedback_has_not_yet_shown_the_start(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        await plant.report({"b": False})
        for value in (False, True, False):
            plant.command("pump", value)
            await anyio.sleep(1)
            await plant.report({"b": False})
        assert plant.device.got("relay.1") == [True, False]


@virtual
async def test_after_a_write_that_may_have_landed_the_older_sample_says_nothing(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        await plant.report({"b": False})
        plant.device.outcome = Outcome.FAILED
        plant.command("pump", True)
        await anyio.sleep(1)
        assert plant.state("pump") == (None, "unknown")
        await plant.report({"b": False})
        assert plant.state("pump") == (False, "good")
        plant.command("pump", False)
        await anyio.sleep(1)
        assert plant.device.got("relay.1") == [True, False]


@virtual
async def test_an_output_that_is_read_back_drops_older_samples_and_still_goes_stale(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        await plant.report({"both": 1})
        plant.command("both", 2)
        await anyio.sleep(1)
        await plant.report({"both": 1}, age=1)
        assert plant.state("both") == (2, "assumed")
        await anyio.sleep(10)
        assert plant.state("both") == (None, "stale")
        await plant.report({"both": 3})
        assert plant.state("both") == (3, "good")


@virtual
async def test_a_silent_contact_confirms_only_if_nothing_can_have_been_missed(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        await plant.report({"edge": True})
        plant.command("lamp", True)
        await anyio.sleep(11)
        assert plant.outcomes() == ["confirmed", "confirmed"]
        plant.device.go_offline()
        plant.device.come_back()
        plant.command("lamp", True)
        await anyio.sleep(11)
        assert plant.state("contact") == (None, "stale")
        assert plant.results[-1]["reason"] == "contact is stale"


@virtual
async def test_a_marker_that_is_written_back_is_refused_with_its_whole_block(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        master = plant.master()
        assert await master.set(0, 0xFFFF) == await master.set(1, 5, 0x8000) == 3
        assert not plant.device.received
        assert await master.set(1, 0xFFFF) == 0
        assert [await master.set(0, value) for value in (5, 0xFFFF, 0xFFFF)] == [0, 0, 0]


@pytest.mark.parametrize(("value", "register", "quality"), [(-1, 0xFFFF, 5), (7, 7, 2)])
@virtual
async def test_a_value_that_does_not_fit_is_invalid_only_there(tmp_path, value, register, quality):
    async with running(tmp_path, POINTS) as plant:
        plant.command("word", value)
        await anyio.sleep(1)
        master = plant.master()
        assert (await master.get(0), await master.get(0x4000)) == (register, quality)
        assert plant.state("word") == (value, "assumed")
