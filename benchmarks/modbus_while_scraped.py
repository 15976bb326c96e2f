"""Modbus latency with 10,000 points, while /metrics is scraped without a pause, and while not."""

import statistics
import threading
import time
from functools import partial

from benchmarks.tools import measuring
from tests.support.modbus import code_of
from tests.support.waiting import until

POINTS, ROUNDS, SECONDS, PERIOD_US = 10_000, 5, 3, 10_000


def main() -> None:
    # A reading is applied whole, so what matters most is how many points hang on one.
    for nodes in (15, 2):
        print(f"{POINTS:,} points on {nodes} devices, all read every second:")
        _measure(nodes)


def _measure(nodes: int) -> None:
    generator = measuring.compiled("load")
    devices = measuring.many_points(POINTS, nodes)
    bus = {"protocol": "pbus", "timeout": "500ms", "devices": devices}
    scrapes = []
    with measuring.running({"furnace": bus}, mqtt=None) as plant:
        until(lambda: plant.get("/metrics").count("fieldbridge_point_value{") == POINTS)
        until(lambda: code_of(plant.modbus.read, 1, 0) is None)
        read = partial(measuring.load, generator, plant.modbus_port, 1, SECONDS, PERIOD_US)

        def scrape(stop: threading.Event) -> None:
            while not stop.is_set():
                began = time.perf_counter()
                plant.get("/metrics")
                scrapes.append(time.perf_counter() - began)

        def read_while_scraped() -> measuring.Load:
            stop = threading.Event()
            scraper = threading.Thread(target=scrape, args=(stop,))
            scraper.start()
            try:
                return read()
            finally:
                stop.set()
                scraper.join()

        results = measuring.interleaved({"scraped": read_while_scraped, "not": read}, ROUNDS)
    for name, loads in results.items():
        _, median, p99, longest = (statistics.median(each) for each in zip(*loads, strict=True))
        print(f"{name:8} median {median:.2f} ms, p99 {p99:.1f} ms, longest {longest:.1f} ms")
    print(f"{len(scrapes)} scrapes, median {statistics.median(scrapes) * 1000:.0f} ms each")


if __name__ == "__main__":
    main()
