from adapters.kit.testing import AdapterContract, LineContract
from adapters.serialpower import SerialPowerAdapter
from adapters.serialpower.settings import Times
from bridge.model import Duration
from tests.adapters.serialpower.networks import DOOR, LAMP, LOW_IDS, ROOM, changed, device, network

CELLAR = device("cellar", "from.14.word")
# The simulator's thermometers swing 2 degrees about 18 + ID % 7, in sixteenths of a degree.
TRUE_WORDS = {"room": range(320, 385), "cellar": range(256, 321), "door": (0x4F4B,)}


class Written:
    adapter = SerialPowerAdapter
    write = "lamp", {"to.13.high": 1, "to.13.low": 0}

    def written(self, bench):
        return bench.simulator.processes[13].told == 0x0100


class RealLines(LineContract):
    adapter = SerialPowerAdapter
    checksummed = False

    def is_true(self, bench, reading):
        return reading.value in TRUE_WORDS[reading.device]


class TestMaster(Written, RealLines):
    bus = network(ROOM, CELLAR, DOOR, LAMP, plug_and_play=True)


class TestMasterWithEchoAndPowerDriver(Written, AdapterContract):
    bus = changed(TestMaster.bus, echo=True, driver_enable=True)


class TestMasterWithOtherIdsAndZeroBytes(Written, AdapterContract):
    bus = network(
        device("room", "from.255.word"),
        LAMP,
        ids=LOW_IDS,
        user_ids=(230, 255),
        process_id=4,
        baud=4800,
        interrupt_as="zero_byte",
    )


class TestNode(Written, RealLines):
    bus = changed(TestMaster.bus, mode="node", echo=True)

    def bus_on(self, port):
        """A node can send through a serial server only if its master's slots are long."""
        if port in ("socket", "rfc2217"):
            return changed(self.bus, timing=Times(slot=Duration(0.3)))
        return self.bus


class TestListener(RealLines):
    bus = changed(TestMaster.bus, mode="listen")
