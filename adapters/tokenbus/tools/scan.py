"""Who answers, and how well: for `scan`, `reset` and `recheck`."""

from collections import Counter
from collections.abc import Callable, Iterable

import anyio

from adapters.kit import Line
from adapters.tokenbus import metrics
from adapters.tokenbus.driver.listener import Listener
from adapters.tokenbus.driver.modem import Modem
from adapters.tokenbus.protocol import codec, upload
from adapters.tokenbus.protocol.callbacks import Callbacks
from adapters.tokenbus.protocol.master import Master
from adapters.tokenbus.protocol.upload_run import UploadRun
from adapters.tokenbus.settings import TokenBusSettings
from bridge.model import Metric, Survey, UserError

MODEM_START_S = 2.0
"""Most Arduino boards restart when their port is opened."""
LISTEN_FIRST_S = 8.0
"""Even a base of sixteen stations is never quiet for this long during a run."""
SCAN_ROUNDS = 3


class LinkReport(Callbacks):
    """The counts of a few rounds, by station."""

    def __init__(self) -> None:
        self._counts: Counter[tuple[str, int]] = Counter()

    def count(self, metric: Metric, address: int = 0, amount: float = 1) -> None:
        self._counts[metric.name, address] += int(amount)

    def of(self, metric: Metric, address: int = 0) -> int:
        return self._counts[metric.name, address]

    def add(self, batch: UploadRun) -> None:
        """Count an upload's rounds. A message that answered a repeated command counts once."""
        self.count(metrics.ROUNDS, 0, len(batch.lines))
        for address, records in batch.records().items():
            for record in records:
                if record.echo != upload.FAILED:
                    self.count(metrics.MESSAGES, address)
                if record.retries:
                    self.count(metrics.COMMAND_RESENDS, address)


async def hears_base(line: Line) -> bool:
    """Listen for a base's packets, or for the stations' answers to one that is out of range."""
    deadline = line.now() + MODEM_START_S + LISTEN_FIRST_S + line.latency
    return await Modem(line).receive(deadline) is not None


async def run_rounds(
    settings: TokenBusSettings,
    line: Line,
    addresses: Iterable[int],
    command: int,
    rounds: int,
    progress: Callable[[float], None] = lambda share: None,
) -> LinkReport:
    report = LinkReport()
    modem = Modem(line)
    await anyio.sleep(MODEM_START_S)
    line.discard()
    master = Master(settings, addresses, report, line.now)
    await modem.perform(master.rest())  # This frees the stations of a round that was cut short.
    for done in range(1, rounds + 1):
        await modem.perform(master.round(command))
        await modem.perform(master.rest())
        progress(done / rounds)
    return report


async def _overhear(
    settings: TokenBusSettings, line: Line, progress: Callable[[float], None]
) -> LinkReport:
    report = LinkReport()
    modem = Modem(line)
    listener = Listener(report, line.latency)
    began = line.now()
    seconds = MODEM_START_S + SCAN_ROUNDS * max(settings.poll, 1.0)
    while (share := (line.now() - began) / seconds) < 1:
        progress(share)
        packet = await modem.receive(line.now() + 1)
        if packet:
            listener.hear(line.arrived, packet)
    return report


async def discover(
    settings: TokenBusSettings, line: Line, progress: Callable[[float], None]
) -> Survey:
    if settings.mode == "base_station":
        raise UserError(
            "the original base cannot be scanned, since a run may be under way: its stations are "
            "numbered from 1, and `fieldbridge tokenbus recheck` reports on each"
        )
    if settings.mode == "listen":
        report = await _overhear(settings, line, progress)
    else:  # Acquiring is the one command that resets nothing.
        report = await run_rounds(
            settings, line, codec.STATIONS, codec.ACQUIRE, SCAN_ROUNDS, progress
        )
    devices = {
        f"station{address}": {"address": address, "profile": "tokenbus/station"}
        for address in codec.STATIONS
        if report.of(metrics.MESSAGES, address)
    }
    remark = "A station cannot tell its rated_voltage and max_current: they must come from you."
    return Survey(devices, (remark,) if devices else ())
