"""Runs the rounds: a storm of faults, a calm until all has healed, and the checker."""

import copy
import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from time import monotonic, sleep, time

import msgspec

from tests.soak import healing, site
from tests.soak.bridge_process import CORE, ROOT
from tests.soak.checker import coverage, crashes, events, resources, values, writes
from tests.soak.checker.totals import Totals
from tests.soak.checker.verdict import Rule, Verdict
from tests.soak.clients import history
from tests.soak.clients.lasting import clients
from tests.soak.clients.mqtt import MqttClient
from tests.soak.faults.kinds import KINDS, strike
from tests.soak.plant import Plant
from tests.soak.records import Fault
from tests.soak.schedule import Round
from tests.soak.setups import Setup

HEALING_S = 90.0
START_S = 120.0
LAST_EVENTS_S = 2.0
HISTORY_COMMIT_S = 2.0
_LOOK_S = 0.2
_THREADS = 96
_DESTROY_A_MESSAGE = (
    "line noise",
    "late replies",
    "silent device",
    "unplugged port",
)
"""These can keep a message from its device after it has left the host."""


class Campaign:
    """`directory` gets the site and the bridge's state, and at the end its log and the journal."""

    def __init__(
        self,
        directory: Path,
        seed: int,
        setup: Setup,
        breakages: Sequence[str] = (),
        healing_s: float = HEALING_S,
        code: Path = ROOT,
    ) -> None:
        self.verdict = Verdict()
        self.healing_times: list[float] = []
        self.began = self.ended = monotonic()
        self._directory = directory
        self._seed = seed
        self._setup = setup
        self._code = code
        self._history_read = time()
        self._breakages = breakages
        self._healing_s = healing_s
        self._settled = Verdict()
        """What is judged once, as it happens. The rest is judged anew after each round."""
        self._claims: dict[str, threading.Lock] = defaultdict(threading.Lock)
        self._stop = threading.Event()

    def run(self, rounds: Sequence[Round], progress: Callable[[], None] = lambda: None) -> Verdict:
        with ExitStack() as stack:
            self._start(stack)
            healed = self._heal(START_S)
            self._measure()
            self.began, self.healing_times = monotonic(), []
            due = self.began
            for each in rounds if healed else ():
                self._storm(each.faults)
                healed = self._heal(self._healing_s)
                due += each.seconds
                self._wait(lambda: ["the end of the round"], due - monotonic())
                self._measure()
                self._judge(final=False)
                progress()
                if not healed:
                    break
            self._finish(rounds)
        return self.verdict

    def _start(self, stack: ExitStack) -> None:
        plant = self.plant = Plant(
            stack, self._directory, self._seed, self._setup, self._breakages, self._code
        )
        self._totals = Totals(plant.journal)
        journal, stop = plant.journal, self._stop
        stack.callback(self._keep_evidence)
        self.mqtt = MqttClient(plant.broker.port, journal)
        stack.callback(self.mqtt.close)
        pool = self._pool = stack.enter_context(ThreadPoolExecutor(_THREADS))
        stack.callback(stop.set)
        self._clients: list[Future[None]] = [
            pool.submit(client, stop) for client in clients(plant, self.mqtt, self._seed)
        ]

    def _storm(self, faults: Sequence[Fault]) -> None:
        def inject(fault: Fault, claims: list[threading.Lock]) -> None:
            if not self._stop.wait(fault.at):
                with ExitStack() as held:
                    for claim in claims:
                        held.enter_context(claim)
                    strike(self.plant, fault)

        injections = []
        for fault in faults:
            names = sorted(KINDS[fault.kind].claims) or [f"{fault.kind} {fault.target}"]
            injections.append(self._pool.submit(inject, fault, [self._claims[n] for n in names]))
        self._wait(lambda: ["faults" for each in injections if not each.done()], float("inf"))
        for each in injections:
            each.result()

    def _wait(self, amiss: Callable[[], list[str]], patience: float) -> list[str]:
        """Until nothing is amiss. Returns what still is when patience has run out."""
        give_up = monotonic() + patience
        while (found := amiss()) and monotonic() < give_up:
            sleep(_LOOK_S)
            for last_words in filter(None, (each.revive() for each in self.plant.bridges)):
                self._settled.violate(Rule.CRASH, CORE, monotonic(), f"it ended with {last_words}")
            for client in self._clients:
                if client.done():
                    client.result()
        return found

    def _heal(self, patience: float) -> bool:
        journal, since = self.plant.journal, monotonic()
        amiss = self._wait(
            lambda: [
                *(() if self.mqtt.online else ["the status on mqtt"]),
                *healing.unread(journal, "mqtt", since),
                *healing.unwritten(journal, since),
                *healing.eventless(journal, since),
            ],
            patience,
        )
        # Only MQTT says when a value was sampled. The others are asked once it has shown new ones.
        fresh = monotonic()
        far_signals = () if self._setup.is_first_release else site.SIGNALS
        amiss = amiss or self._wait(
            lambda: [
                *healing.unread(journal, "modbus", fresh),
                *healing.unread(journal, "metrics", fresh),
                *healing.unread(journal, "rtu", fresh, far_signals),
                *healing.unread(journal, "hub", fresh, far_signals),
            ],
            patience,
        )
        for subject in amiss:
            self._settled.violate(Rule.NOT_HEALED, subject, monotonic(), f"after {patience:g} s")
        self.healing_times.append(monotonic() - since)
        return not amiss

    def _measure(self) -> None:
        self.plant.journal.usages.extend(self.plant.bridge.usages())

    def _judge(self, final: bool) -> None:
        journal = self.plant.journal
        since, self._history_read = self._history_read, time() - HISTORY_COMMIT_S
        history.read(self.plant.http_port, since, self._history_read, journal)
        sightings, asks = journal.take_sightings(), [copy.copy(ask) for ask in journal.asks[:]]
        sleep(writes.TRANSIT_S)
        self.plant.catch_up()
        self._settled += values.check(journal, sightings)
        self._settled += writes.check_assumed(journal, sightings)
        self._settled += self._totals.check(sightings)
        self.verdict = self._settled + writes.check(journal, asks) + events.check(journal, final)
        self.verdict += writes.check_sent(journal, asks, _DESTROY_A_MESSAGE)
        self.verdict += writes.check_order(journal) + crashes.check_peers(journal)

    def _finish(self, rounds: Sequence[Round]) -> None:
        plant, journal = self.plant, self.plant.journal
        plant.order("all", "no more events")
        since = monotonic()

        def draining() -> list[str]:
            plant.catch_up()
            emptied = any(each.time > since and not each.event for each in journal.handovers[-1:])
            return [] if emptied else ["the meter's queue"]

        for subject in self._wait(draining, self._healing_s):
            self._settled.violate(Rule.NOT_HEALED, subject, monotonic(), "it is not emptied")
        sleep(LAST_EVENTS_S)
        self._wait(
            lambda: [each.text for each in events.check(journal, True).violations], self._healing_s
        )
        for text in self._wait(lambda: healing.undelivered(journal), self._healing_s):
            self._settled.violate(Rule.LOST_EVENT, "outbox", monotonic(), text)
        self._judge(final=True)
        now = self.ended = monotonic()
        log = [line for bridge in plant.bridges for line in bridge.log()]
        self.verdict += resources.check(journal.usages) + crashes.check(log, now)
        planned = [fault for each in rounds for fault in each.faults]
        self.verdict += coverage.check(self.verdict, len(rounds), planned, journal, now)

    def _keep_evidence(self) -> None:
        for name, bridge in zip(("bridge.log", "hub.log"), self.plant.bridges, strict=False):
            (self._directory / name).write_text("\n".join(bridge.log()))
        records = {k: v for k, v in vars(self.plant.journal).items() if isinstance(v, list)}
        (self._directory / "journal.json").write_bytes(msgspec.json.encode(records))
