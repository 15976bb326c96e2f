from adapters.kit.testing import AdapterContract
from adapters.serialpower import SerialPowerAdapter
from tests.adapters.serialpower.networks import DOOR, LAMP, LOW_IDS, ROOM, changed, device, network


class TestMaster(AdapterContract):
    adapter = SerialPowerAdapter
    bus = network(ROOM, DOOR, LAMP, plug_and_play=True)
    write = "lamp", {"to.13.high": 1, "to.13.low": 0}

    def written(self, bench):
        return bench.simulator.processes[13].told == 0x0100


class TestMasterWithEchoAndPowerDriver(TestMaster):
    bus = changed(TestMaster.bus, echo=True, driver_enable=True)


class TestMasterWithOtherIdsAndZeroBytes(TestMaster):
    bus = network(
        device("room", "from.255.word"),
        LAMP,
        ids=LOW_IDS,
        user_ids=(230, 255),
        process_id=4,
        baud=4800,
        interrupt_as="zero_byte",
    )


class TestNode(TestMaster):
    bus = changed(TestMaster.bus, mode="node", echo=True)


class TestListener(AdapterContract):
    adapter = SerialPowerAdapter
    bus = network(ROOM, DOOR, LAMP, mode="listen", plug_and_play=True)
