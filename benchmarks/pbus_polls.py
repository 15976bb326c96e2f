"""GETs a second from 15 nodes at 19,200 baud, in real time over a pseudo-terminal."""

import statistics
import time
from functools import partial

from benchmarks.tools import measuring
from tests.support.plant import Plant, parse_metrics
from tests.support.waiting import until

# A request of 3 characters and a reply of 15, of 11 bits each, and the node's 1.1 ms between them.
WIRE_LIMIT = 1 / (18 * 11 / 19200 + 0.0011)
ROUNDS, SECONDS, NODES = 3, 10, 15
DEAD = "node8"


def _polls(plant: Plant) -> tuple[float, dict[str, float]]:
    """By living node: its requests, less those that failed."""
    samples = parse_metrics(plant.get("/metrics"))
    counts: dict[str, float] = {}
    for name, labels, value in samples:
        if name in ("requests_total", "link_errors_total") and labels["device"]:
            sign = 1 if name == "requests_total" else -1
            counts[labels["device"]] = counts.get(labels["device"], 0) + sign * value
    return time.perf_counter(), counts


def _rate(plant: Plant, dead: bool) -> float:
    plant.order("furnace", f"{'silence' if dead else 'resume'} {DEAD}")
    until(lambda: plant.metric("device_up") == NODES - dead)
    began, before = _polls(plant)
    time.sleep(SECONDS)
    ended, after = _polls(plant)
    polls = sum(after[key] - before[key] for key in after if not (dead and key == DEAD))
    return polls / (ended - began)


def main() -> None:
    points = {f"p{channel}": {"source": f"adc.{channel}"} for channel in range(8)}
    # The nodes' counters are read once, so that every request that is counted is a GET.
    node = {"poll": "0s", "stats_poll": "1d", "points": points}
    devices = {f"node{n}": node | {"address": n} for n in range(1, NODES + 1)}
    with measuring.running({"furnace": {"protocol": "pbus", "devices": devices}}) as plant:
        runs = {"healthy": partial(_rate, plant, False), "dead": partial(_rate, plant, True)}
        results = measuring.interleaved(runs, ROUNDS)
    healthy, dead = (statistics.median(rates) for rates in results.values())
    print(f"15 nodes: {healthy:.1f} polls/s, {healthy / WIRE_LIMIT:.1%} of {WIRE_LIMIT:.1f}")
    print(
        f"one dead: {dead:.1f} polls/s of the others, {dead / healthy:.1%} of the healthy total; "
        f"each gets {dead / 14 / (healthy / 15):.1%} of its healthy rate"
    )


if __name__ == "__main__":
    main()
