"""Our token bus master beside the original base's algorithm, on the simulated air.

Times are virtual, so the figures do not depend on the machine. A reading is delivered if the round
brought all 36 bytes, and the station had latched them in that round.
"""

from collections import Counter
from collections.abc import Set
from statistics import median

from adapters.tokenbus import metrics
from adapters.tokenbus.protocol.callbacks import Callbacks, Sample
from adapters.tokenbus.protocol.master import Master
from adapters.tokenbus.settings import StationSettings, TokenBusSettings
from adapters.tokenbus.simulator.base import OriginalBase
from bridge.model import Duration, Metric
from bridge.model.host import MISSES_UNTIL_OFFLINE
from tests.support.tokenbus_trial import MasterRadio, Trial

STATIONS = [StationSettings(address=n, rated_voltage=230, max_current=80) for n in range(1, 17)]
ROUNDS = 2000
LOSSES = (0.0, 0.01, 0.05, 0.2)
SEED = 1
DEAD = 8
WARM_UP = 1
"""Our master distrusts its first round, whose readings may be of any age."""


class Score(Callbacks):
    def __init__(self, loss: float, rounds: int, dead: int | None) -> None:
        self.trial = Trial(STATIONS, loss, SEED)
        self.durations: list[float] = []
        self.misses: Counter[int] = Counter()
        self._rounds, self._dead = rounds, dead
        self._delivered = 0
        self._latched: set[bytes] = set()
        for station in self.trial.stations.values():
            station.on_latch = self._latched.add

    @property
    def share(self) -> float:
        return self._delivered / (self._rounds * len(STATIONS))

    def deliver(self, payload: bytes) -> None:
        self._delivered += len(self.durations) >= WARM_UP and payload in self._latched

    def end_round(self, seconds: float) -> None:
        self.durations.append(seconds)
        self._latched.clear()
        if self._dead:
            self.trial.stations[self._dead].off = True
        if len(self.durations) == WARM_UP + self._rounds:
            del self.durations[:WARM_UP]
            self.trial.clock.stop()

    def message(self, address: int, sample: Sample | None) -> None:
        if sample:
            self.deliver(sample.payload)

    def count(self, metric: Metric, address: int = 0, amount: float = 1) -> None:
        if metric is metrics.ROUND_DURATION:
            self.end_round(amount)

    def round_ended(self, present: Set[int]) -> None:
        for address in self.trial.stations:
            self.misses[address] = 0 if address in present else self.misses[address] + 1


def ours(loss: float, rounds: int = ROUNDS, dead: int | None = None) -> Score:
    score = Score(loss, rounds, dead)
    trial = score.trial
    master = Master(
        TokenBusSettings(port="air", mode="master", latency=Duration(0.01)),
        trial.stations,
        score,
        trial.clock.time,
        lambda address: score.misses[address] >= MISSES_UNTIL_OFFLINE,
    )
    MasterRadio(trial.air, master.forever())
    trial.clock.run()
    return score


def original(loss: float, rounds: int = ROUNDS, dead: int | None = None) -> Score:
    score = Score(loss, rounds, dead)

    def stored(records: list[bytes], seconds: float) -> None:
        for record in records:
            score.deliver(record[1:])
        score.end_round(seconds)

    OriginalBase(score.trial.air, len(STATIONS), None).on_round = stored
    score.trial.clock.run()
    return score


def main() -> None:
    print(f"{len(STATIONS)} stations, {ROUNDS} rounds, seed {SEED}")
    print("loss  delivered: ours  original  ratio   median round: ours  original  ratio")
    for loss in LOSSES:
        new, old = ours(loss), original(loss)
        fast, slow = median(new.durations), median(old.durations)
        print(
            f"{loss:4.0%}  {new.share:15.3%}  {old.share:8.3%}  {new.share / old.share:5.2f}"
            f"  {fast:17.2f} s  {slow:6.2f} s  {fast / slow:5.2f}"
        )
    print(f"What the death of station {DEAD} adds to a round")
    for name, run in (("ours", ours), ("original", original)):
        healthy, rounds = median(run(0, 20).durations), run(0, 20, DEAD).durations
        lossy = median(run(0.05, 200, DEAD).durations) - median(run(0.05, 200).durations)
        print(
            f"{name:8}  without loss: at most {max(rounds) - healthy:+.3f} s, median "
            f"{median(rounds) - healthy:+.3f} s; at 5% loss: median {lossy:+.3f} s"
        )


if __name__ == "__main__":
    main()
